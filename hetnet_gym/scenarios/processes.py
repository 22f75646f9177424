"""What changes in a world: positions, fading and demands. Each has its own random stream."""

import math

import numpy as np

from hetnet_gym._jit import kernel
from hetnet_gym.model.tables import Floats
from hetnet_gym.scenarios import streams
from hetnet_gym.scenarios.draw import fading_power
from hetnet_gym.scenarios.dynamics import Dynamics
from hetnet_gym.scenarios.placement import Area
from hetnet_gym.scenarios.streams import Seeds, bits, uniform, unit

_WAYPOINT_BATCH = 256
_MOST_CROSSINGS = 100


class Movement:
    """Random waypoint: each user goes straight to a random point of the area, then to the next."""

    def __init__(self, area: Area, seed: Seeds, stride: float, user_xy: Floats) -> None:
        self.xy = user_xy.copy()
        self._area, self._seed, self._stride = area, seed, stride
        corners = np.vstack([area.bounds, user_xy])
        self.bounds = np.array([corners.min(axis=0), corners.max(axis=0)])
        self._n_drawn = 0
        self._waypoint = self._draw(len(user_xy))
        self._queue = self._draw(_WAYPOINT_BATCH)
        if stride > _MOST_CROSSINGS * np.ptp(area.bounds, axis=0).max():
            raise ValueError(
                f"speed_mps * step_s is {stride:g} m, which crosses the scenario's area "
                f"over {_MOST_CROSSINGS} times in a step"
            )

    def _draw(self, count: int) -> Floats:
        random = uniform(self._seed, streams.WAYPOINTS + 2 * self._n_drawn, count, 2)
        self._n_drawn += count
        return self._area.points(random)

    @property
    def heading(self) -> Floats:
        """(N, 2) unit vectors."""
        ahead = self._waypoint - self.xy
        length = np.hypot(ahead[:, :1], ahead[:, 1:])
        return ahead / np.where(length > 0, length, 1.0)

    def advance(self) -> None:
        to_go = np.full(len(self.xy), self._stride)
        while (taken := _walk(self.xy, self._waypoint, to_go, self._queue)) < 0:
            self._queue = self._draw(_WAYPOINT_BATCH)
        self._queue = self._queue[taken:]


@kernel
def _walk(xy: Floats, waypoint: Floats, to_go: Floats, queue: Floats) -> int:
    """Spend `to_go`. Returns how many waypoints it took from `queue`, or -1 if it needs more."""
    taken = 0
    for user in range(len(xy)):
        while to_go[user] > 0:
            east, north = waypoint[user, 0] - xy[user, 0], waypoint[user, 1] - xy[user, 1]
            distance = math.sqrt(east * east + north * north)
            if distance > to_go[user]:
                xy[user, 0] += east * to_go[user] / distance
                xy[user, 1] += north * to_go[user] / distance
                to_go[user] = 0.0
            elif taken == len(queue):
                return -1
            else:
                to_go[user] -= distance
                for axis in range(2):
                    xy[user, axis] = waypoint[user, axis]
                    waypoint[user, axis] = queue[taken, axis]
                taken += 1
    return taken


class Fading:
    """Rayleigh fading whose complex amplitude is a first-order autoregression.

    It starts from the fading of the static network. A correlation of 1 keeps that.
    """

    def __init__(self, seed: Seeds, shape: tuple[int, ...], correlation: float) -> None:
        self.power = fading_power(seed, shape)
        self._seed, self._correlation = seed.ravel(), correlation
        if correlation < 1:
            # Noise is the same in every direction, so any first phase gives the same powers.
            self._amplitude = np.zeros((self.power.size, 2))
            np.sqrt(self.power.ravel(), out=self._amplitude[:, 0])

    def advance(self, step: int) -> None:
        if self._correlation < 1:
            _fade(self._seed, step, self._correlation, self._amplitude, self.power.reshape(-1))


@kernel
def _fade(seed: Seeds, step: int, correlation: float, amplitude: Floats, power: Floats) -> None:
    key = bits(bits(seed[0], 0), streams.FADING_CHANGE + step)
    index = 0
    for link in range(len(power)):
        # Marsaglia's polar method: a point of the unit disc gives two normal numbers.
        x = y = 0.0
        square = 1.0
        while square >= 1.0:
            x, y = 2 * unit(key, index) - 1, 2 * unit(key, index + 1) - 1
            square = x * x + y * y
            index += 2
        scale = math.sqrt((correlation * correlation - 1) * math.log(square) / square)
        real = correlation * amplitude[link, 0] + scale * x
        imaginary = correlation * amplitude[link, 1] + scale * y
        amplitude[link, 0], amplitude[link, 1] = real, imaginary
        power[link] = real * real + imaginary * imaginary


class Activity:
    """Which demands are on: a two-state Markov process for each user, stationary from the start."""

    def __init__(self, seed: Seeds, n_users: int, dynamics: Dynamics) -> None:
        self.on = uniform(seed, streams.ACTIVITY, n_users) < dynamics.on_share
        self._seed = seed
        self._switch_on = dynamics.on_share * (1 - dynamics.demand_correlation)
        self._stay_on = self._switch_on + dynamics.demand_correlation

    def advance(self, step: int) -> None:
        random = uniform(self._seed, streams.ACTIVITY + step * len(self.on), len(self.on))
        self.on = random < np.where(self.on, self._stay_on, self._switch_on)
