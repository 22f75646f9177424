"""Agents in the episodes of a world that moves: playing, timing and scoring them."""

import copy
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np

from hetnet_agents.adapters.ids import ONLINE, find_spec
from hetnet_agents.agents import OnlineAgent
from hetnet_agents.evaluation.results import Paired, Statistic, read_numbers
from hetnet_agents.evaluation.statistics import known
from hetnet_agents.evaluation.tables import Column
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
    METRICS = ("episode_return", "objective", "throughput", "handovers", "seconds")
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
            Statistic(
                Column("time_ms", "time\n(ms)", ".2f"),
                lambda agent: 1e3 * self.values(agent, "seconds"),
            ),
        ]

    def _notes(self) -> list[str]:
        return [
            "A return of 0 ties SortingHat, and more beats it. The other figures are for one "
            "step; throughput and objective include the cost of handovers."
        ]

    @classmethod
    def _read(cls, saved: Mapping[str, Any]) -> Episode:
        return Episode(**read_numbers(saved, cls.METRICS))


class Episodes:
    """The task of playing an online environment. With no baseline, its expert plays when asked."""

    kind: ClassVar[str] = ONLINE
    comparison: ClassVar[type[OnlineComparison]] = OnlineComparison

    def __init__(self, env_id: str, scenario: ScenarioLike | None, **settings: Any) -> None:
        for name in settings.keys() & {"baseline", "online", "render_mode"}:
            raise ValueError(
                f"{name} cannot be set here: agents are played against SortingHat, unseen"
            )
        self.env = HetNetEnv(scenario, **find_spec(env_id).kwargs, baseline=None, **settings)
        self.scenario, self.solver = cast(Scenario, self.env.scenario), self.env.engine.solver

    def describe(self) -> dict[str, Any]:
        engine = self.env.engine
        return describe(self.scenario) | engine.course.settings() | {"solver": engine.solver}

    def play(self, agents: Sequence[OnlineAgent], case: int) -> list[Episode]:
        env = copy.deepcopy(self.env)  # joblib may hand it over with read-only arrays
        episodes = [play(agents[0], env, case)]
        for agent in agents[1:]:
            try:
                episodes.append(play(agent, env, case))
            except Exception as error:
                episodes.append(Episode(error=f"{type(error).__name__}: {error}"))
        return [episode.against(episodes[0]) for episode in episodes]


def play(agent: OnlineAgent, env: HetNetEnv, seed: int) -> Episode:
    observation, _ = env.reset(seed=seed)
    agent.start(env)
    steps: list[tuple[float, ...]] = []
    over = False
    while not over:
        started = time.perf_counter()
        action = agent.act(observation)
        seconds = time.perf_counter() - started
        observation, reward, _, over, info = env.step(action)
        if info["invalid_action"]:
            raise ValueError(f"action {len(steps)} has a subchannel that its cell does not allow")
        steps.append((reward, info["objective"], info["throughput"], info["handovers"], seconds))
    rewards, *others, times = np.transpose(steps)
    objective, throughput, handovers = np.mean(others, axis=1).tolist()
    return Episode(float(rewards.sum()), objective, throughput, handovers, float(np.median(times)))
