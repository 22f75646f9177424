"""Scoring a policy against the expert on validation networks."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import gymnasium
import numpy as np

from hetnet_agents.agents import Policy
from hetnet_agents.learning.curve import Point, measure
from hetnet_agents.seeds import VALIDATION_SEED
from hetnet_gym.toolkit import Bools, GivenNetworks, HetNetVectorEnv, Observation, Scheduling


class Validation:
    """The first `networks` validation networks of each of `envs`, or all that it is given."""

    def __init__(self, envs: Sequence[tuple[str, Mapping[str, Any]]], networks: int) -> None:
        self.envs: list[HetNetVectorEnv] = []
        for env_id, arguments in envs:
            source = arguments["scenario"]
            count = len(source) if isinstance(source, GivenNetworks) else networks
            self.envs.append(cast(HetNetVectorEnv, gymnasium.make_vec(env_id, count, **arguments)))
        self.expert_objective, self.scale = np.concatenate(list(map(_expert, self.envs)), axis=1)

    def measure(self, policy: Policy, steps: int) -> Point:
        """Play one episode on every network, always taking the choice of highest score."""
        objective = np.concatenate([_play(env, policy.act) for env in self.envs])
        returns = (self.expert_objective - objective) / self.scale
        return measure(steps, returns, objective, self.expert_objective)


def _expert(env: HetNetVectorEnv) -> tuple[Any, Any]:
    """The expert's objectives, and the lead in those that gives a return of 1."""
    env.reset(seed=VALIDATION_SEED)
    if isinstance(course := env.engine.course, Scheduling):
        return _play(env, lambda *_: env.expert_action()), env.engine.episodes[
            "scale"
        ] / course.horizon
    scale = [network.weight @ network.demand or 1.0 for network in env.networks]
    return [expert.objective for expert in env.experts], scale


def _play(env: HetNetVectorEnv, act: Callable[[Observation, Bools], Any]) -> Any:
    """The last objectives, or the mean costs."""
    (observation, _), costs = env.reset(seed=VALIDATION_SEED), []
    while True:
        observation, _, ended, truncated, info = env.step(act(observation, env.action_masks()))
        costs.append(info.get("cost", 0.0))
        if ended.all() or truncated.all():
            return info["objective"] if ended.all() else np.mean(costs, axis=0)
