"""A network that changes in time, on a course that depends on the seed alone."""

from typing import Any

import numpy as np

from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import Floats, Tables
from hetnet_gym.scenarios.catalogue import ScenarioLike, make_scenario
from hetnet_gym.scenarios.draw import make_network
from hetnet_gym.scenarios.dynamics import Dynamics
from hetnet_gym.scenarios.processes import Activity, Fading, Movement
from hetnet_gym.scenarios.streams import as_seed

__all__ = ["Dynamics", "World"]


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
        self.scenario = make_scenario(scenario)
        self.dynamics = dynamics
        self.step = 0
        self._seed = as_seed(seed)
        self._static = static = make_network(self.scenario, seed)
        assert static.cell_xy is not None
        assert static.user_xy is not None
        self._cell_xy = static.cell_xy
        parts = self.scenario.parts
        area = parts.placement.area(static.cell_xy, static.user_xy)
        self._movement = Movement(area, self._seed, dynamics.stride_m, static.user_xy)
        self.bounds = self._movement.bounds
        self._fading = None
        if dynamics.fading:
            correlation = dynamics.amplitude_correlation(parts.frequency_hz)
            self._fading = Fading(self._seed, static.gain.shape, correlation)
        elif self.scenario.selective_fading:
            self._fading = Fading(self._seed, static.gain.shape, 1.0)
        self._activity = Activity(self._seed, static.n_users, dynamics)
        self.expected_weighted_demand = dynamics.on_share * float(static.weight @ static.demand)
        self._shadowed: Floats | None = None if self.scenario.selective_fading else static.gain
        self._network: Network | None = None

    def advance(self) -> None:
        """Let one step of time pass."""
        self.step += 1
        self._network = None
        if self.dynamics.stride_m > 0:
            self._movement.advance()
            self._shadowed = None
        if self._fading is not None:
            self._fading.advance(self.step)
        self._activity.advance(self.step)

    @property
    def velocity(self) -> Floats:
        """(N, 2) in m/s: each user's speed, towards its next waypoint."""
        return self._movement.heading * float(self.dynamics.speed_mps)

    @property
    def network(self) -> Network:
        """The network of this step. Later steps leave it as it is."""
        if self._network is None:
            user_xy = self._movement.xy.copy()
            if self._shadowed is None:
                propagation = self.scenario.parts.propagation
                self._shadowed = propagation.gain(self._seed, self._cell_xy, user_xy)
            gain = self._shadowed
            if self._fading is not None:
                power = self._fading.power
                gain = (gain[:, :, None] if power.ndim == 3 else gain) * power
            demand = self._static.demand * self._activity.on
            self._network = _changed(self._static, np.ascontiguousarray(gain), demand, user_xy)
        return self._network

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_network": None}


def _changed(network: Network, gain: Floats, demand: Floats, user_xy: Floats) -> Network:
    """A copy with other values, which are trusted. It shares the rest, its tables' rest too."""
    for array in (gain, demand, user_xy):
        array.setflags(write=False)
    old = network._tables
    over_noise = np.divide(gain.T, network.noise, order="C").reshape(old.gain.shape)
    users = old.users.repeat(1, axis=0)  # several times as fast as copy(), for records
    users["demand"], users["x"], users["y"] = demand, user_xy[:, 0], user_xy[:, 1]
    changed = object.__new__(Network)
    vars(changed).update(
        vars(network),
        gain=gain,
        demand=demand,
        user_xy=user_xy,
        _tables=Tables(over_noise, old.cells, users, old.allowed),
    )
    return changed
