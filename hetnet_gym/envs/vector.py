"""The native vector environment behind `gymnasium.make_vec`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from hetnet_gym._checks import as_array, integer, require_shape, unknown_name
from hetnet_gym.envs.arguments import (
    METADATA,
    checked_render_mode,
    draw_seed,
    make_batch,
    network_option,
)
from hetnet_gym.envs.batch import Batch
from hetnet_gym.envs.observations import Observation
from hetnet_gym.model.allocation import Allocation
from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import Bools, Ints
from hetnet_gym.scenarios import ScenarioLike

if TYPE_CHECKING:
    from hetnet_gym.plots.viewer import Viewer


class HetNetVectorEnv(VectorEnv[Observation, Any, NDArray[Any]]):
    """`num_envs` episodes stepped together, with the trajectories of as many single environments.

    Takes the single environment's arguments, and `threads`, `autoreset_mode` and
    `max_episode_steps`.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | Network | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        self.num_envs = size = integer("num_envs", num_envs)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = [mode.value for mode in AutoresetMode]
            raise unknown_name("autoreset_mode", autoreset_mode, modes) from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        unlimited = max_episode_steps in (None, -1)  # -1 is Gymnasium's "no TimeLimit"
        self._step_limit = None if unlimited else integer("max_episode_steps", max_episode_steps)
        self.render_mode = checked_render_mode(render_mode)
        self._batch = make_batch(size, scenario, **arguments)
        self.single_action_space = self._batch.actions.space()
        self.single_observation_space = self._batch.observer.space()
        self.action_space = batch_space(self.single_action_space, size)
        self.observation_space = batch_space(self.single_observation_space, size)
        self._rngs: dict[int, np.random.Generator] = {}
        self._ended = np.empty(0, np.int64)  # rows whose episode is over, and not yet reset
        self._everyone = np.ones(size, np.bool_)
        self._started = False
        self._viewers: list[Viewer] = []

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Reset all, or those in `options["reset_mask"]`. Environment i gets `seed + i`."""
        options = dict(options or {})
        mask = as_array("reset_mask", options.pop("reset_mask", self._everyone), "b", "booleans")
        require_shape("reset_mask", mask, (self.num_envs,))
        if not mask.any() or not (self._started or mask.all()):
            raise ValueError("reset_mask must name an environment, and at the first reset all")
        network = network_option(self._batch, options)
        seeds, rows = self._seeds(seed), np.flatnonzero(mask)
        for b in rows.tolist():
            if seeds[b] is not None or b not in self._rngs:
                self._rngs[b], _ = seeding.np_random(seeds[b])
        chosen = [draw_seed(self._rngs[b]) if (s := seeds[b]) is None else s for b in rows.tolist()]
        self._batch.reset(rows, chosen, network)
        self._started, self._ended = True, self._ended[~mask[self._ended]]
        return self._observation(), self._infos(mask)

    def step(
        self, actions: Any
    ) -> tuple[Observation, NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]:
        """Take one action in every environment."""
        batch, ended = self._live, self._ended
        choices = batch.actions.checked(actions, (self.num_envs,))
        if len(ended) and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(f"environment {ended[0]} has ended: reset it through reset_mask")
        if len(ended) < self.num_envs:
            batch.step(choices)
        if len(ended):
            self._restart(ended)
        episodes = batch.episodes
        reward, terminated = episodes["reward"].copy(), episodes["terminated"].copy()
        truncated = episodes["truncated"].copy()
        if self._step_limit is not None:
            truncated |= episodes["steps"] >= self._step_limit
        over = terminated | truncated
        (self._ended,) = over.nonzero()
        final = {}
        if len(self._ended) and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = self._final_infos(over)
            self._restart(self._ended)
            self._ended = self._ended[:0]
        return self._observation(), reward, terminated, truncated, self._infos(None) | final

    @property
    def networks(self) -> tuple[Network, ...]:
        return tuple(map(self._live.network, range(self.num_envs)))

    @property
    def allocations(self) -> tuple[Allocation, ...]:
        return tuple(map(self._live.allocation, range(self.num_envs)))

    @property
    def experts(self) -> tuple[Allocation, ...]:
        return tuple(map(self._live.expert, range(self.num_envs)))

    def expert_action(self) -> Ints:
        """The expert's action in every environment."""
        return np.array([self._live.expert_choices(b) for b in range(self.num_envs)])

    def action_masks(self) -> Bools:
        """Each environment's flat mask, as a row."""
        return self._live.masks()

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        from hetnet_gym.plots.viewer import Viewer

        batch, fps = self._live, self.metadata["render_fps"]
        self._viewers = self._viewers or [Viewer(self.render_mode, fps) for _ in self._everyone]
        return tuple(
            viewer.render(batch.network(b), batch.allocation(b), batch.caption(b))
            for b, viewer in enumerate(self._viewers)
        )

    def close_extras(self, **kwargs: Any) -> None:
        for viewer in getattr(self, "_viewers", ()):
            viewer.close()

    @property
    def _live(self) -> Batch:
        if not self._started:
            raise ResetNeeded("call reset first: there are no networks yet")
        return self._batch

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = integer("seed", seed, minimum=0)
            return list(range(first, first + self.num_envs))
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be one number, or {self.num_envs}, not {len(seed)}")
        return [None if s is None else integer("seed", s, minimum=0) for s in seed]

    def _restart(self, rows: Ints) -> None:
        self._batch.reset(rows, [draw_seed(self._rngs[b]) for b in rows.tolist()])

    def _observation(self) -> Observation:
        if self.render_mode == "human":
            self.render()
        return self._batch.observer.batch()

    def _infos(self, mask: Bools | None) -> dict[str, Any]:
        """Gymnasium's layout: an array for each key, and under `_key` the rows that it covers."""
        episodes, infos = self._batch.episodes, {}
        for key in self._batch.info_keys:
            infos[key] = episodes[key].copy() if mask is None else episodes[key] * mask
            infos[f"_{key}"] = (self._everyone if mask is None else mask).copy()
        return infos

    def _final_infos(self, over: Bools) -> dict[str, Any]:
        last = self._batch.observer.batch()
        final_obs = np.full(self.num_envs, None, object)
        for b in self._ended:
            final_obs[b] = {key: value[b].copy() for key, value in last.items()}
        return {
            "final_obs": final_obs,
            "_final_obs": over.copy(),
            "final_info": self._infos(over),
            "_final_info": over.copy(),
        }
