"""Geometry: turning uniform random numbers into positions."""

import math

import numpy as np

from hetnet_gym.model.tables import Floats, Ints

UNIT_BOX = np.array([[0.0, 0.0], [1.0, 1.0]])
TRIES = 16  # of `off_centre`
_SMALLEST_BOX = 10.0
# Steps from a site of a hexagonal grid to its six neighbours, in order.
_NEIGHBOURS = np.array([[2, 0], [1, 1], [-1, 1], [-2, 0], [-1, -1], [1, -1]]) * [0.5, 0.75**0.5]
# Every second corner of that site's hexagon. Each two span a rhombus, a third of the hexagon.
_CORNERS = (_NEIGHBOURS[0::2] + _NEIGHBOURS[1::2]) / 3


def squared_distance(cell_xy: Floats, user_xy: Floats) -> Floats:
    """(..., M, N) from positions of shape (..., M, 2) and (..., N, 2)."""
    east = cell_xy[..., 0, None] - user_xy[..., None, :, 0]
    north = cell_xy[..., 1, None] - user_xy[..., None, :, 1]
    east *= east
    north *= north
    east += north
    return east


def in_bounding_box(random: Floats, xy: Floats) -> Floats:
    """Uniform points of the smallest box around `xy`, which is widened if it is nearly flat."""
    low, high = xy.min(axis=0), xy.max(axis=0)
    points: Floats = (low + high) / 2 + (random - 0.5) * np.maximum(high - low, _SMALLEST_BOX)
    return points


def hexagonal_grid(count: int) -> Floats:
    """The first sites of a grid of spacing 1, ring by ring from the origin."""
    sites = [np.zeros(2)]
    for ring in range(1, math.isqrt(count) + 1):
        for side in range(6):
            along = _NEIGHBOURS[(side + 2) % 6]
            sites += [ring * _NEIGHBOURS[side] + step * along for step in range(ring)]
    return np.array(sites[:count])


def wrap_shifts(n_sites: int) -> Floats:
    """No shift, and the six by which copies of `hexagonal_grid(n_sites)` surround it."""
    rings = math.isqrt(n_sites // 3)
    if n_sites not in (3, 3 * rings * (rings + 1) + 1):
        raise ValueError(
            "wrap_around needs 3, 7, 19, 37 or another number of sites that fills whole rings, "
            f"not {n_sites}; change n_cells, or set wrap_around to False"
        )
    along = 1 if n_sites == 3 else rings + 1
    return np.vstack([[0.0, 0.0], along * _NEIGHBOURS + rings * np.roll(_NEIGHBOURS, -1, axis=0)])


def choose(random: Floats, count: int) -> tuple[Ints, Floats]:
    """A uniform choice among `count`, and what is left of each number, which is uniform again."""
    rest, index = np.modf(random * count)
    return index.astype(np.int64), rest


def in_hexagons(random: Floats, centres: Floats, spacing: float) -> Floats:
    """Points that are uniform in the hexagon around a random one of `centres`."""
    centre, rest = choose(random[:, 0], len(centres))
    rhombus, first = choose(rest, 3)
    offset = first[:, None] * _CORNERS[rhombus] + random[:, 1:] * _CORNERS[(rhombus + 1) % 3]
    points: Floats = centres[centre] + spacing * offset
    return points


def off_centre(random: Floats, spacing: float, nearest: float) -> Floats:
    """Points of the hexagon at the origin: for each, the first try that is `nearest` or more out.

    `random` is (points, TRIES, 2). Should all tries fail, the first is pushed out that far.
    """
    tries = in_hexagons(random.reshape(-1, 2), np.zeros((1, 2)), spacing).reshape(random.shape)
    radius = np.hypot(tries[..., 0], tries[..., 1])
    taken = np.arange(len(tries)), (radius >= nearest).argmax(axis=1)
    points: Floats = tries[taken] * np.maximum(nearest / radius[taken], 1.0)[:, None]
    return points


def box_around_hexagons(centres: Floats, spacing: float) -> Floats:
    """Its lowest and its highest corner."""
    reach = spacing * np.abs(_CORNERS).max(axis=0)
    return np.array([centres.min(axis=0) - reach, centres.max(axis=0) + reach])


def in_ring(turn: Floats, area: Floats, inner: float, outer: Floats | float) -> Floats:
    """Points that are uniform between two radii, from two arrays of uniform numbers."""
    radius = np.sqrt(inner**2 + area * (outer**2 - inner**2))
    return np.stack([radius * np.cos(2 * np.pi * turn), radius * np.sin(2 * np.pi * turn)], axis=1)
