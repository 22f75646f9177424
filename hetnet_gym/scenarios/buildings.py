"""Users indoors. Each keeps its floor, depth and wall wherever it goes."""

from typing import NamedTuple

import numpy as np

from hetnet_gym.model.tables import Bools, Floats
from hetnet_gym.scenarios import path_loss, streams
from hetnet_gym.scenarios.geometry import choose
from hetnet_gym.scenarios.streams import Seeds, uniform

_FEWEST_FLOORS, _MOST_FLOORS = 4, 8
_FLOOR_HEIGHT_M = 3.0
_DEEPEST_M = 25.0
_LOSS_PER_METRE_DB = 0.5
_DRAWS = 8  # for each user


class Indoors(NamedTuple):
    """Of (N,) users, as TR 38.901 has it. All is 0 for those outdoors."""

    flags: Bools
    floor_m: Floats  # the floor's height above the ground
    depth_m: Floats
    loss_db: Floats  # of the wall and the depth, towards every site


OUTDOORS = Indoors(np.zeros(1, np.bool_), *np.zeros((3, 1)))  # any number of users


def are_indoors(seed: Seeds, users: range, share: float) -> Bools:
    flags: Bools = _draws(seed, users)[0] < share
    return flags


def draw_indoors(seed: Seeds, users: range, share: float, frequency_hz: float) -> Indoors:
    inside, building, floor, first, second, kind, radius, turn = _draws(seed, users)
    flags = inside < share
    n_floors = _FEWEST_FLOORS + choose(building, _MOST_FLOORS - _FEWEST_FLOORS + 1)[0]
    floor_m = _FLOOR_HEIGHT_M * np.floor(floor * n_floors)
    depth_m = _DEEPEST_M * np.minimum(first, second)
    normal = np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * turn)
    low_db, high_db = (
        path_loss.wall_loss_38901_db(wall, frequency_hz) + wall.sigma_db * normal
        for wall in (path_loss.LOW_LOSS_WALL, path_loss.HIGH_LOSS_WALL)
    )
    loss_db = np.where(kind < 0.5, low_db, high_db) + _LOSS_PER_METRE_DB * depth_m
    return Indoors(flags, flags * floor_m, flags * depth_m, flags * loss_db)


def _draws(seed: Seeds, users: range) -> Floats:
    return uniform(seed, streams.BUILDINGS + _DRAWS * users.start, len(users), _DRAWS).T
