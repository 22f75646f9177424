"""An agent made of a policy that plays an environment."""

import inspect
import sys
from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium import spaces

from hetnet_agents.adapters.ids import find_spec
from hetnet_gym import Allocation, Network
from hetnet_gym._checks import integer, one_of
from hetnet_gym.envs.single import HetNetEnv
from hetnet_gym.model.network import require_network
from hetnet_gym.solvers.power import SOLVERS


class PolicyAgent:
    """Plays one episode of `env_id` on a network, and gives the allocation that it ends with.

    Args:
        policy: A Stable-Baselines3 model, anything else with such a `predict`, or a function of
            the observation. Models act deterministically. Whatever has a parameter
            `action_masks` is given the mask. A model is tied to the size of network that it was
            trained on, unless its policy has the attribute `any_size = True`.
        env_id: The environment that the policy was made for.
        rounds: The episode's rounds, if not the environment's default.
        solver: The solver of the power step.
    """

    def __init__(
        self, policy: Any, env_id: str, *, rounds: int | None = None, solver: str = "native"
    ) -> None:
        spec = find_spec(env_id)
        if spec.kwargs.get("online"):
            raise ValueError(
                f"env_id {spec.id} needs a changing world, but an agent gets a Network"
            )
        if isinstance(policy, type) or not callable(getattr(policy, "predict", policy)):
            raise ValueError(
                f"policy must be a model with predict or a function of the observation, "
                f"not {policy!r}"
            )
        self.name: str = getattr(policy, "__name__", type(policy).__name__)
        self.env_id = spec.id
        self._settings: dict[str, Any] = {"solver": one_of("solver", solver, SOLVERS)}
        if rounds is not None:
            self._settings["rounds"] = integer("rounds", rounds)
        self._normalizer = None
        trainers = sys.modules.get("stable_baselines3.common.base_class")
        if trainers is not None and isinstance(policy, trainers.BaseAlgorithm):
            # The rest of a model, with its buffers and open logs, cannot go to another process.
            policy, self._normalizer = policy.policy, policy.get_vec_normalize_env()
        self.policy = policy
        self._takes = _parameters(getattr(policy, "predict", policy))
        self._envs: dict[tuple[object, ...], HetNetEnv] = {}

    def allocate(self, network: Network) -> Allocation:
        require_network(network)
        env = self._env_for(network)
        observation, _ = env.reset(options={"network": network})
        state, first, over = None, True, False
        while not over:
            action, state = self._act(env, observation, state, first)
            observation, _, over, _, _ = env.step(action)
            first = False
        return env.allocation

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_envs": {}}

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

    def _env_for(self, network: Network) -> HetNetEnv:
        """An environment of the network's size. Only the last one is kept."""
        size = network.gain.shape, network.n_channels
        if size not in self._envs:
            made = gymnasium.make(self.env_id, scenario=network, baseline=None, **self._settings)
            env = cast(HetNetEnv, made.unwrapped)
            if not getattr(self.policy, "any_size", False):
                self._check_fit(env, network)
            self._envs = {size: env}
        return self._envs[size]

    def _check_fit(self, env: HetNetEnv, network: Network) -> None:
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
                    f"it has {_describe(kind, trained)}, but {self.env_id} on this network "
                    f"({network.n_cells} cells, {network.n_users} users, {channels}) has "
                    f"{_describe(kind, offered)}. CandidatePolicy plays any size"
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
