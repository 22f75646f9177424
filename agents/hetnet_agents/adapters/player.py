"""Asking a model, or a function of the observation, for an action."""

import inspect
import sys
from typing import Any

import numpy as np
from gymnasium import spaces

from hetnet_gym import Network
from hetnet_gym.toolkit import HetNetEnv


class Player:
    """The base of the agents that are made of a policy. `PolicyAgent` says what that may be."""

    def __init__(self, policy: Any) -> None:
        if isinstance(policy, type) or not callable(getattr(policy, "predict", policy)):
            raise ValueError(
                f"policy must be a model with predict or a function of the observation, "
                f"not {policy!r}"
            )
        self.name: str = getattr(policy, "__name__", type(policy).__name__)
        self._normalizer = None
        trainers = sys.modules.get("stable_baselines3.common.base_class")
        if trainers is not None and isinstance(policy, trainers.BaseAlgorithm):
            # The rest of a model, with its buffers and open logs, cannot go to another process.
            policy, self._normalizer = policy.policy, policy.get_vec_normalize_env()
        self.policy = policy
        self._takes = _parameters(getattr(policy, "predict", policy))

    def _act(self, env: HetNetEnv, observation: Any, state: Any, first: bool) -> tuple[Any, Any]:
        if isinstance(getattr(self.policy, "observation_space", None), spaces.Box):
            observation = spaces.flatten(env.observation_space, observation)
        if self._normalizer is not None:
            observation = self._normalizer.normalize_obs(observation)
        masks = {"action_masks": env.action_masks()} if "action_masks" in self._takes else {}
        if not hasattr(self.policy, "predict"):
            return self.policy(observation, **masks), None
        offered = {"state": state, "episode_start": np.array([first]), "deterministic": True}
        taken = {name: value for name, value in offered.items() if name in self._takes}
        action, state = self.policy.predict(observation, **taken, **masks)
        return action, state

    def _check_fit(self, env: HetNetEnv, env_id: str, network: Network, advice: str = "") -> None:
        for kind in ("action", "observation"):
            trained = getattr(self.policy, f"{kind}_space", None)
            offered = getattr(env, f"{kind}_space")
            if trained is None:
                continue
            if spaces.flatdim(trained) != spaces.flatdim(offered) or (
                kind == "action" and trained != offered
            ):
                channels = f"{network.n_channels} subchannels" if network.n_channels else "CDMA"
                raise ValueError(
                    f"policy was trained for another size of network or another environment: "
                    f"it has {_describe(kind, trained)}, but {env_id} on this network "
                    f"({network.n_cells} cells, {network.n_users} users, {channels}) has "
                    f"{_describe(kind, offered)}{advice}"
                )


def _parameters(function: Any) -> frozenset[str]:
    try:
        return frozenset(inspect.signature(function).parameters)
    except ValueError:  # some compiled functions have no signature
        return frozenset()


def _describe(kind: str, space: spaces.Space[Any]) -> str:
    if isinstance(space, spaces.MultiDiscrete):
        return f"{space.nvec.max()} choices for each of {space.nvec.size} users"
    return f"{spaces.flatdim(space)} {'choices' if kind == 'action' else 'observed values'}"
