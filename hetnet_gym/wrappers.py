"""Observations for stock networks, where Gymnasium's `FlattenObservation` does not suffice."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from hetnet_gym.envs.observations import Observation
from hetnet_gym.envs.ranking import RANKED_CELLS, RANKED_FORMS, Ranking
from hetnet_gym.model.tables import Bools, Ints

__all__ = ["FlattenVectorObservation", "MaskedObservation", "Ranked"]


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


class Ranked(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Makes a sequential environment fit a stock network.

    The flat observation is rows of `candidates`: the present choice, and then the acting user's
    strongest cells, each with its subchannels from the least interference heard to the most. The
    action picks one of those rows.

    Args:
        env: A single environment, a vector environment or an `SB3VecEnv`. The result is of the
            same kind.
        cells: How many cells are shown, at most.
    """

    def __new__(cls, env: Any = None, cells: int = RANKED_CELLS) -> Any:
        for kind, form in RANKED_FORMS.items():
            if isinstance(env, kind):
                return form(env, cells)
        return super().__new__(cls)

    def __init__(self, env: Any, cells: int = RANKED_CELLS) -> None:
        if not isinstance(env, gymnasium.Env):
            raise ValueError(f"env must be an environment, a vector or an SB3VecEnv, not {env!r}")
        RecordConstructorArgs.__init__(self, cells=cells)
        super().__init__(env)
        engine = getattr(env.unwrapped, "engine", None)
        self._ranking = ranking = Ranking(engine, env.observation_space, cells)
        self.observation_space, self.action_space = ranking.observation_space, ranking.action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._ranking.show(observation), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, ended, cut, info = self.env.step(self._ranking.choices([action])[0])
        return self._ranking.show(observation), reward, ended, cut, info

    def action_masks(self) -> Bools:
        """Which rows are allowed."""
        masks: Bools = self._ranking.masks(self.env.get_wrapper_attr("action_masks")())[0]
        return masks

    def expert_action(self) -> int:
        """The row of the expert's choice or, if that is not shown, of the present one."""
        return int(self._ranking.picks(self.env.get_wrapper_attr("expert_action")())[0])


class _RankedVector(VectorWrapper):
    def __init__(self, env: VectorEnv[Any, Any, Any], cells: int) -> None:
        super().__init__(env)
        vector: Any = env.unwrapped
        self._vector = vector
        ours = isinstance(env.single_observation_space, spaces.Dict)
        engine = vector.get_attr("engine")[0] if ours else None
        self._ranking = ranking = Ranking(engine, env.single_observation_space, cells)
        self.single_observation_space = ranking.observation_space
        self.single_action_space = ranking.action_space
        self.observation_space = batch_space(ranking.observation_space, env.num_envs)
        self.action_space = batch_space(ranking.action_space, env.num_envs)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, infos = self.env.reset(seed=seed, options=options)
        return self._ranking.show(observation), infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observation, rewards, ended, cut, infos = self.env.step(self._ranking.choices(actions))
        for b in np.flatnonzero(infos.get("_final_obs", ())):
            infos["final_obs"][b] = self._ranking.show_final(infos["final_obs"][b])
        return self._ranking.show(observation), rewards, ended, cut, infos

    def action_masks(self) -> Bools:
        return self._ranking.masks(self._ask("action_masks"))

    def expert_action(self) -> Ints:
        return self._ranking.picks(self._ask("expert_action"))

    def _ask(self, name: str) -> Any:
        native = getattr(self._vector, name, None)
        return self._vector.call(name) if native is None else native()


RANKED_FORMS[VectorEnv] = _RankedVector
