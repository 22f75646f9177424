"""Flat observations, where Gymnasium's `FlattenObservation` does not suffice."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from hetnet_gym.envs.observations import Observation

__all__ = ["FlattenVectorObservation", "MaskedObservation"]


class MaskedObservation(gymnasium.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """Two flat float32 Boxes, as RLlib wants them: `observations` and `action_mask`."""

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        if not isinstance(env, gymnasium.Env) or not env.has_wrapper_attr("action_masks"):
            raise ValueError(f"env must be a single environment with action_masks, not {env!r}")
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        mask = spaces.Box(0.0, 1.0, (spaces.flatdim(env.action_space),), np.float32)
        flat = spaces.flatten_space(env.observation_space)
        self.observation_space = spaces.Dict(action_mask=mask, observations=flat)

    def observation(self, observation: Any) -> Observation:
        return {
            "action_mask": self.env.get_wrapper_attr("action_masks")().astype(np.float32),
            "observations": np.asarray(spaces.flatten(self.env.observation_space, observation)),
        }


class FlattenVectorObservation(VectorWrapper):
    """One row for each environment, in the order of Gymnasium's `FlattenObservation`.

    It flattens the batch at once, not row by row, and works in every autoreset mode.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        space = getattr(env, "single_observation_space", None)
        if not isinstance(space, spaces.Dict):
            raise ValueError(
                f"env must be a vector environment with Dict observations, not {env!r}"
            )
        super().__init__(env)
        self._keys = tuple(space)
        self.single_observation_space = spaces.flatten_space(space)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, infos = self.env.reset(seed=seed, options=options)
        return self._flatten(observation), infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observation, rewards, terminated, truncated, infos = self.env.step(actions)
        if "final_obs" in infos:
            for b in np.flatnonzero(infos["_final_obs"]):
                infos["final_obs"][b] = self._flatten(infos["final_obs"][b])
        return self._flatten(observation), rewards, terminated, truncated, infos

    def _flatten(self, observation: Observation) -> NDArray[np.float32]:
        return np.concatenate([observation[key] for key in self._keys], axis=-1)
