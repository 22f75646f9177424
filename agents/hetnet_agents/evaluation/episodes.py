"""What an online agent is, and one episode of it: playing, timing and scoring."""

import math
import time
from dataclasses import asdict, dataclass, replace
from typing import Any, Protocol

import gymnasium
import numpy as np

from hetnet_gym.scenarios import ScenarioLike, describe
from hetnet_gym.toolkit import Bools, HetNetEnv, Observation, Online

ENV_ID = "hetnet/Online-v0"


class OnlineAgent(Protocol):
    def start(self, env: HetNetEnv) -> None:
        """Forget the last episode. `env` is unwrapped, and has just been reset."""

    def act(self, observation: Observation) -> Any:
        """The action for this step."""


@dataclass(frozen=True)
class Rules:
    """What stays the same during an episode, and what a base station knows beforehand."""

    allowed: Bools  # (M, K); K is 1 in CDMA
    ofdma: bool
    handover_cost: float

    @classmethod
    def of(cls, env: gymnasium.Env[Any, Any]) -> "Rules":
        batch = _online(env)
        return cls(batch.tables.allowed[0].copy(), batch.ofdma, batch.handover_cost)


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


def make_env(scenario: ScenarioLike | None, **settings: Any) -> HetNetEnv:
    """The online environment with no baseline, so that its expert plays only when asked."""
    for name in settings.keys() & {"baseline", "online", "render_mode"}:
        raise ValueError(f"{name} cannot be set here: agents are played against SortingHat, unseen")
    return HetNetEnv(scenario, online=True, baseline=None, **settings)


def describe_env(env: HetNetEnv) -> dict[str, Any]:
    """The settings of the scenario and of the environment, as JSON can hold them."""
    batch = _online(env)
    own = {name: getattr(batch, name) for name in ("horizon", "handover_cost", "solver")}
    return describe(batch.scenario) | asdict(batch.dynamics) | own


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


def _online(env: gymnasium.Env[Any, Any]) -> Online:
    batch = getattr(getattr(env, "unwrapped", None), "_batch", None)
    if not isinstance(batch, Online) or not isinstance(env.unwrapped, HetNetEnv):
        raise ValueError(f"env must be a single {ENV_ID}, not {env}")
    return batch
