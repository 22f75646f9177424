"""Propagation: from positions to gains, by a model of path loss and its shadowing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hetnet_gym._checks import real_array
from hetnet_gym.model.tables import Floats, Ints
from hetnet_gym.scenarios import path_loss, streams
from hetnet_gym.scenarios.antennas import Antennas
from hetnet_gym.scenarios.buildings import OUTDOORS, are_indoors, draw_indoors
from hetnet_gym.scenarios.cells import Cells
from hetnet_gym.scenarios.geometry import squared_distance
from hetnet_gym.scenarios.placement import HOME_RADIUS_M
from hetnet_gym.scenarios.settings import first_given
from hetnet_gym.scenarios.shadowing import normal_field, uniform_field
from hetnet_gym.scenarios.streams import Seeds

PropagationFunction = Callable[[Floats, Floats, NDArray[np.str_]], ArrayLike]

# Gains are computed this many at a time, which keeps the temporary arrays small.
CHUNK = 1 << 18


class PathLoss(Protocol):
    def __call__(
        self, seed: Seeds, cell_xy: Floats, user_xy: Floats, first: int = 0
    ) -> tuple[Floats, Floats | None]:
        """The (M, N) gains without shadowing, and the model's own sigma of shadowing, in dB.

        The users are those of the network from number `first` on.
        """


def inverse_square(
    seed: Seeds, cell_xy: Floats, user_xy: Floats, first: int = 0
) -> tuple[Floats, None]:
    """The paper's scenarios. It takes a batch of positions too."""
    squared = squared_distance(cell_xy, user_xy)
    return np.reciprocal(np.maximum(squared, 1.0, out=squared), out=squared), None


def unit_gain(seed: Seeds, cell_xy: Floats, user_xy: Floats, first: int = 0) -> tuple[Floats, None]:
    """No path loss at all. It takes a batch of positions too."""
    return np.ones((*cell_xy.shape[:-1], user_xy.shape[-2])), None


class Tr36814:
    """Macro, pico and indoor femto cells. A user indoors is behind one wall of its own."""

    def __init__(
        self, cells: Cells, antennas: Antennas, wall_loss_db: float, indoor_share: float = 1.0
    ) -> None:
        self.tier: Any = path_loss.Tier36814(
            *_columns([path_loss.TIERS_36814[kind] for kind in cells.kinds])
        )
        self.is_femto = cells.are("femto")[:, None]
        self.antennas, self.wall_loss_db, self.indoor_share = antennas, wall_loss_db, indoor_share

    def __call__(
        self, seed: Seeds, cell_xy: Floats, user_xy: Floats, first: int = 0
    ) -> tuple[Floats, Floats]:
        distance, antenna_dbi = self.antennas.towards(cell_xy, user_xy, path_loss.USER_HEIGHT_M)
        # A femto cell's signal leaves its own home too, unless the user is in that home.
        walls = np.where(self.is_femto, 2 * (distance > HOME_RADIUS_M), 1)
        if self.indoor_share < 1:
            indoors = are_indoors(seed, range(first, first + len(user_xy)), self.indoor_share)
            walls = np.where(indoors, walls, self.is_femto)
        loss_db = path_loss.loss_36814_db(self.tier, distance) + walls * self.wall_loss_db
        return path_loss.from_db(antenna_dbi - loss_db), self.tier.shadowing_db


class Tr38901:
    """UMa for macro cells and UMi street canyon for all others."""

    def __init__(
        self,
        cells: Cells,
        antennas: Antennas,
        *,
        wall_loss_db: float,
        frequency_hz: float,
        user_height_m: float,
        sight_distance_m: float,
        indoor_share: float,
    ) -> None:
        heights_m: Any = antennas.height_m
        rows = [path_loss.UMA if kind == "macro" else path_loss.UMI for kind in cells.kinds]
        self.model = path_loss.Model38901(*_columns(rows))._replace(cell_height_m=heights_m)
        self.site, self.antennas, self.frequency_hz = cells.site, antennas, frequency_hz
        self.wall_loss_db, self.indoor_share = wall_loss_db, indoor_share
        self.user_height_m, self.sight_distance_m = user_height_m, sight_distance_m

    def __call__(
        self, seed: Seeds, cell_xy: Floats, user_xy: Floats, first: int = 0
    ) -> tuple[Floats, Floats]:
        model, users = self.model, range(first, first + len(user_xy))
        height_m: Floats | float = self.user_height_m
        indoors = OUTDOORS
        if self.indoor_share > 0:
            indoors = draw_indoors(seed, users, self.indoor_share, self.frequency_hz)
            height_m = np.where(indoors.flags, indoors.floor_m + path_loss.USER_HEIGHT_M, height_m)
        distance, antenna_dbi = self.antennas.towards(cell_xy, user_xy, height_m)
        chance = uniform_field(
            seed, streams.LINE_OF_SIGHT, len(cell_xy), user_xy, self.sight_distance_m
        )
        outside_m = distance - indoors.depth_m
        in_sight = chance[self.site] <= path_loss.line_of_sight_probability(
            model, outside_m, height_m
        )
        loss_db = path_loss.loss_38901_db(model, distance, in_sight, self.frequency_hz, height_m)
        sigma_db = np.where(in_sight, model.los_shadowing_db, model.nlos_shadowing_db)
        gain = path_loss.from_db(antenna_dbi - self.wall_loss_db - indoors.loss_db - loss_db)
        return gain, np.where(indoors.flags, path_loss.INDOOR_SHADOWING_DB, sigma_db)


@dataclass(frozen=True)
class OwnPathLoss:
    """A user's function."""

    function: PropagationFunction
    tiers: tuple[str, ...]

    def __call__(
        self, seed: Seeds, cell_xy: Floats, user_xy: Floats, first: int = 0
    ) -> tuple[Floats, None]:
        own = self.function(cell_xy.copy(), user_xy.copy(), np.array(self.tiers))
        return real_array("propagation's gain", own, (len(cell_xy), len(user_xy))), None


@dataclass(frozen=True)
class Propagation:
    """Gains without fading: a function of the seed and the positions."""

    path_loss: PathLoss
    sigma_db: Floats | None  # (M, 1); NaN, or None for all, where the model's own holds
    distance_m: float  # over which shadowing decorrelates
    shadowing_of: Ints | None = None  # for each cell, the cell whose field it shares

    def gain(self, seed: Seeds, cell_xy: Floats, user_xy: Floats) -> Floats:
        """(M, N). A user's function is given all users at once."""
        step = CHUNK // len(cell_xy)
        if len(user_xy) <= step or isinstance(self.path_loss, OwnPathLoss):
            return self._shadowed(seed, cell_xy, user_xy, 0)
        gain = np.empty((len(cell_xy), len(user_xy)))
        for start in range(0, len(user_xy), step):
            users = slice(start, start + step)
            gain[:, users] = self._shadowed(seed, cell_xy, user_xy[users], start)
        return gain

    def _shadowed(self, seed: Seeds, cell_xy: Floats, user_xy: Floats, first: int) -> Floats:
        gain, sigma_db = self.path_loss(seed, cell_xy, user_xy, first)
        if self.sigma_db is not None:
            sigma_db = first_given(self.sigma_db, sigma_db, 0.0)
        if sigma_db is None:
            return gain
        normal = normal_field(seed, streams.SHADOWING, len(cell_xy), user_xy, self.distance_m)
        if self.shadowing_of is not None:
            normal = normal[self.shadowing_of]
        return gain * path_loss.from_db(sigma_db * normal)


def _columns(rows: Sequence[tuple[float, ...]]) -> Any:
    """A table's rows for the cells, as one (M, 1) array for each of its columns."""
    return np.array(rows, np.float64).T[:, :, None]
