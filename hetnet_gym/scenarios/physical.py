"""Scenarios in physical units, on 3GPP's channel models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hetnet_gym._checks import number, one_of
from hetnet_gym.model.tables import Floats, Ints
from hetnet_gym.scenarios import streams
from hetnet_gym.scenarios.placement import (
    box_around_hexagons,
    choose,
    hexagonal_grid,
    in_hexagons,
    in_ring,
    squared_distance,
)
from hetnet_gym.scenarios.propagation import (
    MAX_USER_HEIGHT_M,
    TIERS_36814,
    UMA,
    UMI,
    Model38901,
    Tier36814,
    dbm_to_watts,
    from_db,
    line_of_sight_probability,
    loss_36814_db,
    loss_38901_db,
)
from hetnet_gym.scenarios.scenario import RESOURCE_BLOCK_HZ, UNLIMITED, Scenario
from hetnet_gym.scenarios.settings import (
    FrozenMap,
    PerCell,
    PerUser,
    between,
    cell_numbers,
    first_given,
    numbers,
    spread,
)
from hetnet_gym.scenarios.shadowing import uniform_field
from hetnet_gym.scenarios.streams import Seeds, uniform

THERMAL_NOISE_DBM_PER_HZ = -174.0
TRAFFIC_MIX = FrozenMap({"voice": 0.2, "web": 0.4, "video": 0.4})
TRAFFIC_MBPS = FrozenMap({"voice": 0.064, "web": 0.8, "video": 1.5})
# A femto cell's home: its users are this close to it, and no wall lies between.
HOME_RADIUS_M = 15.0
# Small cells lie between these distances from a macro site, as shares of `site_distance_m`.
SMALL_CELL_RING = (0.15, 0.5)


@dataclass(frozen=True, kw_only=True, repr=False)
class PhysicalScenario(Scenario):
    """Macro sites on a hexagonal grid, small cells among them and users in hotspots.

    Power is in watts and distance in metres. A subclass supplies the path loss.
    """

    n_users: int = 100
    n_channels: int | None = 10
    noise: float | None = None
    channel_width_hz: float = RESOURCE_BLOCK_HZ
    noise_figure_db: float = 9.0
    max_power_dbm: PerCell = None
    antenna_gain_dbi: PerCell = None
    wall_loss_db: float = 20.0
    backhaul_mbps: PerCell = None
    demand_mbps: PerUser = None
    traffic_mix: Mapping[str, float] | None = None
    traffic_mbps: Mapping[str, float] = TRAFFIC_MBPS
    site_distance_m: float = 500.0
    hotspot_share: float = 2 / 3
    hotspot_radius_m: float = 40.0

    _noise_is_optional: ClassVar[bool] = True
    _path_loss_settings: ClassVar[tuple[str, ...]] = ("antenna_gain_dbi", "wall_loss_db")

    def _check_settings(self) -> None:
        super()._check_settings()
        tiers = self._tiers
        self._set(
            channel_width_hz=between("channel_width_hz", self.channel_width_hz, 1e3, 1e10),
            noise_figure_db=between("noise_figure_db", self.noise_figure_db, 0, 100),
            max_power_dbm=cell_numbers(
                "max_power_dbm", self.max_power_dbm, tiers, bounds=(-100, 100)
            ),
            antenna_gain_dbi=cell_numbers(
                "antenna_gain_dbi", self.antenna_gain_dbi, tiers, bounds=(-50, 50)
            ),
            wall_loss_db=between("wall_loss_db", self.wall_loss_db, 0, 100),
            backhaul_mbps=cell_numbers(
                "backhaul_mbps", self.backhaul_mbps, tiers, bounds=UNLIMITED
            ),
            demand_mbps=numbers("demand_mbps", self.demand_mbps, self.n_users),
            traffic_mbps=FrozenMap({**TRAFFIC_MBPS, **_by_kind("traffic_mbps", self.traffic_mbps)}),
            site_distance_m=between("site_distance_m", self.site_distance_m, 1, 1e6),
            hotspot_share=between("hotspot_share", self.hotspot_share, 0, 1),
            hotspot_radius_m=between("hotspot_radius_m", self.hotspot_radius_m, 0, 1e6),
        )
        if self.traffic_mix is not None:
            self._set(traffic_mix=FrozenMap(_by_kind("traffic_mix", self.traffic_mix)))
            if not any(self.traffic_mix.values()):
                raise ValueError("traffic_mix must give some kind of traffic a share above 0")
        if self.sites is None and self.placement is None and not len(self._macro_cells):
            raise ValueError("tier must give one cell the tier 'macro': small cells lie around it")

    def _unused(self) -> dict[str, str]:
        unused = super()._unused() | {"side": "its size is set by site_distance_m"}
        hotspots = ("hotspot_share", "hotspot_radius_m")
        if self.placement is not None or self._column("user_xy") is not None:
            unused |= dict.fromkeys(hotspots, "the users' positions are given")
        elif not len(self._small_cells):
            unused |= dict.fromkeys(hotspots, "hotspots lie around small cells, and there is none")
        elif self._is_femto[self._small_cells].all():
            unused["hotspot_radius_m"] = "every small cell is a femto cell, whose hotspot is a home"
        if self.placement is not None:
            unused["site_distance_m"] = "the positions are given"
        if self.propagation is not None:
            unused |= dict.fromkeys(self._path_loss_settings, "propagation gives the gains")
        if self.noise is not None:
            unused["noise_figure_db"] = "noise is given"
        if not self._has_traffic_mix:
            unused["traffic_mbps"] = "the demands do not come from traffic_mix"
        return unused

    @cached_property
    def _macro_cells(self) -> Ints:
        return np.flatnonzero(np.array(self._kinds) == "macro")

    @cached_property
    def _small_cells(self) -> Ints:
        return np.flatnonzero(np.array(self._kinds) != "macro")

    @cached_property
    def _is_femto(self) -> Any:
        return np.array(self._kinds)[:, None] == "femto"

    @cached_property
    def _tier_values(self) -> Any:
        """A Tier36814 of (M, 1) columns."""
        return Tier36814(*_columns([TIERS_36814[kind] for kind in self._kinds]))

    @cached_property
    def _antenna_gain_dbi(self) -> Floats:
        given = self._each_cell(self.antenna_gain_dbi)[:, None]
        return first_given(given, self._tier_values.antenna_gain_dbi)

    @cached_property
    def _is_random_field(self) -> bool:
        return self.propagation is None or bool((self._sigma_db > 0).any())

    @property
    def _has_traffic_mix(self) -> bool:
        return self.demand is None and self.demand_mbps is None and self.demand_range is None

    def _channel_width_hz(self) -> float:
        return self.channel_width_hz

    def _noise(self) -> float:
        per_hz = dbm_to_watts(THERMAL_NOISE_DBM_PER_HZ + self.noise_figure_db)
        return self.noise or float(per_hz * self.channel_width_hz)

    def _default_power(self) -> Floats:
        standard = self._tier_values.power_dbm[:, 0]
        return dbm_to_watts(first_given(self._each_cell(self.max_power_dbm), standard))

    def _default_backhaul(self) -> Floats | None:
        return self._per_hz(self._each_cell(self.backhaul_mbps))

    def _default_demands(self, random: Floats) -> Floats:
        if self._has_traffic_mix:
            mix = self.traffic_mix or TRAFFIC_MIX
            shares = np.cumsum([mix.get(kind, 0.0) for kind in TRAFFIC_MIX])
            rates = np.array([self.traffic_mbps[kind] for kind in TRAFFIC_MIX])
            mbps = rates[np.searchsorted(shares / shares[-1], random)]
        else:
            mbps = spread(self.demand_mbps, self.n_users)
        return first_given(self._per_hz(mbps), super()._default_demands(random))

    def _place_cells(self, seed: Seeds) -> Floats:
        """Small cells are dealt to the macro sites in turn."""
        macro, small = self._macro_cells, self._small_cells
        xy = np.empty((self.n_cells, 2))
        xy[macro] = hexagonal_grid(len(macro))
        turn, area = uniform(seed, streams.CELLS, len(small), 2).T
        xy[small] = xy[np.resize(macro, len(small))] + in_ring(turn, area, *SMALL_CELL_RING)
        return xy * self.site_distance_m

    def _place_users(self, seed: Seeds, cell_xy: Floats) -> Floats:
        random = uniform(seed, streams.USERS, self.n_users, 3)
        xy = self._in_area(random[:, :2], cell_xy)
        if len(self._small_cells):
            index, turn = choose(random[:, 0], len(self._small_cells))
            cell = self._small_cells[index]
            radius = np.where(self._is_femto[cell, 0], HOME_RADIUS_M, self.hotspot_radius_m)
            in_hotspot = random[:, 2] < self.hotspot_share
            xy[in_hotspot] = (cell_xy[cell] + in_ring(turn, random[:, 1], 0, radius))[in_hotspot]
        return xy

    def _in_area(self, random: Floats, cell_xy: Floats) -> Floats:
        return in_hexagons(random, self._centres(cell_xy), self.site_distance_m)

    def _area_bounds(self, cell_xy: Floats) -> Floats:
        return box_around_hexagons(self._centres(cell_xy), self.site_distance_m)

    def _centres(self, cell_xy: Floats) -> Floats:
        return cell_xy[self._macro_cells] if self.sites is None else cell_xy


@dataclass(frozen=True, kw_only=True, repr=False)
class HetNetScenario(PhysicalScenario):
    """TR 36.814: macro, pico and indoor femto cells, with every user indoors."""

    n_cells: int = 18
    tier: str | Sequence[str] = ("macro", "pico", "femto", "pico", "femto", "pico")

    def _path_gain(self, seed: Seeds, cell_xy: Floats, user_xy: Floats) -> tuple[Floats, Floats]:
        distance = np.sqrt(squared_distance(cell_xy, user_xy))
        # A femto cell's signal leaves its own home too, unless the user is in that home.
        walls = np.where(self._is_femto, 2 * (distance > HOME_RADIUS_M), 1)
        loss_db = loss_36814_db(self._tier_values, distance) + walls * self.wall_loss_db
        return from_db(self._antenna_gain_dbi - loss_db), self._tier_values.shadowing_db


@dataclass(frozen=True, kw_only=True, repr=False)
class UrbanScenario(PhysicalScenario):
    """TR 38.901: UMa for macro cells and UMi street canyon for all others, with users outdoors."""

    n_cells: int = 21
    tier: str | Sequence[str] = ("macro", "micro", "micro")
    site_distance_m: float = 200.0
    wall_loss_db: float = 0.0
    frequency_hz: float = 3.5e9
    user_height_m: float = 1.5

    _path_loss_settings: ClassVar[tuple[str, ...]] = (
        *PhysicalScenario._path_loss_settings,
        "user_height_m",
    )

    def _check_settings(self) -> None:
        super()._check_settings()
        self._set(
            frequency_hz=between("frequency_hz", self.frequency_hz, 0.5e9, 100e9),
            user_height_m=between("user_height_m", self.user_height_m, 1.5, MAX_USER_HEIGHT_M),
        )

    def _frequency_hz(self) -> float:
        return self.frequency_hz

    @cached_property
    def _models(self) -> Any:
        """A Model38901 of (M, 1) columns."""
        return Model38901(*_columns([UMA if kind == "macro" else UMI for kind in self._kinds]))

    def _path_gain(self, seed: Seeds, cell_xy: Floats, user_xy: Floats) -> tuple[Floats, Floats]:
        model = self._models
        distance = np.sqrt(squared_distance(cell_xy, user_xy))
        chance = uniform_field(
            seed, streams.LINE_OF_SIGHT, self.n_cells, user_xy, self.shadowing_distance_m
        )
        in_sight = chance <= line_of_sight_probability(model, distance)
        loss_db = loss_38901_db(model, distance, in_sight, self.frequency_hz, self.user_height_m)
        sigma_db = np.where(in_sight, model.los_shadowing_db, model.nlos_shadowing_db)
        return from_db(self._antenna_gain_dbi - self.wall_loss_db - loss_db), sigma_db


def _columns(rows: Sequence[tuple[float, ...]]) -> Any:
    return np.array(rows, np.float64).T[:, :, None]


def _by_kind(name: str, value: object) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{name} must be a dict by kind of traffic, not {value!r}")
    return {
        one_of(f"kind of traffic in {name}:", kind, TRAFFIC_MIX): number(f"{name}[{kind!r}]", item)
        for kind, item in value.items()
    }
