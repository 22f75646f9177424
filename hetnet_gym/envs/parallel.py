"""The online world for many agents: a PettingZoo parallel environment with one for each user."""

from collections.abc import Mapping
from typing import Any, ClassVar, cast

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from hetnet_gym._checks import one_of
from hetnet_gym.envs.candidates import N_FEATURES, ROW
from hetnet_gym.envs.faces import METADATA, Face
from hetnet_gym.envs.online import Online
from hetnet_gym.envs.single import HetNetEnv
from hetnet_gym.model.allocation import Allocation
from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import Floats
from hetnet_gym.scenarios import ScenarioLike

LocalObservations = dict[str, dict[str, NDArray[Any]]]
Infos = dict[str, dict[str, Any]]


class HetNetParallelEnv(Face, ParallelEnv):  # type: ignore[misc]
    """Users choose at the same time, each from its own candidates. `central` is the same episode
    as `hetnet/Online-v0` shows it, with `network`, `allocation` and `expert`."""

    metadata: ClassVar[dict[str, Any]] = METADATA | {"name": "hetnet_online_v0"}

    def __init__(
        self, scenario: ScenarioLike | None = None, *, reward: str = "team", **arguments: Any
    ) -> None:
        self._individual = one_of("reward", reward, ("team", "individual")) == "individual"
        self.central = HetNetEnv(scenario, online=True, **arguments)
        self.render_mode = self.central.render_mode
        self.engine = engine = self.central.engine
        self.possible_agents = [f"user_{j}" for j in range(engine.actions.n_users)]
        self.agents: list[str] = []
        n = engine.actions.n_choices
        self.action_spaces = {agent: spaces.Discrete(n) for agent in self.possible_agents}
        self.observation_spaces = {
            agent: spaces.Dict(
                observation=spaces.Box(-1.0, 1.0, (n * N_FEATURES + 3,), np.float32),
                action_mask=spaces.Box(0, 1, (n,), np.int8),
            )
            for agent in self.possible_agents
        }
        self.state_space = spaces.Box(-1.0, 1.0, engine.observer.buffer.shape, np.float32)

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[LocalObservations, Infos]:
        """Begin the course of `seed`. PettingZoo asks that unknown `options` be ignored."""
        network = (options or {}).get("network")
        _, info = self.central.reset(seed=seed, options={"network": network})
        self.agents = list(self.possible_agents)
        self._start_costs = _costs(self.central.network, self.played)
        return self._observe(), {agent: dict(info) for agent in self.agents}

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[LocalObservations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Take every user's choice."""
        agents, engine = self.agents, self.engine
        if not agents:
            raise ResetNeeded("call reset before step: no episode is running")
        for agent in actions.keys() ^ set(agents):
            problem = "is no agent" if agent in actions else "has none"
            raise ValueError(f"actions must hold one for each agent, but {agent!r} {problem}")
        choices = engine.actions.checked([actions[agent] for agent in agents])[0]
        masked = ~self.central.action_masks().reshape(len(agents), -1)[range(len(agents)), choices]
        network = self.central.network
        _, reward, terminated, truncated, info = self.central.step(choices)
        rewards = [reward] * len(agents)
        if self._individual:
            baseline = self._start_costs
            if engine.baseline is not None:
                baseline = _costs(network, cast(Online, engine.course).expert_played(0))
            lead = baseline - _costs(network, self.played)
            rewards = (lead / engine.episodes["scale"][0]).tolist()
        self.agents = [] if truncated else agents
        return (
            self._observe(),
            dict(zip(agents, rewards, strict=True)),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            {agent: info | {"invalid_action": bool(masked[j])} for j, agent in enumerate(agents)},
        )

    @property
    def played(self) -> Allocation:
        """The step that `info` describes, net of handovers."""
        return self.central.played

    def state(self) -> NDArray[np.float32]:
        """The central observation as one flat array, in the order that docs/online.md gives."""
        return self._live.observer.buffer.copy()

    def expert_action(self) -> dict[str, int]:
        """The expert's choice for each agent."""
        return dict(zip(self.possible_agents, self.central.expert_action().tolist(), strict=True))

    def render(self) -> Any:
        return self.central.render()

    def close(self) -> None:
        self.central.close()

    def _observe(self) -> LocalObservations:
        """Each user's candidates, then its velocity and the episode's progress."""
        engine, n_users = self.engine, len(self.possible_agents)
        observer = engine.observer
        rows = np.empty((n_users, engine.actions.n_choices), ROW)
        observer.see_candidates(engine.tables, engine.links, engine.episodes, rows)
        others = (observer.view(key)[0] for key in ("velocity_x", "velocity_y"))
        local = np.column_stack([rows.view(np.float32), *others, observer.progress.repeat(n_users)])
        masks = engine.masks().reshape(n_users, -1).astype(np.int8)
        return {
            agent: {"observation": local[j], "action_mask": masks[j]}
            for j, agent in enumerate(self.possible_agents)
        }


def _costs(network: Network, played: Allocation) -> Floats:
    """Each user's part of a step's cost."""
    return network.power_weight * played.power + network.weight * played.slack
