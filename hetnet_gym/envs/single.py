"""The Gymnasium environment behind every id. docs/environments.md describes them."""

from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from hetnet_gym._checks import integer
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

_ONLY_ROW = np.zeros(1, np.int64)


class HetNetEnv(gymnasium.Env[Observation, Any]):
    """One episode at a time: a batch of one, behind Gymnasium's interface."""

    metadata = METADATA

    def __init__(
        self,
        scenario: ScenarioLike | Network | None = None,
        *,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self._batch = make_batch(1, scenario, **arguments)
        self.action_space = self._batch.actions.space()
        self.observation_space = self._batch.observer.space()
        self._choice = np.zeros((1, 1), np.int64)
        self._n_discrete = self._batch.actions.n_choices if self._batch.actions.sequential else 0
        self._started = self._running = False
        self._viewer: Viewer | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Play `make_network(scenario, seed)`, or `options["network"]`."""
        network = network_option(self._batch, options)
        seed = None if seed is None else integer("seed", seed, minimum=0)
        super().reset(seed=seed)
        self._started = self._running = False
        self._batch.reset(_ONLY_ROW, [draw_seed(self.np_random) if seed is None else seed], network)
        self._started = True
        observation, _, _, _, info = self._result()
        return observation, info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Apply the choice, run the power step, observe."""
        choices = self._checked(action)
        if not self._running:
            raise ResetNeeded("call reset before step: no episode is running")
        self._batch.step(choices)
        return self._result()

    @property
    def network(self) -> Network:
        """The network on which the next action is played."""
        return self._live.network(0)

    @property
    def allocation(self) -> Allocation:
        """The agent's present assignment, after the power step."""
        return self._live.allocation(0)

    @property
    def expert(self) -> Allocation:
        """SortingHat's allocation on `network`."""
        return self._live.expert(0)

    def expert_action(self) -> Any:
        """The action that gives the acting users the expert's choice."""
        return self._live.expert_choices(0)

    def action_masks(self) -> Bools:
        """One flat array: for each acting user in turn, which of its choices are allowed."""
        masks: Bools = self._live.masks()[0]
        return masks

    def simulate(self, action: Any) -> Allocation:
        """The allocation that `action` would give, without taking the step."""
        return self._live.simulate(0, self._checked(action))

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("render does nothing: the environment has no render_mode")
            return None
        if self._viewer is None:
            from hetnet_gym.plots.viewer import Viewer

            self._viewer = Viewer(self.render_mode, self.metadata["render_fps"])
        return self._viewer.render(self.network, self.allocation, self._batch.caption(0))

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()

    @property
    def _live(self) -> Batch:
        if not self._started:
            raise ResetNeeded("call reset first: there is no network yet")
        return self._batch

    def _checked(self, action: Any) -> Ints:
        if type(action) in (int, np.int64) and 0 <= action < self._n_discrete:
            self._choice[0, 0] = action
            return self._choice
        return self._batch.actions.checked(action)

    def _result(self) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        batch = self._batch
        episode: Any = batch.episodes.item(0)
        reward, terminated, truncated, objective, expert, throughput, invalid = episode[:7]
        self._running = not (terminated or truncated)
        if self.render_mode == "human":
            self.render()
        info = {  # `info_keys`, written out because that is quicker
            "objective": objective,
            "expert_objective": expert,
            "throughput": throughput,
            "invalid_action": invalid,
        }
        if len(batch.info_keys) > len(info):
            info.update(zip(batch.info_keys, episode[3:], strict=False))
        return batch.observer.single(), reward, terminated, truncated, info
