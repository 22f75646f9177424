"""Networks that change in time, each on a course that depends on its seed alone."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hetnet_gym.model.network import Network, with_values
from hetnet_gym.model.tables import Floats, Ints, Tables
from hetnet_gym.scenarios import processes, streams
from hetnet_gym.scenarios.catalogue import ScenarioLike, make_scenario
from hetnet_gym.scenarios.draw import fading_power, make_network
from hetnet_gym.scenarios.dynamics import Dynamics
from hetnet_gym.scenarios.placement import Area
from hetnet_gym.scenarios.propagation import inverse_square
from hetnet_gym.scenarios.scenario import Scenario
from hetnet_gym.scenarios.streams import Seeds, as_seed, uniform

__all__ = ["Dynamics", "World"]

_QUEUE = 256  # waypoints that are drawn at once
_MOST_CROSSINGS = 100


@dataclass
class Origin:
    """What one world began with."""

    scenario: Scenario
    seed: int
    static: Network
    area: Area
    bounds: Floats  # [[xmin, ymin], [xmax, ymax]] of where users go
    n_drawn: int = 0  # waypoints

    @property
    def word(self) -> Seeds:
        return as_seed(self.seed)

    def waypoints(self, count: int) -> Floats:
        random = uniform(self.word, streams.WAYPOINTS + 2 * self.n_drawn, count, 2)
        self.n_drawn += count
        return self.area.points(random)


def trace_steps(scenario: Scenario, step_s: float) -> float:
    """How many steps lead to the end of the scenario's trace: without one, infinitely many."""
    if (trace := scenario.trace) is None:
        return math.inf
    return max(math.floor((trace.end_s - trace.start_s) / step_s + 1e-6), 1)


class Worlds:
    """`size` worlds of the size of `like`, which advance together."""

    def __init__(self, size: int, like: Scenario, dynamics: Dynamics) -> None:
        m, n = like.n_cells, like.n_users
        self.dynamics, self.origins = dynamics, dict[int, Origin]()
        self.state = np.zeros(size, processes.WORLD)
        self.walkers = np.zeros((size, n), processes.WALKER)
        self._shape = (m, n, like.n_channels or 1) if like.selective_fading else (m, n)
        self._queues, self._noise = np.zeros((size, _QUEUE, 2)), np.ones(size)
        self._cell_xy, self._shadowed = np.zeros((size, m, 2)), np.zeros((size, m, n))
        self._power = np.ones((size, math.prod(self._shape)))
        self._amplitude = np.zeros((size, self._power.shape[1] * dynamics.fading, 2))
        self._fading_of, self._strides = np.zeros((size, m), np.int64), np.zeros((size, 1))
        self._traced: list[int] = []
        self._plain = True  # whether all gains follow from the distances alone
        self._stale = False  # whether users have moved since `_shadowed` was computed
        self._networks: dict[int, Network] = {}

    def begin(self, b: int, scenario: Scenario, seed: int) -> Origin:
        """Start world b from `make_network(scenario, seed)`."""
        dynamics, parts, static = self.dynamics, scenario.parts, make_network(scenario, seed)
        cell_xy, user_xy = static.cell_xy, static.user_xy
        if cell_xy is None or user_xy is None:
            cell_xy, user_xy = parts.placement.positions(as_seed(seed))
        area = parts.placement.area(cell_xy, user_xy)
        visited = user_xy if scenario.trace is None else scenario.trace.xy
        corners = np.vstack([area.bounds, visited.min(axis=0), visited.max(axis=0)])
        origin = Origin(scenario, seed, static, area, np.array([corners.min(0), corners.max(0)]))
        self._strides[b] = 0.0 if static.user_xy is None else dynamics.stride_m
        if self._strides[b] > _MOST_CROSSINGS * np.ptp(area.bounds, axis=0).max():
            raise ValueError(
                f"speed_mps * step_s is {dynamics.stride_m:g} m, which crosses the scenario's area "
                f"over {_MOST_CROSSINGS} times in a step"
            )
        correlation = dynamics.amplitude_correlation(parts.frequency_hz) if dynamics.fading else 1.0
        self.origins[b], self.state[b] = origin, (origin.word, 0, correlation, 0)
        self._networks.pop(b, None)
        self._traced = [c for c, one in self.origins.items() if one.scenario.trace is not None]
        self._plain &= parts.propagation.path_loss is inverse_square
        self._plain &= parts.propagation.sigma_db is None

        walkers = self.walkers[b]
        walkers["x"], walkers["y"] = user_xy.T
        walkers["goal_x"], walkers["goal_y"] = origin.waypoints(static.n_users).T
        walkers["demand"], walkers["present"], walkers["to_go"] = static.demand, True, 0.0
        walkers["on"] = uniform(origin.word, streams.ACTIVITY, static.n_users) < dynamics.on_share
        self._queues[b] = origin.waypoints(_QUEUE)
        self._cell_xy[b], self._noise[b] = cell_xy, static.noise
        self._fading_of[b] = range(static.n_cells) if parts.fading_of is None else parts.fading_of
        self._move(slice(b, b + 1))
        if parts.fading_of is not None:
            self._shadowed[b] = parts.propagation.gain(origin.word, cell_xy, user_xy)
        else:
            self._shadowed[b] = static.gain
        fades = dynamics.fading or parts.fading_of is not None
        self._power[b] = fading_power(origin.word, self._shape).ravel() if fades else 1.0
        if dynamics.fading:
            # Noise is the same in every direction, so any first phase gives the same powers.
            self._amplitude[b, :, 0], self._amplitude[b, :, 1] = np.sqrt(self._power[b]), 0.0
        return origin

    def advance(self) -> None:
        """Let one step of time pass in every world."""
        dynamics = self.dynamics
        switch_on = dynamics.on_share * (1 - dynamics.demand_correlation)
        chances = switch_on, switch_on + dynamics.demand_correlation
        processes.change(self.state, self.walkers, self._amplitude, self._power, *chances)
        self._networks.clear()
        if dynamics.stride_m > 0 or self._traced:
            self.walkers["to_go"] = self._strides
            self._move(slice(0, len(self.state)))
            self._stale = True

    def write(self, tables: Tables, rows: Ints) -> None:
        """Set all that changes in `rows` of a batch's tables."""
        parts = self.walkers, self._shadowed_gains(), self._power, self._fading_of, self._noise
        processes.write_tables(rows, *parts, tables.gain, tables.users)

    def network(self, b: int) -> Network:
        """World b's network of this step. Later steps leave it as it is."""
        if b not in self._networks:
            walkers, power = (
                self.walkers[b],
                self._power[b].reshape(self._shape)[self._fading_of[b]],
            )
            shadowed = self._shadowed_gains()[b]
            gain = (shadowed[:, :, None] if power.ndim == 3 else shadowed) * power
            demand = walkers["demand"] * (walkers["on"] & walkers["present"])
            static = self.origins[b].static
            moved = {} if static.user_xy is None else {"user_xy": self._user_xy(b)}
            self._networks[b] = with_values(static, gain=gain, demand=demand, **moved)
        return self._networks[b]

    def _move(self, rows: slice) -> None:
        state = self.state[rows], self.walkers[rows], self._queues[rows]
        while (short := processes.walk(*state, float(self.dynamics.speed_mps))) >= 0:
            b = rows.start + short
            self._queues[b], self.state["taken"][b] = self.origins[b].waypoints(_QUEUE), 0
        for b in self._traced:
            if rows.start <= b < rows.stop and (trace := self.origins[b].scenario.trace):
                now = trace.start_s + int(self.state["step"][b]) * self.dynamics.step_s
                processes.replay(trace.first, trace.time_s, trace.xy, now, self.walkers[b])

    def _user_xy(self, rows: int | slice) -> Floats:
        walkers = self.walkers[rows]
        xy = np.empty((*walkers.shape, 2))
        xy[..., 0], xy[..., 1] = walkers["x"], walkers["y"]
        return xy

    def _shadowed_gains(self) -> Floats:
        if self._stale and self._plain:
            self._shadowed, _ = inverse_square(
                as_seed(0), self._cell_xy, self._user_xy(slice(None))
            )
        elif self._stale:
            for b, origin in self.origins.items():
                gain = origin.scenario.parts.propagation.gain
                self._shadowed[b] = gain(origin.word, self._cell_xy[b], self._user_xy(b))
        self._stale = False
        return self._shadowed

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_networks": {}}


class World:
    """The course of `make_network(scenario, seed)` under `dynamics`.

    Attributes:
        step: How many times it has advanced.
        bounds: [[xmin, ymin], [xmax, ymax]] of the area that users stay in.
        expected_weighted_demand: The expected `weight @ demand` of a step.
    """

    def __init__(self, scenario: ScenarioLike, seed: int, dynamics: Dynamics | None = None) -> None:
        if dynamics is None:
            dynamics = Dynamics()
        if not isinstance(dynamics, Dynamics):
            raise ValueError(f"dynamics must be a Dynamics, not {type(dynamics).__name__}")
        self.scenario, self.dynamics, self.step = make_scenario(scenario), dynamics, 0
        self._worlds = Worlds(1, self.scenario, dynamics)
        origin = self._worlds.begin(0, self.scenario, seed)
        self.bounds = origin.bounds
        self.expected_weighted_demand = expected_weighted_demand(origin, dynamics)

    def advance(self) -> None:
        """Let one step of time pass."""
        self.step += 1
        self._worlds.advance()

    @property
    def velocity(self) -> Floats:
        """(N, 2) in m/s: towards each user's next waypoint, or its next sample of a trace."""
        walkers = self._worlds.walkers[0]
        return np.stack([walkers["velocity_x"], walkers["velocity_y"]], axis=1)

    @property
    def network(self) -> Network:
        """The network of this step. Later steps leave it as it is."""
        return self._worlds.network(0)


def expected_weighted_demand(origin: Origin, dynamics: Dynamics) -> float:
    """Of a step. On a trace, each user counts for the share of the time that it is there."""
    weight, trace = origin.static.weight, origin.scenario.trace
    if trace is not None:
        stay = trace.time_s[trace.first[1:] - 1] - trace.time_s[trace.first[:-1]]
        weight = weight * (stay + dynamics.step_s) / (trace.end_s - trace.start_s + dynamics.step_s)
    return dynamics.on_share * float(weight @ origin.static.demand)
