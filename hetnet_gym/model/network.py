"""A network: cells, users and what lies between them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hetnet_gym._checks import as_array, integer, number, real_array, require_shape
from hetnet_gym.model.limits import check_size
from hetnet_gym.model.tables import Bools, Floats, Tables, empty_tables

# Far above any radio link, and low enough that the solvers can square it.
MAX_SNR = 1e30
OPTIONAL = {"azimuth_deg", "wrap_xy", "allowed_cells"}
_EVERY_CELL = np.ones((), np.bool_)


def same_fields(first: Any, second: Any) -> bool:
    """Whether two dataclasses of arrays hold the same values."""
    pairs = ((getattr(first, one.name), getattr(second, one.name)) for one in fields(first))
    return all(np.array_equal(a, b, equal_nan=_is_real(a) and _is_real(b)) for a, b in pairs)


def _is_real(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "f"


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
        allowed_cells: (M, N) bool: which cells may serve each user; by default all.
        azimuth_deg: (M,) where each sector faces, clockwise from north, for pictures; NaN for a
            cell that is no sector.
        wrap_xy: (6, 2) under wrap-around, the shifts from a cell to its images, for pictures.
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
    azimuth_deg: Floats | None
    wrap_xy: Floats | None
    allowed_cells: Bools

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
        allowed_cells: ArrayLike | None = None,
        *,
        azimuth_deg: ArrayLike | None = None,
        wrap_xy: ArrayLike | None = None,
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
            azimuth_deg=_azimuth(azimuth_deg, m),
            wrap_xy=_positions("wrap_xy", wrap_xy, 6),
        )
        vars(self)["allowed_cells"] = _allowed_cells(allowed_cells, (m, n), self.allowed_channels)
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
        tables.allowed_cells[0] = self.allowed_cells.T
        return tables

    def __eq__(self, other: object) -> bool:
        return same_fields(self, other) if isinstance(other, Network) else NotImplemented

    def __hash__(self) -> int:
        return hash((self.gain.shape, self.noise, float(self.demand.sum())))

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, so that a copy is read-only too.
        return partial(Network, **given_fields(self)), ()

    def __repr__(self) -> str:
        access = "CDMA" if self.n_channels is None else f"{self.n_channels} subchannels"
        return f"<Network: {self.n_cells} cells, {self.n_users} users, {access}>"


def tables_of(network: Network) -> Tables:
    """The network as a batch of one, for compiled code. It is shared, so never write to it."""
    return network._tables


def with_values(network: Network, **values: Floats) -> Network:
    """A quick copy with another `gain`, `demand`, `weight` or `user_xy`, which are trusted."""
    old = network._tables
    gain, users = old.gain, old.users.repeat(1, axis=0)  # for records, quicker than copy()
    for name, array in values.items():
        array.setflags(write=False)
        if name == "gain":
            gain = np.divide(array.T, network.noise, order="C").reshape(gain.shape)
        elif name == "user_xy":
            users["x"], users["y"] = array[:, 0], array[:, 1]
        else:
            users[name] = array
    changed = object.__new__(Network)
    tables = Tables(gain, old.cells, users, old.allowed, old.allowed_cells)
    vars(changed).update(vars(network), **values, _tables=tables)
    return changed


def as_cdma(network: Network, gain: Floats) -> Network:
    """A quick copy without subchannels, with (M, N) gains that are trusted."""
    flat, allowed = object.__new__(Network), np.ones((1, network.n_cells, 1), np.bool_)
    tables = network._tables._replace(gain=network._tables.gain[:, :1], allowed=allowed)
    vars(flat).update(vars(network), n_channels=None, allowed_channels=None, _tables=tables)
    return with_values(flat, gain=gain)


def given_fields(network: Network) -> dict[str, Any]:
    """Its fields, but for those of OPTIONAL that are as by default."""
    found = {field.name: getattr(network, field.name) for field in fields(network)}
    return {
        name: value
        for name, value in found.items()
        if not (name in OPTIONAL and (value is None or _is_unrestricted(value)))
    }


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
    allowed = _flags("allowed_channels", value, (n_cells, n_channels), "subchannel")
    if not allowed.any():
        raise ValueError("allowed_channels must allow at least one subchannel at one cell")
    return allowed


def _allowed_cells(value: object, shape: tuple[int, int], channels: Bools | None) -> Bools:
    """The default takes no memory, and fits any size, so `replace` can change a network's size."""
    if value is not None and not _is_unrestricted(value):
        allowed = _flags("allowed_cells", value, shape, "cell")
        usable = allowed if channels is None else allowed[channels.any(axis=1)]
        for j in np.flatnonzero(~usable.any(axis=0)):
            kind = "only cells without a subchannel" if allowed[:, j].any() else "no cell"
            raise ValueError(f"allowed_cells gives user {j} {kind}; every user needs one")
        if not allowed.all():
            return allowed
    return np.broadcast_to(_EVERY_CELL, shape)


def _is_unrestricted(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.base is _EVERY_CELL


def _flags(name: str, value: object, shape: tuple[int, int], of: str) -> Bools:
    given = as_array(name, value, "biu", "True or False")
    require_shape(name, given, shape)
    flags = given.astype(np.bool_, order="C")
    if (flags != given).any():
        raise ValueError(f"{name} must hold True or False, not {of} numbers")
    flags.setflags(write=False)
    return flags


def _azimuth(value: ArrayLike | None, n_cells: int) -> Floats | None:
    if value is None:
        return None
    given = as_array("azimuth_deg", value, "iuf", "real numbers").astype(np.float64)
    real_array("azimuth_deg", np.where(np.isnan(given), 0.0, given), (n_cells,), signed=True)
    given.setflags(write=False)
    return given


def _positions(name: str, value: ArrayLike | None, count: int) -> Floats | None:
    return None if value is None else real_array(name, value, (count, 2), signed=True)


def _tier(value: object, n_cells: int) -> tuple[str, ...] | None:
    if value is None:
        return None
    names = list(value) if isinstance(value, list | tuple | np.ndarray) else []
    if len(names) != n_cells or not all(isinstance(name, str) for name in names):
        raise ValueError(f"tier must hold one name for each of the {n_cells} cells")
    return tuple(map(str, names))
