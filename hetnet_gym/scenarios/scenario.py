"""A recipe for drawing networks: its settings, and the parts that they choose."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hetnet_gym._checks import integer, number
from hetnet_gym.model.limits import check_size
from hetnet_gym.model.network import Network
from hetnet_gym.scenarios import settings
from hetnet_gym.scenarios.cells import Cells
from hetnet_gym.scenarios.demand import DEMAND_RANGE, Between, Given, checked_range
from hetnet_gym.scenarios.parts import Parts, Standard
from hetnet_gym.scenarios.placement import (
    AmongSites,
    Listed,
    OnSquare,
    OwnPlacement,
    Placement,
    PlacementFunction,
)
from hetnet_gym.scenarios.propagation import (
    OwnPathLoss,
    Propagation,
    PropagationFunction,
    inverse_square,
)
from hetnet_gym.scenarios.settings import PerCell, PerUser, between, cell_numbers, numbers, setting
from hetnet_gym.scenarios.sites import Sites

if TYPE_CHECKING:
    from hetnet_gym.files import Trace

PAPER_TIERS = ("femto", "micro", "macro", "femto", "micro", "micro", "macro", "femto", "femto")
PAPER_POWER = {"macro": 35.0, "micro": 25.0, "pico": 10.0, "femto": 10.0}
_OF_CELLS = ("cell_xy", "max_power_w", "backhaul", "backhaul_mbps")  # columns of a layout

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

    FOLLOWING: ClassVar[Mapping[str, str]] = {}  # the settings that follow from another

    name: str = field(default="custom", compare=False)
    n_cells: int = setting(9, integer)
    n_users: int = setting(25, integer)
    n_channels: int | None = setting(None, integer)
    side: float = setting(100.0, between, 1e-3, 1e9)
    tier: str | Sequence[str] = setting(PAPER_TIERS, settings.tier_pattern)
    noise: float | None = setting(0.0125, number, positive=True)
    max_power: PerCell = setting(None, cell_numbers, "n_cells")
    backhaul: PerCell = setting(None, cell_numbers, "n_cells", settings.UNLIMITED)
    allowed_channels: settings.Allowed = setting(None, settings.allowed_setting, "n_channels")
    demand: PerUser = setting(None, numbers, "n_users")
    demand_range: tuple[float, float] | None = setting(None, checked_range)
    weight: PerUser = setting(None, numbers, "n_users")
    power_weight: float = setting(0.01, number)
    sinr_scale: float = setting(1.0, number, positive=True)
    shadowing_db: PerCell = setting(None, cell_numbers, "n_cells", (0, 30))
    shadowing_distance_m: float = setting(50.0, between, 1e-3, 1e9)
    selective_fading: bool = setting(False, settings.flag)
    propagation: PropagationFunction | None = setting(None, settings.function)
    placement: PlacementFunction | None = setting(None, settings.function)
    sites: Sites | None = None

    def __post_init__(self) -> None:
        settings.check_settings(self)
        check_size(self.n_cells, self.n_users, self.n_channels, self.selective_fading)
        self._check_combinations()
        # What a network would refuse is refused now. Batches of networks are not checked again.
        Network(np.ones((self.n_cells, 1)), demand=[0], **self.parts.cells)

    def _check_combinations(self) -> None:
        if self.selective_fading and self.n_channels is None:
            raise ValueError("selective_fading needs n_channels: CDMA has no subchannels")
        for names in ALTERNATIVES:
            given = [name for name in names if getattr(self, name, None) is not None]
            if len(given) > 1:
                raise ValueError(f"give only one of {' and '.join(given)}")
        if self.sites is not None:
            self.sites.check_counts(self.n_cells, self.n_users, self.lay_out())
            if self.placement is not None:
                raise ValueError("give only one of placement and cells")

    def lay_out(self) -> Cells:
        """The cells' tiers, sites and bearings."""
        if self.sites is not None and self.sites.has_antennas:
            raise ValueError(
                f"a layout's azimuths and heights do not apply to {self.name}; "
                "they are for 3GPP scenarios"
            )
        return Cells.of(self.n_cells, self.tier, self.sites.layout if self.sites else None)

    def standard(self, cells: Cells) -> Standard:
        """This kind of scenario's own parts. Another kind replaces this method."""
        assert self.noise is not None
        placement: Placement = OnSquare(self.n_cells, self.n_users, self.side)
        if self.sites is not None:
            placement = AmongSites(self.sites.layout.cell_xy, self.n_users)
        demand = Between(*self.demand_range or DEMAND_RANGE)
        power = settings.by_tier(PAPER_POWER, cells.kinds)
        return Standard(placement, inverse_square, demand, self.noise, power, {})

    @property
    def parts(self) -> Parts:
        """What networks are drawn with."""
        return self._parts

    @cached_property
    def _parts(self) -> Parts:
        """The standard parts, but for what a layout, a function or a given value replaces."""

        def listed(column: str) -> Any:
            values = None if self.sites is None else getattr(self.sites.layout, column)
            return values[cells.row] if values is not None and column in _OF_CELLS else values

        def per_hz(column: str) -> Any:
            return None if (mbps := listed(column)) is None else mbps * 1e6 / own.channel_width_hz

        cells = self.lay_out()
        own = self.standard(cells)
        placement, path_loss, demand, unused = own.placement, own.path_loss, own.demand, {}
        if self.placement is not None:
            placement = OwnPlacement(self.placement, cells.row, self.n_users)
        elif listed("user_xy") is not None:
            placement = Listed(listed("cell_xy"), listed("user_xy"), placement)
        if self.sites is not None or self.placement is not None:
            unused["side"] = "the positions are given"
        if self.sites is not None:
            unused |= self.sites.settled()

        if self.propagation is not None:
            path_loss = OwnPathLoss(self.propagation, cells.tiers)
        sigma_db = cells.each(self.shadowing_db)[:, None]
        is_shadowed = (own.is_shadowed and self.propagation is None) or (sigma_db > 0).any()
        if not is_shadowed:
            unused["shadowing_distance_m"] = "there is no shadowing; set shadowing_db"
        replaced = sigma_db if is_shadowed and self.shadowing_db is not None else None
        propagation = Propagation(path_loss, replaced, self.shadowing_distance_m, own.shadowing_of)

        fixed = listed("demand"), per_hz("demand_mbps"), settings.spread(self.demand, self.n_users)
        if not np.isnan(given := settings.first_given(*fixed)).all():
            demand = Given(given, demand)
        weight = settings.first_given(
            listed("weight"), settings.spread(self.weight, self.n_users), 1.0
        )

        backhaul = listed("backhaul"), per_hz("backhaul_mbps"), cells.each(self.backhaul)
        arguments = {
            "noise": own.noise,
            "max_power": settings.first_given(
                listed("max_power_w"), cells.each(self.max_power), own.max_power
            ),
            "backhaul": settings.first_given(*backhaul, own.backhaul, np.inf),
            "n_channels": self.n_channels,
            "allowed_channels": settings.allowed_flags(
                self.allowed_channels, cells.tiers, self.n_channels
            ),
            "power_weight": self.power_weight,
            "sinr_scale": self.sinr_scale,
            "tier": cells.tiers,
            "wrap_xy": own.wrap_xy,
            "azimuth_deg": cells.azimuth_deg if cells.is_sector.any() else None,
        }
        unused |= own.unused
        fading_of = own.fading_of
        if fading_of is None and self.selective_fading:
            fading_of = np.arange(self.n_cells)
        drawn = placement, propagation, demand, weight, arguments
        return Parts(*drawn, own.frequency_hz, unused, fading_of, own.allowed_cells)

    @property
    def trace(self) -> "Trace | None":
        """The mobility trace that users follow, if any."""
        return None if self.sites is None else self.sites.trace

    def __getstate__(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}

    def __repr__(self) -> str:
        access = "CDMA" if self.n_channels is None else f"{self.n_channels} subchannels"
        return f"<Scenario {self.name}: {self.n_cells} cells, {self.n_users} users, {access}>"
