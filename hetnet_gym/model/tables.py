"""Networks and their state as the plain arrays that compiled code takes.

Every array has a leading axis over networks, so that one kernel serves a single network (a batch
of one) and a vector environment alike. CDMA is laid out as one subchannel, numbered 0.
"""

from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from hetnet_gym._jit import record_type

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[Any]
Record: TypeAlias = Any  # one element of Records
Floats32 = NDArray[np.float32]
# `first` and `users`: group g is users[first[g]:first[g + 1]]
Groups: TypeAlias = tuple[Ints, Ints]
Real = TypeVar("Real", float, Floats)

CELL = record_type([(name, "f8") for name in ("max_power", "backhaul", "power_weight", "x", "y")])
USER = record_type([(name, "f8") for name in ("demand", "weight", "sinr_scale", "x", "y")])
LINK = record_type(
    [
        ("cell", "i8"),
        ("channel", "i8"),
        ("power", "f8"),
        ("rate", "f8"),
        ("heard", "f8"),  # interference at the user, over noise
        ("harm", "f8"),  # what a unit of its power costs users who are not solved with it
        ("loss", "f8"),  # what a unit of interference costs it, as the last solve found
        ("solved_cell", "i8"),  # the choice that `power` was found for; -1 before the first solve
        ("solved_channel", "i8"),
        ("due", "?"),  # whether "fast" is to solve around it, even if it has not moved
    ]
)
SCORE = record_type([("objective", "f8"), ("throughput", "f8")])


class Tables(NamedTuple):
    """B networks of M cells, N users and K subchannels."""

    gain: Floats  # (B, L, N, M) over noise; L is K where gains differ by subchannel, else 1
    cells: Records  # (B, M) of CELL
    users: Records  # (B, N) of USER
    allowed: Bools  # (B, M, K)
    allowed_cells: Bools  # (B, N, M)

    def rows(self, rows: slice) -> "Tables":
        """A view of some of the networks."""
        return Tables._make([table[rows] for table in self])


class Solved(NamedTuple):
    """One network of a batch, with its links."""

    gain: Floats  # (L, N, M)
    cells: Records
    users: Records
    links: Records


def empty_tables(size: int, n_cells: int, n_users: int, n_channels: int, layers: int) -> Tables:
    """Zeroed tables for `size` networks, with every cell and subchannel allowed."""
    return Tables(
        np.zeros((size, layers, n_users, n_cells)),
        np.zeros((size, n_cells), CELL),
        np.zeros((size, n_users), USER),
        np.ones((size, n_cells, n_channels), np.bool_),
        np.ones((size, n_users, n_cells), np.bool_),
    )
