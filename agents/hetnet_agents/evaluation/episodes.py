"""Agents in the episodes of a world that moves: playing, timing and scoring them."""

import copy
import itertools
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from hetnet_agents.adapters.ids import ONLINE, find_spec
from hetnet_agents.agents import OnlineAgent
from hetnet_agents.evaluation.results import Paired, Statistic, read_numbers
from hetnet_agents.evaluation.statistics import known
from hetnet_agents.evaluation.tables import Column
from hetnet_agents.registry import POWER_AGENTS, QUICK_AGENTS
from hetnet_gym import Scenario
from hetnet_gym.scenarios import ScenarioLike, describe
from hetnet_gym.toolkit import Floats, HetNetEnv

# Where an agent of this label plays, every other is measured against it as well.
OPERATOR = "hysteresis"


@dataclass(frozen=True)
class Episode:
    """What an agent achieved in an episode. If it failed, `error` says how, and numbers are NaN."""

    episode_return: float = math.nan
    objective: float = math.nan  # this and the next two are means over the steps
    throughput: float = math.nan  # bit/s/Hz, after handovers
    handovers: float = math.nan
    seconds: float = math.nan  # the median time of `act`
    error: str | None = None

    def against(self, expert: "Episode") -> "Episode":
        """With the return that the default baseline gives, if both were played without one."""
        return replace(self, episode_return=self.episode_return - expert.episode_return)


class OnlineComparison(Paired[Episode]):
    """Each agent's result in each episode. `print` it for the table."""

    FORMAT = "hetnet-gym online comparison"
    METRICS: ClassVar[tuple[str, ...]] = (
        "episode_return",
        "objective",
        "throughput",
        "handovers",
        "seconds",
    )
    NOUN = "episode"

    def differences(self, agent: str, other: str) -> Floats:
        """The agent's return less the other's, in the episodes that both finished."""
        return known(self.values(agent, "episode_return") - self.values(other, "episode_return"))

    def title(self) -> str:
        assert self.scenario is not None
        steps, cost = self.scenario["horizon"], self.scenario["handover_cost"]
        return f"{super().title()} of {steps:,} steps, handover cost {cost:g}"

    def _statistics(self) -> list[Statistic]:
        returns = Statistic(
            Column("return", "return\n[95% interval]", "+z.2f", interval=True),
            partial(self.values, metric="episode_return"),
            "return, with its 95% interval",
        )
        over_operator = Statistic(
            Column(f"over_{OPERATOR}", f"minus that of\n{OPERATOR}", "+z.2f", interval=True),
            partial(self.differences, other=OPERATOR),
        )
        return [
            returns,
            *[over_operator] * (OPERATOR in self.results),
            self._mean("throughput", "throughput\n(bit/s/Hz)", ".2f", "mean throughput (bit/s/Hz)"),
            self._mean("objective", "objective", ".2f"),
            self._mean("handovers", "handovers", ".2f", "handovers in a step"),
            self._time(),
        ]

    def _time(self) -> Statistic:
        column = Column("time_ms", "time\n(ms)", ".2f")
        return Statistic(column, lambda agent: 1e3 * self.values(agent, "seconds"))

    def _notes(self) -> list[str]:
        return [
            "A return of 0 ties SortingHat, and more beats it. The other figures are for one "
            "step; throughput and objective include the cost of handovers."
        ]

    @classmethod
    def _read(cls, saved: Mapping[str, Any]) -> Episode:
        return Episode(**read_numbers(saved, cls.METRICS))


class Episodes:
    """The task of playing the online environment. With no baseline, its expert plays when asked."""

    kind: ClassVar[str] = ONLINE
    comparison: ClassVar[type[OnlineComparison]] = OnlineComparison
    failed: ClassVar[type[Episode]] = Episode

    def __init__(self, scenario: ScenarioLike | None, **settings: Any) -> None:
        for name in settings.keys() & {"baseline", "online", "scheduling", "render_mode"}:
            raise ValueError(
                f"{name} cannot be set here: agents are played against the expert, unseen"
            )
        self.env = HetNetEnv(scenario, **find_spec(self.kind).kwargs, baseline=None, **settings)
        self.scenario, self.solver = cast(Scenario, self.env.scenario), self.env.engine.solver

    def describe(self) -> dict[str, Any]:
        engine = self.env.engine
        settings = engine.course.settings() | engine.actions.settings()
        return describe(self.scenario) | settings | {"solver": engine.solver}

    def quick_agents(self) -> tuple[str, ...]:
        powers = self.env.engine.actions.sets_powers
        return (*POWER_AGENTS, "sortinghat") if powers else QUICK_AGENTS[ONLINE]

    def play(self, agents: Sequence[OnlineAgent], case: int) -> list[Episode]:
        env = copy.deepcopy(self.env)  # joblib may hand it over with read-only arrays
        episodes = [self.episode(agents[0], env, case)]
        for agent in agents[1:]:
            try:
                episodes.append(self.episode(agent, env, case))
            except Exception as error:
                episodes.append(self.failed(error=f"{type(error).__name__}: {error}"))
        return [episode.against(episodes[0]) for episode in episodes]

    @staticmethod
    def episode(agent: OnlineAgent, env: HetNetEnv, seed: int) -> Episode:
        return play(agent, env, seed)


class Step(NamedTuple):
    action: Any
    reward: float
    info: dict[str, Any]
    seconds: float  # of `act`


def steps(agent: OnlineAgent, env: HetNetEnv, seed: int) -> Iterator[Step]:
    """Play one episode."""
    observation, _ = env.reset(seed=seed)
    agent.start(env)
    for count in itertools.count():
        started = time.perf_counter()
        action = agent.act(observation)
        seconds = time.perf_counter() - started
        observation, reward, _, over, info = env.step(action)
        if info.get("invalid_action"):
            raise ValueError(f"action {count} has a subchannel that its cell does not allow")
        yield Step(action, reward, info, seconds)
        if over:
            return


def play(agent: OnlineAgent, env: HetNetEnv, seed: int) -> Episode:
    keys = "objective", "throughput", "handovers"
    rows = [(s.reward, *map(s.info.get, keys), s.seconds) for s in steps(agent, env, seed)]
    rewards, *others, times = np.array(rows, np.float64).T
    objective, throughput, handovers = np.mean(others, axis=1).tolist()
    return Episode(float(rewards.sum()), objective, throughput, handovers, float(np.median(times)))
