"""Scoring a policy against SortingHat on validation networks."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import gymnasium
import numpy as np

from hetnet_agents.learning.curve import Point, measure
from hetnet_agents.learning.sequential.scorer import Scorer
from hetnet_agents.seeds import VALIDATION_SEED
from hetnet_gym.toolkit import GivenNetworks, HetNetVectorEnv


class Validation:
    """The first `networks` validation networks of each of `envs`, or all that it is given."""

    def __init__(self, envs: Sequence[tuple[str, Mapping[str, Any]]], networks: int) -> None:
        self.envs: list[HetNetVectorEnv] = []
        for env_id, arguments in envs:
            source = arguments["scenario"]
            count = len(source) if isinstance(source, GivenNetworks) else networks
            self.envs.append(cast(HetNetVectorEnv, gymnasium.make_vec(env_id, count, **arguments)))
        experts = []
        for env in self.envs:
            env.reset(seed=VALIDATION_SEED)
            for network, expert in zip(env.networks, env.experts, strict=True):
                experts.append((expert.objective, network.weight @ network.demand or 1.0))
        self.expert_objective, self.scale = np.array(experts).T

    def measure(self, scorer: Scorer, steps: int) -> Point:
        """Play one episode on every network, always taking the choice of highest score."""
        objective = np.concatenate([_play(env, scorer) for env in self.envs])
        returns = (self.expert_objective - objective) / self.scale
        return measure(steps, returns, objective, self.expert_objective)


def _play(env: HetNetVectorEnv, scorer: Scorer) -> Any:
    observation, _ = env.reset(seed=VALIDATION_SEED)
    while True:
        observation, _, over, _, info = env.step(scorer.act(observation, env.action_masks()))
        if over.all():
            return info["objective"]
