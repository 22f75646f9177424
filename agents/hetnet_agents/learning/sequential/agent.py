"""The agent `learned`, and any policy that `hetnet train` saved. Both run on NumPy alone."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from hetnet_agents.adapters.ids import find_spec
from hetnet_agents.learning.sequential.scorer import Scorer
from hetnet_gym import Allocation, Network, Scenario
from hetnet_gym.toolkit import Rounds, integer, require_network

WEIGHTS = Path(__file__).parent.with_name("weights")
ROUNDS = 12
# In OFDMA a turn costs more the larger the network, so large ones get fewer rounds: as many as
# fit into this number of turns, but at least two.
TURNS = 600
# The most power steps in a round. With more users than this, several act between two of them.
POWER_STEPS = 64
_ONLY_ROW = np.zeros(1, np.int64)


def default_env(source: Network | Scenario) -> str:
    """The sequential environment that chooses all there is to choose."""
    return f"hetnet/{'Pairing' if source.n_channels is None else 'Joint'}Sequential-v0"


def sequential_id(env_id: str) -> str:
    """The plain form of `env_id`, if that environment has candidates to score."""
    spec = find_spec(env_id)
    if not spec.kwargs.get("sequential"):
        raise ValueError(
            f"{spec.id} has no candidates to score: the policy needs a sequential environment, "
            "such as hetnet/JointSequential-v0"
        )
    return spec.id


class Learned:
    """The shipped policy: one set of weights for CDMA, and one for OFDMA.

    Args:
        seed: Unused, since the policy always takes the choice of highest score.
        rounds: How often each user chooses. By default 12, and fewer on large OFDMA networks.
    """

    def __init__(self, seed: int = 0, rounds: int | None = None) -> None:
        self.rounds = None if rounds is None else integer("rounds", rounds)

    def allocate(self, network: Network) -> Allocation:
        require_network(network)
        if network.n_channels is None:
            scorer, rounds = shipped("cdma"), ROUNDS
        else:
            scorer, rounds = shipped("ofdma"), min(max(TURNS // network.n_users, 2), ROUNDS)
        return play(scorer, network, default_env(network), self.rounds or rounds)


class TrainedAgent:
    """A policy that `hetnet train` saved, on the environment and rounds that it trained with."""

    def __init__(self, scorer: Scorer, env_id: str | None = None) -> None:
        settings = scorer.record.get("settings", {})
        env_id = env_id or settings.get("env_id")
        self.scorer, self.env_id = scorer, None if env_id is None else sequential_id(env_id)
        self.rounds = integer("rounds", settings.get("rounds", 2))

    def allocate(self, network: Network) -> Allocation:
        require_network(network)
        return play(self.scorer, network, self.env_id or default_env(network), self.rounds)


@cache
def shipped(access: str) -> Scorer:
    return Scorer.load(WEIGHTS / f"{access}.safetensors")


def play(scorer: Scorer, network: Network, env_id: str, rounds: int) -> Allocation:
    """The allocation with which one episode ends. The policy sees observations and masks alone."""
    episode = _Episode(network, rounds, **gymnasium.spec(env_id).kwargs)
    episode.reset(_ONLY_ROW, [0])
    observation = {key: episode.observer.view(key) for key in ("candidates", "progress")}
    for _ in range(rounds * network.n_users):
        episode.step(scorer.act(observation, episode.masks())[:, None])
    return episode.allocation(0)


class _Episode(Rounds):
    """The environment's episode, but with at most POWER_STEPS power steps in a round.

    Until the next one, a user who has moved keeps its power.
    """

    def __init__(self, network: Network, rounds: int, **settings: Any) -> None:
        super().__init__(network, 1, rounds, solver="native", baseline=None, threads=1, **settings)
        self._stride = math.ceil(network.n_users / POWER_STEPS) if self.ofdma else 1
        self._turns_left = rounds * network.n_users

    def _solve(self) -> None:
        # Called at the reset and at every step; the first and the last always solve.
        if self._turns_left % self._stride == 0 or self.links["solved_cell"][0, 0] < 0:
            super()._solve()
        self._turns_left -= 1
