"""The cells' limits, through which alone subchannels meet in the interior-point method."""

from hetnet_gym._jit import subroutine
from hetnet_gym.model.tables import Floats, Records
from hetnet_gym.solvers.native.blocks import next_price


@subroutine
def _tally(streams: Records, limits: Records) -> None:
    """Set how much of each limit is used."""
    for r in range(len(limits)):
        limits[r].used = 0.0
    for a in range(len(streams)):
        limits[streams[a].power_limit].used += streams[a].power
        if streams[a].backhaul_limit >= 0:
            limits[streams[a].backhaul_limit].used += streams[a].rate


@subroutine
def centre(streams: Records, limits: Records, barrier: float) -> None:
    """Start every multiplier on the central path."""
    _tally(streams, limits)
    for a in range(len(streams)):
        streams[a].floor_price = barrier / streams[a].power
        streams[a].room_price = barrier / streams[a].room
    for r in range(len(limits)):
        limit = limits[r]
        limit.room = limit.bound - limit.used
        if limit.room < 0.2 * limit.bound:
            limit.room = 0.2 * limit.bound
        limit.price = barrier / limit.room


@subroutine
def open_system(limits: Records, barrier: float, system: Floats) -> None:
    """Begin the system for the new prices with the limits' own terms."""
    for r in range(len(limits)):
        limit = limits[r]
        for column in range(system.shape[1]):
            system[r, column] = 0.0
        system[r, r] = limit.room / limit.price
        system[r, len(limits)] = barrier / limit.price - (limit.bound - limit.used - limit.room)


@subroutine
def update_limits(streams: Records, limits: Records, barrier: float) -> tuple[float, float, bool]:
    """Move the limits' rooms and prices.

    Returns the mean complementarity, the priced error in the limits, and whether a power or a room
    is still growing fast, which is how a user that should leave its bound shows.
    """
    _tally(streams, limits)
    gap, error, growing = 0.0, 0.0, False
    for a in range(len(streams)):
        s = streams[a]
        gap += s.floor_price * s.power + s.room_price * s.room
        growing |= s.step > s.last_power or s.room_step > s.last_room
    for r in range(len(limits)):
        limit = limits[r]
        step = (barrier - limit.new_price * limit.room) / limit.price
        room = limit.bound - limit.used
        if limit.top_weight > 0.0 or room < 0.1 * limit.room:
            room = limit.room + step if step > -0.9 * limit.room else 0.1 * limit.room
        if limit.top_weight > 0.0 and room * limit.top_weight < 0.5 * barrier:
            room = 0.5 * barrier / limit.top_weight
        limit.price = next_price(limit.price, limit.room, step, room, barrier)
        if 0.0 < 1.1 * limit.top_weight < limit.price:
            limit.price = 1.1 * limit.top_weight
        limit.room = room
        gap += limit.price * room
        error += limit.price * abs(limit.bound - limit.used - room)
    return gap / (2 * len(streams) + len(limits)), error, growing


@subroutine
def penalised_objective(streams: Records, limits: Records) -> float:
    """The objective up to a constant, with any excess over a limit charged for."""
    value = 0.0
    for a in range(len(streams)):
        value += streams[a].cost * streams[a].power - streams[a].weight * streams[a].rate
    for r in range(len(limits)):
        limit = limits[r]
        if limit.used > limit.bound:
            price = limit.top_weight if limit.top_weight > 0.0 else 2.0 * limit.price
            value += price * (limit.used - limit.bound)
    return value
