"""What a scenario is made of."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from hetnet_gym.model.tables import Bools, Floats, Ints
from hetnet_gym.scenarios.demand import Demand
from hetnet_gym.scenarios.placement import Placement
from hetnet_gym.scenarios.propagation import PathLoss, Propagation

RESOURCE_BLOCK_HZ = 180e3


class Standard(NamedTuple):
    """A kind of scenario's own parts, before files, functions and given values replace any."""

    placement: Placement
    path_loss: PathLoss
    demand: Demand
    noise: float
    max_power: Floats
    unused: dict[str, str]  # the settings that have no effect, each with the reason
    backhaul: Floats | None = None
    is_shadowed: bool = False  # whether the path loss has shadowing of its own
    channel_width_hz: float = RESOURCE_BLOCK_HZ
    frequency_hz: float = 2e9
    # For each cell, the cell whose random numbers it shares, such as the first of its site.
    fading_of: Ints | None = None  # if given, every network fades
    shadowing_of: Ints | None = None
    allowed_cells: Bools | None = None
    wrap_xy: Floats | None = None


@dataclass(frozen=True, eq=False)
class Parts:
    """All that drawing a network takes."""

    placement: Placement
    propagation: Propagation
    demand: Demand
    weight: Floats
    cells: dict[str, Any]  # the arguments of Network that depend on neither seed nor users
    frequency_hz: float
    unused: dict[str, str]
    fading_of: Ints | None  # None where networks are drawn without fading
    allowed_cells: Bools | None
