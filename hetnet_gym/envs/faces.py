"""What the forms of an environment share."""

from typing import TYPE_CHECKING, Any, cast

import gymnasium
from gymnasium.error import ResetNeeded

from hetnet_gym._checks import one_of
from hetnet_gym.envs.arguments import APPLIES_TO
from hetnet_gym.envs.engine import Engine, Source, SourceLike
from hetnet_gym.envs.observations import Observation
from hetnet_gym.envs.scheduling import Scheduling
from hetnet_gym.model.allocation import Allocation
from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import Bools, Floats
from hetnet_gym.scenarios.catalogue import SETTINGS
from hetnet_gym.scenarios.given import GAIN_OPTIONS

if TYPE_CHECKING:
    from hetnet_gym.plots.viewer import Viewer

RENDER_MODES = ("human", "rgb_array")
METADATA: dict[str, Any] = {"render_modes": list(RENDER_MODES), "render_fps": 4}
_FIXED = {*APPLIES_TO, *SETTINGS, "cells", "users", "trace"}
_FIXED -= {*GAIN_OPTIONS, "scenario", "render_mode", "num_envs", "autoreset_mode", "seed"}


class Face:
    """Some rows of an engine. Of their settings, only `scenario` can be replaced."""

    engine: Engine
    _rows = slice(None)

    @property
    def scenario(self) -> Source:
        """What the next episode is drawn from. A new one must be of the same size."""
        return self.engine.sources[self._rows][0]

    @scenario.setter
    def scenario(self, scenario: SourceLike) -> None:
        sources = self.engine.sources
        sources[self._rows] = [self.engine.checked_source(scenario)] * len(sources[self._rows])

    def __setattr__(self, name: str, value: Any) -> None:
        # A user's subclass may keep attributes of any name.
        if name in _FIXED and type(self).__module__.startswith(("hetnet_gym.", "hetnet_agents.")):
            raise AttributeError(
                f"cannot set {name!r}: give it when the environment is made, or set `scenario`"
            )
        super().__setattr__(name, value)

    @property
    def _live(self) -> Engine:
        if not self.engine.started:
            raise ResetNeeded("call reset first: there is no network yet")
        return self.engine


class Row(Face, gymnasium.Env[Observation, Any]):
    """One row of an engine: all of a single environment but `reset` and `step`."""

    metadata = METADATA

    def __init__(self, engine: Engine, b: int, render_mode: str | None) -> None:
        self.engine, self._b, self._rows = engine, b, slice(b, b + 1)
        self.render_mode = render_mode
        if render_mode is not None:
            one_of("render_mode", render_mode, RENDER_MODES)
        self._viewer: Viewer | None = None

    def next_seed(self, seed: int | None) -> int:
        """The seed of a new episode's network. A drawn one is under 2**40, where tests begin."""
        gymnasium.Env.reset(self, seed=seed)
        return int(self.np_random.random() * 2**40) if seed is None else seed

    @property
    def network(self) -> Network:
        """The network on which the next action is played."""
        return self._live.course.network(self._b)

    @property
    def allocation(self) -> Allocation:
        """The agent's present assignment, after the power step on `network`."""
        return self._live.course.allocation(self.engine, self._b)

    @property
    def played(self) -> Allocation:
        """The step that `info` describes, net of any handovers."""
        return self._live.course.played(self.engine, self._b)

    @property
    def expert(self) -> Allocation:
        """SortingHat's allocation on `network`."""
        return self._live.course.expert(self.engine, self._b)

    @property
    def buffer(self) -> Floats:
        """In `Scheduling-v0`, each user's state, as the coming step finds it."""
        return self._scheduling("buffer").books[self._b].state.copy()

    @property
    def loss(self) -> Floats:
        """In `Scheduling-v0`, each user's loss in the last step."""
        return self._scheduling("loss").books[self._b].loss.copy()

    @property
    def need(self) -> Floats:
        """In `Scheduling-v0`, each user's demand times the load."""
        need: Floats = self._scheduling("need").need[self._b].copy()
        return need

    def _scheduling(self, name: str) -> Scheduling:
        if not isinstance(self.engine.course, Scheduling):
            raise AttributeError(f"only hetnet/Scheduling-v0 has a {name}")
        return cast(Scheduling, self._live.course)

    def expert_action(self) -> Any:
        """The action that gives the acting users the expert's choice."""
        return self._live.course.expert_action(self.engine, self._b)

    def action_masks(self) -> Bools:
        """One flat array: for each acting user in turn, which of its choices are allowed."""
        masks: Bools = self._live.masks(self._rows)[0]
        return masks

    def simulate(self, action: Any) -> Allocation:
        """The allocation that `action` would give, without taking the step."""
        return self._live.course.simulate(self.engine, self._b, self.engine.actions.checked(action))

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("render does nothing: the environment has no render_mode")
            return None
        if self._viewer is None:
            from hetnet_gym.plots.viewer import Viewer

            self._viewer = Viewer(self.render_mode, self.metadata["render_fps"])
        return self._viewer.render(*self._live.course.scene(self.engine, self._b))

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
