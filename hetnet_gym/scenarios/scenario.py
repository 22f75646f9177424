"""A recipe for drawing networks. The base class is the paper's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import cycle, islice
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hetnet_gym._checks import integer, number, real_array
from hetnet_gym.model.limits import check_size
from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import Floats
from hetnet_gym.scenarios import streams
from hetnet_gym.scenarios.placement import UNIT_BOX, in_bounding_box, squared_distance
from hetnet_gym.scenarios.propagation import from_db
from hetnet_gym.scenarios.settings import (
    Allowed,
    PerCell,
    PerUser,
    allowed_flags,
    allowed_setting,
    between,
    by_tier,
    cell_numbers,
    first_given,
    flag,
    numbers,
    spread,
)
from hetnet_gym.scenarios.shadowing import normal_field
from hetnet_gym.scenarios.sites import Sites
from hetnet_gym.scenarios.streams import Seeds, uniform

Propagation = Callable[[Floats, Floats, NDArray[np.str_]], ArrayLike]
Placement = Callable[[np.random.Generator, int, int], tuple[ArrayLike, ArrayLike]]

PAPER_TIERS = ("femto", "micro", "macro", "femto", "micro", "micro", "macro", "femto", "femto")
PAPER_POWER = {"macro": 35.0, "micro": 25.0, "pico": 10.0, "femto": 10.0}
DEMAND_RANGE = (1.0, 4.0)
RESOURCE_BLOCK_HZ = 180e3
UNLIMITED = (0.0, np.inf)

# Settings that say the same thing in different ways.
ALTERNATIVES = (
    ("demand", "demand_mbps", "demand_range", "traffic_mix"),
    ("max_power", "max_power_dbm"),
    ("backhaul", "backhaul_mbps"),
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Scenario:
    """A frozen, validated recipe for drawing networks; `make_network` draws one.

    `make_scenario` gives the named scenarios and changed copies. Built directly, this is
    `paper-cdma`: cells and users uniform on a square, and a gain of `max(distance, 1) ** -2`.
    docs/scenarios.md lists the settings.
    """

    name: str = field(default="custom", compare=False)
    n_cells: int = 9
    n_users: int = 25
    n_channels: int | None = None
    side: float = 100.0
    tier: str | Sequence[str] = PAPER_TIERS
    noise: float | None = 0.0125
    max_power: PerCell = None
    backhaul: PerCell = None
    allowed_channels: Allowed = None
    demand: PerUser = None
    demand_range: tuple[float, float] | None = None
    weight: PerUser = None
    power_weight: float = 0.01
    sinr_scale: float = 1.0
    shadowing_db: PerCell = None
    shadowing_distance_m: float = 50.0
    selective_fading: bool = False
    propagation: Propagation | None = None
    placement: Placement | None = None
    sites: Sites | None = None

    _noise_is_optional: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self._set(
            n_cells=integer("n_cells", self.n_cells),
            n_users=integer("n_users", self.n_users),
            n_channels=None if self.n_channels is None else integer("n_channels", self.n_channels),
            selective_fading=flag("selective_fading", self.selective_fading),
            tier=_tier_pattern(self.tier),
        )
        check_size(self.n_cells, self.n_users, self.n_channels, self.selective_fading)
        self._check_combinations()
        self._check_settings()
        # What a network would refuse is refused now. Batches of networks are not checked again.
        Network(np.ones((self.n_cells, 1)), demand=[0], **self._cell_arguments)

    def _set(self, **values: object) -> None:
        vars(self).update(values)

    def _check_combinations(self) -> None:
        if self.selective_fading and self.n_channels is None:
            raise ValueError("selective_fading needs n_channels: CDMA has no subchannels")
        for names in ALTERNATIVES:
            given = [name for name in names if getattr(self, name, None) is not None]
            if len(given) > 1:
                raise ValueError(f"give only one of {' and '.join(given)}")
        for name in ("propagation", "placement"):
            function = getattr(self, name)
            if function is not None and not callable(function):
                raise ValueError(f"{name} must be a function, not {function!r}")
        if self.sites is not None:
            self.sites.check_counts(self.n_cells, self.n_users)
            if self.placement is not None:
                raise ValueError("give only one of placement and cells")

    def _check_settings(self) -> None:
        tiers = self._tiers
        if self.noise is not None or not self._noise_is_optional:
            self._set(noise=number("noise", self.noise, positive=True))
        self._set(
            side=between("side", self.side, 1e-3, 1e9),
            max_power=cell_numbers("max_power", self.max_power, tiers),
            backhaul=cell_numbers("backhaul", self.backhaul, tiers, bounds=UNLIMITED),
            allowed_channels=allowed_setting(self.allowed_channels, self.n_channels),
            demand=numbers("demand", self.demand, self.n_users),
            demand_range=_demand_range(self.demand_range),
            weight=numbers("weight", self.weight, self.n_users),
            power_weight=number("power_weight", self.power_weight),
            sinr_scale=number("sinr_scale", self.sinr_scale, positive=True),
            shadowing_db=cell_numbers("shadowing_db", self.shadowing_db, tiers, bounds=(0, 30)),
            shadowing_distance_m=between(
                "shadowing_distance_m", self.shadowing_distance_m, 1e-3, 1e9
            ),
        )

    def _unused(self) -> dict[str, str]:
        """The settings that have no effect on this scenario, each with the reason."""
        unused = {}
        if self.sites is not None or self.placement is not None:
            unused["side"] = "the positions are given"
        if self.sites is not None:
            unused |= self.sites.settled()
        if not self._is_random_field:
            unused["shadowing_distance_m"] = "there is no shadowing; set shadowing_db"
        return unused

    def __getstate__(self) -> dict[str, Any]:
        return {setting.name: getattr(self, setting.name) for setting in fields(self)}

    def __repr__(self) -> str:
        access = "CDMA" if self.n_channels is None else f"{self.n_channels} subchannels"
        return f"<Scenario {self.name}: {self.n_cells} cells, {self.n_users} users, {access}>"

    # What is the same in every network.

    @cached_property
    def _tiers(self) -> tuple[str, ...]:
        pattern = islice(cycle(self.tier), self.n_cells)
        listed = self._column("tier") or ("",) * self.n_cells
        return tuple(own or default for own, default in zip(listed, pattern, strict=True))

    @cached_property
    def _kinds(self) -> tuple[str, ...]:
        """The standard tier whose values each cell takes."""
        return tuple(t.lower() if t.lower() in PAPER_POWER else "macro" for t in self._tiers)

    def _column(self, name: str) -> Any:
        return None if self.sites is None else getattr(self.sites.layout, name)

    def _each_cell(self, value: PerCell) -> Floats:
        return spread(value, self.n_cells, self._tiers)

    def _per_hz(self, mbps: Floats | None) -> Floats | None:
        return None if mbps is None else mbps * 1e6 / self._channel_width_hz()

    def _channel_width_hz(self) -> float:
        return RESOURCE_BLOCK_HZ

    def _frequency_hz(self) -> float:
        return 2e9

    def _noise(self) -> float | None:
        return self.noise

    def _default_power(self) -> Floats:
        return by_tier(PAPER_POWER, self._kinds)

    def _default_backhaul(self) -> Floats | None:
        return None

    @cached_property
    def _cell_arguments(self) -> dict[str, Any]:
        """The arguments of Network that depend on neither the seed nor the users."""
        return {
            "noise": self._noise(),
            "max_power": first_given(
                self._column("max_power_w"), self._each_cell(self.max_power), self._default_power()
            ),
            "backhaul": first_given(
                self._column("backhaul"),
                self._per_hz(self._column("backhaul_mbps")),
                self._each_cell(self.backhaul),
                self._default_backhaul(),
                np.inf,
            ),
            "n_channels": self.n_channels,
            "allowed_channels": allowed_flags(self.allowed_channels, self._tiers, self.n_channels),
            "power_weight": self.power_weight,
            "sinr_scale": self.sinr_scale,
            "tier": self._tiers,
        }

    @cached_property
    def _weights(self) -> Floats:
        return first_given(self._column("weight"), spread(self.weight, self.n_users), 1.0)

    @cached_property
    def _sigma_db(self) -> Floats:
        """(M, 1) `shadowing_db`, and NaN where the path-loss model's own value holds."""
        return self._each_cell(self.shadowing_db)[:, None]

    @cached_property
    def _is_random_field(self) -> bool:
        """Whether a gain depends on the seed, given the positions and apart from fading."""
        return bool((self._sigma_db > 0).any())

    @cached_property
    def _takes_batches(self) -> bool:
        """Whether `_positions`, `_demands` and `_path_gain` take many seeds, and are all it has."""
        extras = self.sites, self.placement, self.propagation
        plain = type(self) is Scenario and all(extra is None for extra in extras)
        return plain and not self._is_random_field and not self.selective_fading

    # What is drawn.

    def _positions(self, seed: Seeds) -> tuple[Floats, Floats]:
        if self.placement is not None:
            return self._own_positions(self.placement, seed)
        cell_xy, user_xy = self._column("cell_xy"), self._column("user_xy")
        if cell_xy is None:
            cell_xy = self._place_cells(seed)
        if user_xy is None:
            user_xy = self._place_users(seed, cell_xy)
        return cell_xy, user_xy

    def _own_positions(self, placement: Placement, seed: Seeds) -> tuple[Floats, Floats]:
        rng = np.random.default_rng([int(seed), streams.CELLS])
        result: object = placement(rng, self.n_cells, self.n_users)
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise ValueError("placement must return a pair, (cell_xy, user_xy)")
        return (
            real_array("placement's cell_xy", result[0], (self.n_cells, 2), signed=True),
            real_array("placement's user_xy", result[1], (self.n_users, 2), signed=True),
        )

    def _place_cells(self, seed: Seeds) -> Floats:
        return self.side * uniform(seed, streams.CELLS, self.n_cells, 2)

    def _place_users(self, seed: Seeds, cell_xy: Floats) -> Floats:
        return self._in_area(uniform(seed, streams.USERS, self.n_users, 2), cell_xy)

    def _in_area(self, random: Floats, cell_xy: Floats) -> Floats:
        """Points of the scenario's area, one for each pair of uniform numbers."""
        return self.side * random if self.sites is None else in_bounding_box(random, cell_xy)

    def _area_bounds(self, cell_xy: Floats) -> Floats:
        """The lowest and the highest corner of the box around the area."""
        return self._in_area(UNIT_BOX, cell_xy)

    def _demands(self, seed: Seeds) -> Floats:
        demand = self._default_demands(uniform(seed, streams.DEMAND, self.n_users))
        if self.sites is None and self.demand is None:
            return demand
        in_mbps = self._per_hz(self._column("demand_mbps"))
        return first_given(
            self._column("demand"), in_mbps, spread(self.demand, self.n_users), demand
        )

    def _default_demands(self, random: Floats) -> Floats:
        low, high = self.demand_range or DEMAND_RANGE
        return low + (high - low) * random

    def _path_gain(
        self, seed: Seeds, cell_xy: Floats, user_xy: Floats
    ) -> tuple[Floats, Floats | float]:
        """The (M, N) gains without shadowing, and the model's own sigma of shadowing, in dB."""
        squared = squared_distance(cell_xy, user_xy)
        return np.reciprocal(np.maximum(squared, 1.0, out=squared), out=squared), 0.0

    def _shadowed_gain(self, seed: Seeds, cell_xy: Floats, user_xy: Floats) -> Floats:
        """(M, N) gains without fading: a function of the seed and the positions."""
        if self.propagation is None:
            gain, sigma_db = self._path_gain(seed, cell_xy, user_xy)
        else:
            own = self.propagation(cell_xy.copy(), user_xy.copy(), np.array(self._tiers))
            gain = real_array("propagation's gain", own, (self.n_cells, len(user_xy)))
            sigma_db = 0.0
        if not self._is_random_field:
            return gain
        if self.shadowing_db is not None:
            sigma_db = first_given(self._sigma_db, sigma_db)
        normal = normal_field(
            seed, streams.SHADOWING, self.n_cells, user_xy, self.shadowing_distance_m
        )
        return gain * from_db(sigma_db * normal)


def _tier_pattern(value: object) -> tuple[str, ...]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    names = value if isinstance(value, list | tuple) else [value]
    if not names or not all(isinstance(name, str) and name for name in names):
        raise ValueError(f"tier must be a name or a list of names, not {value!r}")
    return tuple(map(str, names))


def _demand_range(value: object) -> tuple[float, ...] | None:
    ends = numbers("demand_range", value, 2)
    if isinstance(ends, float) or (ends is not None and ends[0] > ends[1]):
        raise ValueError(f"demand_range must be (lowest, highest), not {value!r}")
    return ends
