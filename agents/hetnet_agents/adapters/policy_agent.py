"""An agent made of a policy that plays an environment."""

from typing import Any, cast

import gymnasium

from hetnet_agents.adapters.ids import STATIC, find_spec, kind_of
from hetnet_agents.adapters.player import Player
from hetnet_gym import Allocation, Network
from hetnet_gym.toolkit import SOLVERS, HetNetEnv, integer, one_of, require_network


class PolicyAgent(Player):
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
        if kind_of(env_id) != STATIC:
            raise ValueError(
                f"env_id {spec.id} needs a changing world, but an agent gets a Network"
            )
        super().__init__(policy)
        self.env_id = spec.id
        self._settings: dict[str, Any] = {"solver": one_of("solver", solver, SOLVERS)}
        if rounds is not None:
            self._settings["rounds"] = integer("rounds", rounds)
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

    def _env_for(self, network: Network) -> HetNetEnv:
        """An environment of the network's size. Only the last one is kept."""
        size = network.gain.shape, network.n_channels
        if size not in self._envs:
            made = gymnasium.make(self.env_id, scenario=network, baseline=None, **self._settings)
            env = cast(HetNetEnv, made.unwrapped)
            if not getattr(self.policy, "any_size", False):
                self._check_fit(env, self.env_id, network, ". CandidatePolicy plays any size")
            self._envs = {size: env}
        return self._envs[size]
