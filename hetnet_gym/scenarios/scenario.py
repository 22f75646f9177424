"""A recipe for drawing networks: its settings, and the parts that they choose."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hetnet_gym._checks import integer, number
from hetnet_gym.model.limits import check_size
from hetnet_gym.model.network import Network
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
from hetnet_gym.scenarios.settings import (
    UNLIMITED,
    Allowed,
    Check,
    PerCell,
    PerUser,
    allowed_flags,
    allowed_setting,
    between,
    by_tier,
    check,
    first_given,
    flag,
    function,
    optional,
    per_cell,
    per_user,
    spread,
    tier_pattern,
)
from hetnet_gym.scenarios.sites import Sites

PAPER_TIERS = ("femto", "micro", "macro", "femto", "micro", "micro", "macro", "femto", "femto")
PAPER_POWER = {"macro": 35.0, "micro": 25.0, "pico": 10.0, "femto": 10.0}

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
    propagation: PropagationFunction | None = None
    placement: PlacementFunction | None = None
    sites: Sites | None = None

    CHECKS: ClassVar[dict[str, Check]] = {
        "side": check(between, 1e-3, 1e9),
        "noise": check(number, positive=True),
        "max_power": per_cell(),
        "backhaul": per_cell(UNLIMITED),
        "allowed_channels": allowed_setting,
        "demand": per_user,
        "demand_range": check(checked_range),
        "weight": per_user,
        "power_weight": check(number),
        "sinr_scale": check(number, positive=True),
        "shadowing_db": per_cell((0, 30)),
        "shadowing_distance_m": check(between, 1e-3, 1e9),
        "propagation": optional(function),
        "placement": optional(function),
    }

    def __post_init__(self) -> None:
        vars(self).update(
            n_cells=integer("n_cells", self.n_cells),
            n_users=integer("n_users", self.n_users),
            n_channels=None if self.n_channels is None else integer("n_channels", self.n_channels),
            selective_fading=flag("selective_fading", self.selective_fading),
            tier=tier_pattern(self.tier),
        )
        check_size(self.n_cells, self.n_users, self.n_channels, self.selective_fading)
        self._check_combinations()
        for name, checked in self.CHECKS.items():
            vars(self)[name] = checked(name, getattr(self, name), self)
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
            self.sites.check_counts(self.n_cells, self.n_users)
            if self.placement is not None:
                raise ValueError("give only one of placement and cells")

    def standard(self, cells: Cells) -> Standard:
        """This kind of scenario's own parts. Another kind replaces this method, and no other."""
        assert self.noise is not None
        placement: Placement = OnSquare(self.n_cells, self.n_users, self.side)
        if self.sites is not None:
            placement = AmongSites(self.sites.layout.cell_xy, self.n_users)
        demand = Between(*self.demand_range or DEMAND_RANGE)
        power = by_tier(PAPER_POWER, cells.kinds)
        return Standard(placement, inverse_square, demand, self.noise, power, {})

    @property
    def parts(self) -> Parts:
        """What networks are drawn with."""
        return self._parts

    @cached_property
    def _parts(self) -> Parts:
        """The standard parts, but for what a layout, a function or a given value replaces."""

        def listed(column: str) -> Any:
            return None if self.sites is None else getattr(self.sites.layout, column)

        def per_hz(column: str) -> Any:
            return None if (mbps := listed(column)) is None else mbps * 1e6 / own.channel_width_hz

        cells = Cells.of(self.n_cells, self.tier, listed("tier"))
        own = self.standard(cells)
        placement, path_loss, demand, unused = own.placement, own.path_loss, own.demand, {}
        if self.placement is not None:
            placement = OwnPlacement(self.placement, self.n_cells, self.n_users)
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
        propagation = Propagation(path_loss, replaced, self.shadowing_distance_m)

        fixed = listed("demand"), per_hz("demand_mbps"), spread(self.demand, self.n_users)
        if not np.isnan(given := first_given(*fixed)).all():
            demand = Given(given, demand)
        weight = first_given(listed("weight"), spread(self.weight, self.n_users), 1.0)

        backhaul = listed("backhaul"), per_hz("backhaul_mbps"), cells.each(self.backhaul)
        arguments = {
            "noise": own.noise,
            "max_power": first_given(
                listed("max_power_w"), cells.each(self.max_power), own.max_power
            ),
            "backhaul": first_given(*backhaul, own.backhaul, np.inf),
            "n_channels": self.n_channels,
            "allowed_channels": allowed_flags(self.allowed_channels, cells.tiers, self.n_channels),
            "power_weight": self.power_weight,
            "sinr_scale": self.sinr_scale,
            "tier": cells.tiers,
        }
        unused |= own.unused
        return Parts(placement, propagation, demand, weight, arguments, own.frequency_hz, unused)

    def __getstate__(self) -> dict[str, Any]:
        return {setting.name: getattr(self, setting.name) for setting in fields(self)}

    def __repr__(self) -> str:
        access = "CDMA" if self.n_channels is None else f"{self.n_channels} subchannels"
        return f"<Scenario {self.name}: {self.n_cells} cells, {self.n_users} users, {access}>"
