"""A network: cells, users and what lies between them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hetnet_gym._checks import as_array, integer, number, real_array, require_shape
from hetnet_gym.model.limits import check_size
from hetnet_gym.model.tables import Bools, Floats, Tables, empty_tables

# Far above any radio link, and low enough that the solvers can square it.
MAX_SNR = 1e30


def same_fields(first: Any, second: Any) -> bool:
    """Whether two dataclasses of arrays hold the same values."""
    return all(
        np.array_equal(getattr(first, field.name), getattr(second, field.name))
        for field in fields(first)
    )


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Network:
    """M cells, N users and, in OFDMA, K subchannels. Validated once, then read-only.

    `dataclasses.replace(network, demand=...)` gives a changed copy.

    Args:
        gain: (M, N) linear power gains, or (M, N, K) if they differ by subchannel.
        noise: Noise power on one subchannel, in the unit of `max_power`.
        max_power: (M,) each cell's total transmit power.
        demand: (N,) bit/s/Hz.
        backhaul: (M,) bit/s/Hz; `inf` or None, as a whole or for one cell, is unlimited.
        n_channels: K for OFDMA, None for CDMA.
        allowed_channels: (M, K) bool; by default all.
        weight: (N,) the cost of each user's slack, w of (9); by default ones.
        power_weight: The cost of a unit of power.
        sinr_scale: v of (1).
        cell_xy: (M, 2) positions, for pictures and observations.
        user_xy: (N, 2) positions.
        tier: (M,) names, such as "macro", "micro", "pico" and "femto".
    """

    gain: Floats
    noise: float
    max_power: Floats
    demand: Floats
    backhaul: Floats
    n_channels: int | None
    allowed_channels: Bools | None
    weight: Floats
    power_weight: float
    sinr_scale: float
    cell_xy: Floats | None
    user_xy: Floats | None
    tier: tuple[str, ...] | None

    def __init__(
        self,
        gain: ArrayLike,
        noise: float,
        max_power: ArrayLike,
        demand: ArrayLike,
        backhaul: ArrayLike | Sequence[float | None] | None = None,
        n_channels: int | None = None,
        allowed_channels: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        power_weight: float = 0.01,
        sinr_scale: float = 1.0,
        cell_xy: ArrayLike | None = None,
        user_xy: ArrayLike | None = None,
        tier: Sequence[str] | None = None,
    ) -> None:
        if n_channels is not None:
            n_channels = integer("n_channels", n_channels)
        gain = _gain(gain, n_channels)
        m, n = gain.shape[:2]
        vars(self).update(
            gain=gain,
            noise=number("noise", noise, positive=True),
            max_power=real_array("max_power", max_power, (m,)),
            demand=real_array("demand", demand, (n,)),
            backhaul=_backhaul(backhaul, m),
            n_channels=n_channels,
            allowed_channels=_allowed_channels(allowed_channels, m, n_channels),
            weight=real_array("weight", np.ones(n) if weight is None else weight, (n,)),
            power_weight=number("power_weight", power_weight),
            sinr_scale=number("sinr_scale", sinr_scale, positive=True),
            cell_xy=_positions("cell_xy", cell_xy, m),
            user_xy=_positions("user_xy", user_xy, n),
            tier=_tier(tier, m),
        )
        if float(gain.max()) / self.noise * max(float(self.max_power.max()), 1.0) > MAX_SNR:
            raise ValueError(f"gain * max_power / noise is above {MAX_SNR:g}; check their units")

    @property
    def n_cells(self) -> int:
        return int(self.gain.shape[0])

    @property
    def n_users(self) -> int:
        return int(self.gain.shape[1])

    @cached_property
    def _tables(self) -> Tables:
        """This network as a batch of one, for compiled code, which never writes to it."""
        gain = np.atleast_3d(self.gain).T
        tables = empty_tables(1, self.n_cells, self.n_users, self.n_channels or 1, len(gain))
        np.divide(gain, self.noise, out=tables.gain[0])
        for name in ("max_power", "backhaul", "power_weight"):
            tables.cells[name] = getattr(self, name)
        for name in ("demand", "weight", "sinr_scale"):
            tables.users[name] = getattr(self, name)
        for records, xy in ((tables.cells, self.cell_xy), (tables.users, self.user_xy)):
            if xy is not None:
                records["x"], records["y"] = xy.T
        if self.allowed_channels is not None:
            tables.allowed[0] = self.allowed_channels
        return tables

    def __eq__(self, other: object) -> bool:
        return same_fields(self, other) if isinstance(other, Network) else NotImplemented

    def __hash__(self) -> int:
        return hash((self.gain.shape, self.noise, float(self.demand.sum())))

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, so that a copy is read-only too.
        return Network, tuple(getattr(self, field.name) for field in fields(self))

    def __repr__(self) -> str:
        access = "CDMA" if self.n_channels is None else f"{self.n_channels} subchannels"
        return f"<Network: {self.n_cells} cells, {self.n_users} users, {access}>"


def tables_of(network: Network) -> Tables:
    """The network as a batch of one, for compiled code. It is shared, so never write to it."""
    return network._tables


def require_network(network: object) -> None:
    if not isinstance(network, Network):
        raise ValueError(f"network must be a Network, not {type(network).__name__}")


def _gain(value: ArrayLike, n_channels: int | None) -> Floats:
    gain = as_array("gain", value, "iuf", "real numbers")
    if gain.ndim not in (2, 3) or gain.size == 0:
        raise ValueError(
            "gain must have shape (cells, users) or (cells, users, subchannels), "
            f"with at least one of each, not {gain.shape}"
        )
    if gain.ndim == 3 and gain.shape[2] != n_channels:
        raise ValueError(f"gain has {gain.shape[2]} subchannels, but n_channels is {n_channels}")
    check_size(gain.shape[0], gain.shape[1], n_channels, selective=gain.ndim == 3)
    return real_array("gain", gain, gain.shape)


def _backhaul(value: Any, n_cells: int) -> Floats:
    if value is None:
        value = np.full(n_cells, np.inf)
    elif isinstance(value, list | tuple):
        value = [np.inf if limit is None else limit for limit in value]
    return real_array("backhaul", value, (n_cells,), unlimited=True)


def _allowed_channels(value: object, n_cells: int, n_channels: int | None) -> Bools | None:
    if n_channels is None:
        if value is not None:
            raise ValueError("allowed_channels needs n_channels: CDMA has no subchannels")
        return None
    if value is None:
        value = np.ones((n_cells, n_channels), np.bool_)
    given = as_array("allowed_channels", value, "biu", "True or False")
    require_shape("allowed_channels", given, (n_cells, n_channels))
    allowed = given.astype(np.bool_, order="C")
    if (allowed != given).any():
        raise ValueError("allowed_channels must hold True or False, not subchannel numbers")
    if not allowed.any():
        raise ValueError("allowed_channels must allow at least one subchannel at one cell")
    allowed.setflags(write=False)
    return allowed


def _positions(name: str, value: ArrayLike | None, count: int) -> Floats | None:
    return None if value is None else real_array(name, value, (count, 2), signed=True)


def _tier(value: object, n_cells: int) -> tuple[str, ...] | None:
    if value is None:
        return None
    names = list(value) if isinstance(value, list | tuple | np.ndarray) else []
    if len(names) != n_cells or not all(isinstance(name, str) for name in names):
        raise ValueError(f"tier must hold one name for each of the {n_cells} cells")
    return tuple(map(str, names))
