"""What the courses in a world that moves have in common."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, ClassVar

import numpy as np

from hetnet_gym._checks import integer
from hetnet_gym._jit import kernel
from hetnet_gym.envs.engine import Course, Engine, Source
from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import Floats32, Ints, Records
from hetnet_gym.scenarios import Dynamics, Scenario
from hetnet_gym.scenarios.world import Worlds, expected_weighted_demand, trace_steps
from hetnet_gym.solvers.assignments import assign_plainly

# A velocity is observed as v / (|v| + this), so that walking and driving both show.
VELOCITY_UNIT_MPS = 5.0


class Moving(Course):
    """An episode is truncated at its horizon, or where its trace ends."""

    moves: ClassVar[bool] = True
    user_keys: ClassVar[tuple[str, ...]] = ("velocity_x", "velocity_y")
    usual_dynamics: ClassVar[dict[str, Any]] = {}

    def __init__(
        self, like: Scenario, size: int, horizon: int | None = None, **dynamics: Any
    ) -> None:
        if like.trace is not None and "speed_mps" in dynamics:
            raise ValueError("speed_mps has no effect: users move along the trace")
        self.dynamics = Dynamics(**self.usual_dynamics | dynamics)
        longest = trace_steps(like, self.dynamics.step_s)
        usual = 100 if like.trace is None else longest
        self.horizon = int(min(usual if horizon is None else integer("horizon", horizon), longest))
        self.worlds = Worlds(size, like, self.dynamics)
        self._ends = np.zeros(size)  # each episode's last step

    def settings(self) -> dict[str, Any]:
        return asdict(self.dynamics) | {"horizon": self.horizon}

    def load(
        self, engine: Engine, rows: Ints, seeds: Sequence[int], sources: Sequence[Source]
    ) -> None:
        episodes = engine.episodes
        for b, seed, source in zip(rows.tolist(), seeds, sources, strict=True):
            assert isinstance(source, Scenario)
            origin = self.worlds.begin(b, source, seed)
            self._ends[b] = min(self.horizon, trace_steps(source, self.dynamics.step_s))
            episodes[b] = 0
            episodes["scale"][b] = expected_weighted_demand(origin, self.dynamics) or 1.0
            episodes["left"][b], episodes["bottom"][b] = origin.bounds[0]
            episodes["side"][b] = np.ptp(origin.bounds, axis=0).max() or 1.0
            engine.load(slice(b, b + 1), origin.static._tables)
        self._show_worlds(engine, rows)
        assign_plainly(engine.tables, engine.links, rows, True, True)

    def network(self, b: int) -> Network:
        return self.worlds.network(b)

    def _advance(self, engine: Engine) -> None:
        episodes = engine.episodes
        episodes["steps"] += 1
        episodes["truncated"] = episodes["steps"] >= self._ends
        self.worlds.advance()
        self._show_worlds(engine, engine.rows)

    def _show_worlds(self, engine: Engine, rows: Ints) -> None:
        observer = engine.observer
        self.worlds.write(engine.tables, rows)
        _see_velocities(
            self.worlds.walkers, rows, observer.view("velocity_x"), observer.view("velocity_y")
        )
        observer.progress[rows, 0] = np.minimum(
            engine.episodes["steps"][rows] / self._ends[rows], 1
        )


@kernel
def _see_velocities(walkers: Records, rows: Ints, east: Floats32, north: Floats32) -> None:
    for b in rows:
        for j in range(walkers.shape[1]):
            x, y = walkers[b, j].velocity_x, walkers[b, j].velocity_y
            unit = math.hypot(x, y) + VELOCITY_UNIT_MPS
            east[b, j], north[b, j] = x / unit, y / unit
