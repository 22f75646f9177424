"""Running agents on the same networks."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import joblib

from hetnet_agents.baselines.rules import SortingHat
from hetnet_agents.evaluation.outcome import Outcome, try_agent
from hetnet_agents.evaluation.result import Comparison
from hetnet_agents.registry import QUICK_AGENTS, Agent, make_agent
from hetnet_agents.seeds import held_out_seeds
from hetnet_gym import Network, Scenario, make_network
from hetnet_gym.scenarios import describe
from hetnet_gym.toolkit import integer, scenario_or_default

Agents = str | Agent | Iterable[str | Agent] | Mapping[str, str | Agent]
T = TypeVar("T")


def compare(
    agents: Agents = QUICK_AGENTS,
    scenario: str | os.PathLike[str] | Scenario | Network | Sequence[Network] | None = None,
    networks: int = 100,
    *,
    seed: int = 0,
    validation: bool = False,
    jobs: int = 1,
    progress: Callable[[], object] | None = None,
    **overrides: Any,
) -> Comparison:
    """Run agents on the same test networks, and score each allocation again with `evaluate`.

    An agent that fails on a network is recorded, and the comparison goes on.

    Args:
        agents: Names or agents, or a dict of them by label.
        scenario: A name, a Scenario or a TOML file to draw networks from; or one Network or a
            list of them, each of which is solved once. By default `paper-ofdma`, or with `cells`
            the recipe for a layout file.
        networks: How many to draw. Network i has the seed 2**40 + i.
        seed: The seed of the agents that are given by name.
        validation: Draw validation networks, with seeds 2**41 + i, as for tuning an agent.
        jobs: Processes to share the networks, on joblib's current backend; -1 is one for each
            core. Each gets a copy of the agents, so results do not depend on `jobs` as long as
            no agent carries state from one network to the next.
        progress: Called after each network.
        overrides: Settings of the scenario, as for `make_network`.
    """
    seed = integer("seed", seed, 0)
    count = integer("networks", networks)
    players = labelled(agents, partial(_as_agent, seed=seed))

    sources: Sequence[Network | tuple[Scenario, int]]
    if isinstance(scenario, str | os.PathLike | Scenario | None):
        recipe = scenario_or_default(scenario, overrides)
        seeds = held_out_seeds(count, validation)
        sources, description = [(recipe, s) for s in seeds], describe(recipe)
    else:
        sources = _given_networks(scenario, overrides)
        seeds, description = None, None

    # SortingHat always runs, since every agent is measured against it.
    expert = SortingHat(seed)
    running = list(players.values())
    at = next((i for i, a in enumerate(running) if type(a) is SortingHat and a == expert), None)
    if at is None:
        running.append(expert)

    columns = run_all(partial(_run_network, running), sources, jobs, progress)
    return Comparison(
        results=dict(zip(players, columns, strict=False)),
        expert=columns[-1 if at is None else at],
        scenario=description,
        seeds=seeds,
        agent_seed=seed,
    )


def run_all(
    run: Callable[[Any], Sequence[T]],
    sources: Iterable[Any],
    jobs: int,
    progress: Callable[[], object] | None,
) -> list[tuple[T, ...]]:
    """`run` gives every agent's result on one source. This gives each agent's on all of them."""
    pool = joblib.Parallel(-1 if jobs == -1 else integer("jobs", jobs), return_as="generator")
    rows = []
    for row in pool(map(joblib.delayed(run), sources)):
        rows.append(row)
        if progress is not None:
            progress()
    return list(zip(*rows, strict=True))


def labelled(agents: object, convert: Callable[[Any], T]) -> dict[str, T]:
    """Agents by label: a name, or an object's `name` or class, numbered where it repeats."""
    entries: list[tuple[object, Any]]
    if isinstance(agents, Mapping):
        entries = list(agents.items())
    else:
        several = isinstance(agents, Iterable) and not isinstance(agents, str)
        listed: list[Any] = list(agents) if several else [agents]  # type: ignore[call-overload]
        entries = [
            (a if isinstance(a, str) else getattr(a, "name", type(a).__name__), a) for a in listed
        ]
    if not entries:
        raise ValueError("agents must hold at least one agent")
    players: dict[str, T] = {}
    for name, agent in entries:
        label, repeat = str(name), 1
        while label in players:
            repeat += 1
            label = f"{name} ({repeat})"
        players[label] = convert(agent)
    return players


def _as_agent(agent: str | Agent, seed: int) -> Agent:
    if isinstance(agent, str):
        return make_agent(agent, seed)
    if isinstance(agent, type) or not callable(getattr(agent, "allocate", None)):
        raise ValueError(f"agents must be names or objects with an allocate method, not {agent!r}")
    return agent


def _given_networks(given: object, overrides: Mapping[str, Any]) -> list[Network]:
    networks: list[Any] = list(given) if isinstance(given, Sequence) else [given]
    if not networks or not all(isinstance(network, Network) for network in networks):
        raise ValueError(
            "scenario must be a name, a Scenario, a TOML file, a Network or a list of Networks, "
            f"not {type(given).__name__}"
        )
    if overrides:
        raise ValueError(f"{', '.join(overrides)} cannot be set on a given Network")
    return networks


def _run_network(agents: Sequence[Agent], source: Network | tuple[Scenario, int]) -> list[Outcome]:
    network = source if isinstance(source, Network) else make_network(*source)
    return [try_agent(agent, network) for agent in agents]
