"""Running online agents on the same episodes, and the results."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hetnet_agents.baselines.online import Expert
from hetnet_agents.evaluation.episodes import Episode, OnlineAgent, describe_env, make_env, play
from hetnet_agents.evaluation.paired import Paired, mean, read_numbers
from hetnet_agents.evaluation.run import labelled, run_all
from hetnet_agents.evaluation.statistics import paired_interval
from hetnet_agents.evaluation.tables import Column, Table
from hetnet_agents.online_registry import DEFAULT_AGENTS, as_online_agent
from hetnet_agents.seeds import held_out_seeds
from hetnet_gym.scenarios import ScenarioLike
from hetnet_gym.toolkit import Floats, HetNetEnv, integer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Where an agent of this label plays, every other is measured against it as well.
OPERATOR = "hysteresis"


class OnlineComparison(Paired[Episode]):
    """Each agent's result in each episode. `print` it for the table."""

    FORMAT = "hetnet-gym online comparison"
    METRICS = ("episode_return", "objective", "throughput", "handovers", "seconds")
    NOUN = "episode"

    def differences(self, agent: str, other: str) -> Floats:
        """The agent's return less the other's, in the episodes that both finished."""
        differences = self.values(agent, "episode_return") - self.values(other, "episode_return")
        return differences[~np.isnan(differences)]

    def summary(self) -> dict[str, dict[str, float]]:
        """The table's figures by agent, each over the episodes that the agent finished."""
        return {agent: self._summarise(agent) for agent in self.results}

    def table(self) -> Table:
        """The summary, with `to_text`, `to_csv`, `to_markdown` and `to_latex`."""
        columns = [Column("return", "return\n[95% interval]", "+z.2f", interval=True)]
        if OPERATOR in self.results:
            heading = f"minus that of\n{OPERATOR}"
            columns.append(Column(f"over_{OPERATOR}", heading, "+z.2f", interval=True))
        columns += [
            Column("throughput", "throughput\n(bit/s/Hz)", ".2f"),
            Column("objective", "objective", ".2f"),
            Column("handovers", "handovers", ".2f"),
            Column("time_ms", "time\n(ms)", ".2f"),
        ]
        note = (
            "A return of 0 ties SortingHat, and more beats it. The other figures are for one "
            "step; throughput and objective include the cost of handovers."
        )
        return self._table(columns, [note])

    def title(self) -> str:
        assert self.scenario is not None
        steps, cost = self.scenario["horizon"], self.scenario["handover_cost"]
        return f"{super().title()} of {steps:,} steps, handover cost {cost:g}"

    def plot(self) -> "Figure":
        """Return, throughput and handovers."""
        from hetnet_agents.evaluation.online_plot import plot_online_comparison

        return plot_online_comparison(self)

    @classmethod
    def _read(cls, saved: Mapping[str, Any]) -> Episode:
        return Episode(**read_numbers(saved, cls.METRICS))

    def _summarise(self, agent: str) -> dict[str, float]:
        own = {metric: self.values(agent, metric) for metric in self.METRICS}
        own = {metric: values[~np.isnan(values)] for metric, values in own.items()}
        leads = {"return": own["episode_return"]}
        if OPERATOR in self.results:
            leads[f"over_{OPERATOR}"] = self.differences(agent, OPERATOR)
        row = {}
        for key, lead in leads.items():
            row[key] = mean(lead)
            row[f"{key}_low"], row[f"{key}_high"] = paired_interval(lead)
        row |= {metric: mean(own[metric]) for metric in ("throughput", "objective", "handovers")}
        return row | {"time_ms": 1e3 * mean(own["seconds"]), "failures": len(self.failures(agent))}


def compare_online(
    agents: object = DEFAULT_AGENTS,
    scenario: ScenarioLike | None = None,
    episodes: int = 100,
    *,
    seed: int = 0,
    validation: bool = False,
    jobs: int = 1,
    progress: Callable[[], object] | None = None,
    **settings: Any,
) -> OnlineComparison:
    """Play agents through the same test episodes of `hetnet/Online-v0`.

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
        settings: Arguments of the environment, such as `handover_cost` and `n_users`.
    """
    env = make_env(scenario, **settings)
    return compare_in(env, agents, episodes, seed, validation, jobs, progress)


def compare_in(
    env: HetNetEnv,
    agents: object,
    episodes: int,
    seed: int,
    validation: bool,
    jobs: int,
    progress: Callable[[], object] | None,
) -> OnlineComparison:
    """`compare_online`, in an environment from `make_env`."""
    seed = integer("seed", seed, 0)
    seeds = held_out_seeds(integer("episodes", episodes), validation)
    players = labelled(agents, partial(as_online_agent, seed=seed))
    *results, expert = run_all(partial(_play_all, [*players.values()], env), seeds, jobs, progress)
    by_label = dict(zip(players, results, strict=True))
    return OnlineComparison(by_label, expert, describe_env(env), seeds, seed)


def _play_all(agents: Sequence[OnlineAgent], env: HetNetEnv, seed: int) -> list[Episode]:
    """Each agent's episode, and then the expert's, which is played only once."""
    env = copy.deepcopy(env)  # joblib may hand it over with read-only arrays
    expert, episodes = play(Expert(), env, seed), []
    for agent in agents:
        try:
            episodes.append(expert if type(agent) is Expert else play(agent, env, seed))
        except Exception as error:
            episodes.append(Episode(error=f"{type(error).__name__}: {error}"))
    return [episode.against(expert) for episode in (*episodes, expert)]
