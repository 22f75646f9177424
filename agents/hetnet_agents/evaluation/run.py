"""Running agents on the same networks, or in the same episodes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Protocol

import joblib

from hetnet_agents.adapters.ids import ONLINE, STATIC, find_spec
from hetnet_agents.agents import Agent
from hetnet_agents.evaluation.episodes import Episodes, OnlineComparison
from hetnet_agents.evaluation.networks import Comparison, networks_task
from hetnet_agents.evaluation.schedules import Schedules
from hetnet_agents.registry import EXPERTS, QUICK_AGENTS, labelled, make
from hetnet_agents.seeds import held_out_seeds
from hetnet_gym.scenarios import ScenarioLike
from hetnet_gym.toolkit import SourceLike, integer, make_source, one_of

Agents = str | Agent | Iterable[str | Agent] | Mapping[str, str | Agent]


class Task(Protocol):
    """What agents are compared on."""

    kind: ClassVar[str]  # which agents play it

    @property
    def solver(self) -> str:
        """Of the expert, and of the agents that are given by name."""

    @property
    def comparison(self) -> Callable[..., Any]:
        """The subclass of `Paired` that holds its results."""

    def describe(self) -> dict[str, Any] | None:
        """Its settings, as JSON can hold them."""

    def quick_agents(self) -> tuple[str, ...]:
        """Those that it compares unless told otherwise."""

    def play(self, agents: Sequence[Any], case: Any) -> Sequence[Any]:
        """Each agent's result on one case: a seed, or a given network. The expert comes first."""


def run(
    task: Task,
    agents: object,
    cases: Iterable[Any],
    seed: int = 0,
    jobs: int = 1,
    progress: Callable[[], object] | None = None,
) -> Any:
    """The comparison of `agents` on `cases`. The expert always plays, and only once."""
    seed = integer("seed", seed, 0)
    agents = (
        task.quick_agents() if any(agents is usual for usual in QUICK_AGENTS.values()) else agents
    )
    shared = {"seed": seed, "solver": task.solver}
    players, expert = (
        labelled(task.kind, agents, shared),
        make(task.kind, EXPERTS[task.kind], shared),
    )
    others = {k: a for k, a in players.items() if not (type(a) is type(expert) and a == expert)}
    rows = play_cases(partial(task.play, [expert, *others.values()]), cases, jobs, progress)
    of_expert, *columns = zip(*rows, strict=True)
    results = dict.fromkeys(players, of_expert) | dict(zip(others, columns, strict=True))
    settings = task.describe()
    seeds = None if settings is None else tuple(cases)
    return task.comparison(results, of_expert, settings, seeds, seed)


def play_cases(
    play: Callable[[Any], Any],
    cases: Iterable[Any],
    jobs: int,
    progress: Callable[[], object] | None,
) -> list[Any]:
    """The result of each case, from `jobs` processes of joblib's current backend."""
    pool = joblib.Parallel(-1 if jobs == -1 else integer("jobs", jobs), return_as="generator")
    rows = []
    for row in pool(map(joblib.delayed(play), cases)):
        rows.append(row)
        if progress is not None:
            progress()
    return rows


def episodes_task(env_id: str, scenario: ScenarioLike | None, **settings: Any) -> Episodes:
    tasks = {task.kind: task for task in (Episodes, Schedules)}
    return tasks[one_of("env_id", find_spec(env_id).id, tasks)](scenario, **settings)


def compare(
    agents: Agents = QUICK_AGENTS[STATIC],
    scenario: SourceLike | None = None,
    networks: int = 100,
    *,
    seed: int = 0,
    validation: bool = False,
    jobs: int = 1,
    progress: Callable[[], object] | None = None,
    solver: str = "native",
    **overrides: Any,
) -> Comparison:
    """Run agents on the same test networks, and score each allocation again with `evaluate`.

    An agent that fails on a network is recorded, and the comparison goes on.

    Args:
        agents: Names or agents, or a dict of them by label.
        scenario: A name, a Scenario or a TOML file to draw networks from. By default `paper-ofdma`,
            or with `cells` the recipe for a layout file. Or one's own networks, each solved once:
            a Network, a list, a folder of saved ones or a stack of gains.
        networks: How many to draw. Network i has the seed 2**40 + i.
        seed: The seed of the agents that are given by name.
        validation: Draw validation networks, with seeds 2**41 + i, as for tuning an agent.
        jobs: Processes to share the networks, on joblib's current backend; -1 is one for each
            core. Each gets a copy of the agents, so results do not depend on `jobs` as long as
            no agent carries state from one network to the next.
        progress: Called after each network.
        solver: Of SortingHat, and of the agents given by name that run power steps.
        overrides: Settings of the scenario, as for `make_network`.
    """
    task, cases = networks_task(make_source(scenario, overrides), networks, validation, solver)
    comparison: Comparison = run(task, agents, cases, seed, jobs, progress)
    return comparison


def compare_online(
    agents: object = QUICK_AGENTS[ONLINE],
    scenario: ScenarioLike | None = None,
    episodes: int = 100,
    *,
    seed: int = 0,
    validation: bool = False,
    jobs: int = 1,
    progress: Callable[[], object] | None = None,
    env_id: str = ONLINE,
    **settings: Any,
) -> OnlineComparison:
    """Play agents through the same test episodes of a world that moves.

    An agent that fails in an episode is recorded, and the comparison goes on.

    Args:
        agents: One, a list, or a dict by label. Each is a name, an online agent, a static agent,
            a Stable-Baselines3 model or a function of the observation.
        scenario: As for the environment.
        episodes: How many. Episode i has the seed 2**40 + i.
        seed: The seed of the agents that are given by name.
        validation: Play validation episodes, with seeds 2**41 + i, as for tuning an agent.
        jobs: Processes to share the episodes, as for `compare`.
        progress: Called after each episode.
        env_id: "hetnet/Online-v0", or "hetnet/Scheduling-v0", which gives a `SchedulingComparison`.
        settings: Arguments of the environment, such as `handover_cost` and `n_users`.
    """
    seeds = held_out_seeds(integer("episodes", episodes), validation)
    comparison: OnlineComparison = run(
        episodes_task(env_id, scenario, **settings), agents, seeds, seed, jobs, progress
    )
    return comparison
