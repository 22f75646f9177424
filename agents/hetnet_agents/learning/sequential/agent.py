"""The agent `learned`, and any policy that `hetnet train` saved. Both run on NumPy alone."""

import math
from functools import cache

import gymnasium

from hetnet_agents.adapters.ids import find_spec
from hetnet_agents.learning.sequential.scorer import Scorer
from hetnet_agents.learning.tensors import SHIPPED
from hetnet_gym import Allocation, Network, Scenario
from hetnet_gym.toolkit import (
    SOLVERS,
    integer,
    make_engine,
    one_of,
    report_progress,
    require_network,
)

ROUNDS = 12
# In OFDMA a turn costs more the larger the network, so large ones get fewer rounds: as many as
# fit into this number of turns, but at least two.
TURNS = 600
# The most power steps in a round. With more users than this, several act between two of them.
POWER_STEPS = 64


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
        solver: Of the environment's power step.
    """

    def __init__(self, seed: int = 0, rounds: int | None = None, solver: str = "native") -> None:
        self.solver = one_of("solver", solver, SOLVERS)
        self.rounds = None if rounds is None else integer("rounds", rounds)

    def allocate(self, network: Network) -> Allocation:
        require_network(network)
        if network.n_channels is None:
            scorer, rounds = shipped("cdma"), ROUNDS
        else:
            scorer, rounds = shipped("ofdma"), min(max(TURNS // network.n_users, 2), ROUNDS)
        return play(scorer, network, default_env(network), self.rounds or rounds, self.solver)


class TrainedAgent:
    """A policy that `hetnet train` saved, on the environment and rounds that it trained with."""

    def __init__(self, scorer: Scorer, env_id: str | None = None, solver: str = "native") -> None:
        self.solver = solver
        settings = scorer.record.get("settings", {})
        env_id = env_id or settings.get("env_id")
        self.scorer, self.env_id = scorer, None if env_id is None else sequential_id(env_id)
        self.rounds = integer("rounds", settings.get("rounds", 2))

    def allocate(self, network: Network) -> Allocation:
        require_network(network)
        return play(
            self.scorer, network, self.env_id or default_env(network), self.rounds, self.solver
        )


@cache
def shipped(access: str) -> Scorer:
    return Scorer.load(SHIPPED / f"{access}.safetensors")


def play(scorer: Scorer, network: Network, env_id: str, rounds: int, solver: str) -> Allocation:
    """The allocation with which one episode ends. The policy sees observations and masks alone.

    Unless "fast", a round has at most POWER_STEPS power steps. In between, movers keep their power.
    """
    settings = gymnasium.spec(env_id).kwargs
    engine = make_engine(1, network, baseline=None, rounds=rounds, solver=solver, **settings)
    engine.reset(engine.rows, [0])
    observation = {key: engine.observer.view(key) for key in ("candidates", "progress")}
    stride = math.ceil(network.n_users / POWER_STEPS) if engine.ofdma and solver != "fast" else 1
    turns = rounds * network.n_users
    for turns_left in reversed(range(turns)):
        report_progress(turns - turns_left, turns)
        engine.step(scorer.act(observation, engine.masks())[:, None], turns_left % stride == 0)
    return engine.allocation(0)
