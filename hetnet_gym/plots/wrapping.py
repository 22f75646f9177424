"""Links that leave a map at one edge and come back at another."""

import math

import numpy as np

from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import Floats

_SAMPLE = 100  # the users whose gains are looked at
_CLEARLY = 10.0  # the logarithm of a ratio of likelihoods


def wrap_shifts(network: Network) -> Floats | None:
    """The (7, 2) shifts to a cell's images, if the network has wrap-around.

    A network does not say so. It shows in sites that fill a hexagonal grid, and in gains that
    follow the distance to the nearest image clearly better than that to the cell itself.
    """
    if network.cell_xy is None or network.user_xy is None:
        return None
    is_main = np.array(network.tier or [""] * network.n_cells) == "macro"
    if network.azimuth_deg is not None:
        is_main |= ~np.isnan(network.azimuth_deg)
    cell_xy, user_xy = network.cell_xy, network.user_xy[:_SAMPLE]
    shifts = _tiling(np.unique(cell_xy[is_main] if is_main.any() else cell_xy, axis=0))
    if shifts is None:
        return None
    distance = np.linalg.norm(user_xy - (cell_xy + shifts[:, None])[:, :, None], axis=3)
    gain = _pattern(np.atleast_3d(network.gain)[:, :_SAMPLE].mean(axis=2))
    wrapped, plain = (-np.sum(gain * _pattern(1 + d)) for d in (distance.min(0), distance[0]))
    left = 1e-9 + 1 - np.maximum([wrapped, plain], 0) ** 2  # the share of variance unexplained
    freedom = (gain.shape[0] - 1) * (gain.shape[1] - 1)
    return shifts if freedom / 2 * np.log(left[1] / left[0]) > _CLEARLY else None


def link_lines(cell_xy: Floats, user_xy: Floats, shifts: Floats | None) -> list[Floats]:
    """A line from each user's cell to the user. One that wraps is two, with NaN between."""
    lines = list(np.stack([cell_xy, user_xy], axis=1))
    if shifts is not None:
        nearest = np.linalg.norm(user_xy - cell_xy - shifts[:, None], axis=2).argmin(axis=0)
        for j in np.flatnonzero(nearest):
            cell, user, shift = cell_xy[j], user_xy[j], shifts[nearest[j]]
            lines[j] = np.array([cell, user - shift, (np.nan, np.nan), cell + shift, user])
    return lines


def _tiling(sites: Floats) -> Floats | None:
    """The shifts by which copies surround these sites, if they lie on a grid at the origin."""
    z = sites @ [1, 1j]
    if len(z) < 3 or np.abs(z).min() > 0:
        return None
    turns = np.exp(1j * np.pi / 3 * np.arange(6))
    spacing = np.partition(np.abs(z), 1)[1]
    rings = math.isqrt(len(z) // 3)
    step = (1 if len(z) == 3 else rings + 1) + rings * turns[1]
    rows = (z / spacing * turns[:, None]).imag / turns[1].imag  # of the grid, in each direction
    if not np.allclose(rows, rows.round()) or round(abs(step) ** 2) != len(z):
        return None
    shifts = spacing * np.r_[0, step * turns]
    return np.column_stack([shifts.real, shifts.imag])


def _pattern(values: Floats) -> Floats:
    """Logarithms without each cell's and each user's own level, scaled to a length of 1."""
    logs = np.log(np.maximum(values, 1e-300))
    logs -= logs.mean(axis=0)
    logs -= logs.mean(axis=1, keepdims=True)
    return logs / max(float(np.linalg.norm(logs)), 1e-9)
