"""The OFDMA power step: a primal-dual interior-point method on the powers.

It minimises `cost @ power - weight @ rate(power)`. "No more than the demand" is linear in the
powers, as the cells' power limits are, so only backhaul is a curved constraint. Each Newton system
is block-diagonal over subchannels plus one row per limit, and is solved in that form.
"""

import math

import numpy as np

from hetnet_gym._jit import kernel, subroutine
from hetnet_gym.model.rates import LN2, capacity, group, layer
from hetnet_gym.model.tables import Floats, Ints, Records
from hetnet_gym.solvers.native.blocks import (
    LIMIT,
    STREAM,
    advance,
    convexify,
    couple,
    direct,
    linearise,
    listen,
    next_price,
)
from hetnet_gym.solvers.native.rows import padded, solve_positive

# Barrier weights, as shares of a typical user's weight.
FIRST_BARRIER = 0.1
LAST_BARRIER = 1e-5
POLISH_BARRIER = 1e-9
MAX_ITERATIONS = 300

SITE = np.dtype(
    [("count", "i8"), ("power_limit", "i8"), ("backhaul_limit", "i8"), ("demand", "f8")]
)


@subroutine
def _is_solved(links: Records) -> bool:
    """Whether the powers are those of the present assignment; from here on they count as such."""
    solved = True
    for j in range(len(links)):
        link = links[j]
        if link.cell != link.solved_cell or link.channel != link.solved_channel:
            link.solved_cell, link.solved_channel = link.cell, link.channel
            solved = False
    return solved


@subroutine
def _select(
    gain: Floats,
    cells: Records,
    users: Records,
    links: Records,
    first: Ints,
    members: Ints,
    streams: Records,
) -> int:
    """Make a stream of each user worth any power, and point `first` at each subchannel's streams.

    Returns the size of the largest block.
    """
    count = widest = 0
    for k in range(len(first) - 1):
        start, first[k] = first[k], count
        for a in range(start, first[k + 1]):
            j = members[a]
            user, cell = users[j], cells[links[j].cell]
            own = gain[layer(gain, k), j, links[j].cell] * user.sinr_scale
            reach = own * cell.max_power
            links[j].power = 0.0
            possible = user.demand > 1e-12 and reach > 1e-12 and cell.backhaul > 1e-12
            if possible and user.weight * own > cell.power_weight * LN2:
                stream = streams[count]
                count += 1
                stream.user, stream.gain = j, own
                stream.weight, stream.cost = user.weight, cell.power_weight
                target = math.expm1(LN2 * user.demand)
                stream.target = target if target < 2.0 * reach else 2.0 * reach
        if count - first[k] > widest:
            widest = count - first[k]
    first[len(first) - 1] = count
    return widest


@subroutine
def _list_limits(
    cells: Records,
    users: Records,
    links: Records,
    streams: Records,
    sites: Records,
    limits: Records,
) -> int:
    """List the power limit of each cell in use, and its backhaul if that can bind; count them."""
    for i in range(len(sites)):
        sites[i].count, sites[i].demand = 0, 0.0
    for a in range(len(streams)):
        site = sites[links[streams[a].user].cell]
        site.count += 1
        site.demand += users[streams[a].user].demand
    count = 0
    for i in range(len(sites)):
        site = sites[i]
        site.backhaul_limit = -1
        if site.count > 0:
            site.power_limit = count
            limits[count].bound, limits[count].top_weight = cells[i].max_power, 0.0
            count += 1
        if site.demand > cells[i].backhaul:
            site.backhaul_limit = count
            limits[count].bound, limits[count].top_weight = cells[i].backhaul, 0.0
            count += 1
    for a in range(len(streams)):
        stream = streams[a]
        site = sites[links[stream.user].cell]
        stream.power_limit, stream.backhaul_limit = site.power_limit, site.backhaul_limit
        if site.backhaul_limit >= 0 and stream.weight > limits[site.backhaul_limit].top_weight:
            limits[site.backhaul_limit].top_weight = stream.weight
    return count


@subroutine
def _start_block(
    gain: Floats,
    users: Records,
    links: Records,
    sites: Records,
    limits: Records,
    shares: Floats,
    block: Records,
    cross: Floats,
) -> float:
    """Fill `cross`, and find powers strictly inside every bound; return the users' worth."""
    worth = 0.0
    for a in range(len(block)):
        stream = block[a]
        j = stream.user
        for b in range(cross.shape[1]):
            cross[a, b] = 0.0
            if b < len(block) and b != a:
                cross[a, b] = gain[layer(gain, links[j].channel), j, links[block[b].user].cell]
        site = sites[links[j].cell]
        stream.power = 0.7 * shares[j] * limits[stream.power_limit].bound / site.count
        stream.step = stream.target  # the SINR to start under
        if stream.backhaul_limit >= 0:
            fair = users[j].demand * limits[stream.backhaul_limit].bound / site.demand
            if math.expm1(LN2 * fair) < stream.target:
                stream.step = math.expm1(LN2 * fair)
        worth += stream.weight * (capacity(stream.target) / 2.5 if stream.target < 4.6 else 1.0)
    # Powers only fall, each by a fixed factor at least, and low enough powers pass: so this ends.
    inside = False
    while not inside:
        inside = True
        for a in range(len(block)):
            stream = block[a]
            listen(block, cross, a)
            sinr = stream.gain * stream.power / stream.heard
            stream.rate = capacity(sinr)
            if sinr > 0.8 * stream.step:
                stream.power *= 0.5 * stream.step / sinr
                inside = False
    return worth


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
def _centre(streams: Records, limits: Records, barrier: float) -> None:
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
def _open_system(limits: Records, barrier: float, system: Floats) -> None:
    """Begin the system for the new prices with the limits' own terms."""
    for r in range(len(limits)):
        limit = limits[r]
        for column in range(system.shape[1]):
            system[r, column] = 0.0
        system[r, r] = limit.room / limit.price
        system[r, len(limits)] = barrier / limit.price - (limit.bound - limit.used - limit.room)


@subroutine
def _update_limits(streams: Records, limits: Records, barrier: float) -> tuple[float, float, bool]:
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
def _next_barrier(barrier: float, last: float, gap: float, error: float, length: float) -> float:
    """Lower the barrier as far as the last step's length and the remaining error justify."""
    wanted = gap * ((1.0 - length) ** 2 if length < 0.86 else 0.02)
    if wanted < 0.3 * error:
        wanted = 0.3 * error
    if wanted < last:
        wanted = last
    return wanted if wanted < barrier else barrier


@subroutine
def _value(streams: Records, limits: Records) -> float:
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


@subroutine
def _write_powers(streams: Records, limits: Records, links: Records) -> None:
    """Hand over the powers: inside their limits exactly, and 0 for a user that was switched off."""
    for a in range(len(streams)):
        stream = streams[a]
        limit = limits[stream.power_limit]
        shrink = limit.bound / limit.used if limit.used > limit.bound else 1.0
        on = stream.rate > 1e-4 or stream.rate > 1e-4 * stream.target
        links[stream.user].power = shrink * stream.power if on else 0.0


@kernel
def find_powers(
    gain: Floats,
    cells: Records,
    users: Records,
    links: Records,
    shares: Floats,
    first_barrier: float,
) -> int:
    """Set the powers of each network in a batch whose assignment has changed.

    User j starts from `shares[j]` of an equal part of its cell's power. The lower the first barrier,
    the more that start matters. Returns the number of iterations taken.
    """
    all_streams = np.empty(users.shape[1], STREAM)
    all_limits = np.empty(2 * cells.shape[1], LIMIT)
    sites = np.empty(cells.shape[1], SITE)
    iterations = 0
    for b in range(len(links)):
        if _is_solved(links[b]):
            continue
        first, members = group(links[b]["channel"])
        widest = _select(gain[b], cells[b], users[b], links[b], first, members, all_streams)
        if widest == 0:
            continue
        n_blocks = len(first) - 1
        streams = all_streams[: first[n_blocks]]
        limits = all_limits[
            : _list_limits(cells[b], users[b], links[b], streams, sites, all_limits)
        ]
        n, m, width = len(streams), len(limits), padded(widest)
        cross, inverse = np.empty((n, width)), np.empty((n, width))
        hessian, work = np.empty((widest, width)), np.empty((3, width))
        system, shift = np.empty((m, padded(m + 1))), np.empty((n_blocks, 1))
        for column in range(width):
            work[0, column] = 0.0

        scale = 0.0
        for k in range(n_blocks):
            block, rows = streams[first[k] : first[k + 1]], cross[first[k] :]
            scale += (
                _start_block(gain[b], users[b], links[b], sites, limits, shares, block, rows) / n
            )
            shift[k, 0] = 0.0
        barrier, last, keep = first_barrier * scale, LAST_BARRIER * scale, 0.01
        _centre(streams, limits, barrier)
        kept = math.inf

        for _ in range(MAX_ITERATIONS):
            iterations += 1
            _open_system(limits, barrier, system)
            for k in range(n_blocks):
                block, rows = streams[first[k] : first[k + 1]], cross[first[k] :]
                linearise(block, rows, limits, barrier, hessian, work)
                shift[k, 0] = convexify(block, hessian, shift[k, 0], inverse[first[k] :])
                couple(block, rows, inverse[first[k] :], system, m, work)
            if not solve_positive(system, m):
                break
            for r in range(m):
                limits[r].new_price = system[r, m]
            decrease = length = 0.0
            for k in range(n_blocks):
                block, rows = streams[first[k] : first[k + 1]], cross[first[k] :]
                decrease += direct(block, rows, inverse[first[k] :], limits, work)
                length += advance(block, rows, limits, barrier, keep) * len(block) / n
            gap, error, growing = _update_limits(streams, limits, barrier)
            error = (error + decrease) / n
            value = _value(streams, limits)
            # The polishing step is bold, and counts only if it helps.
            if value < (kept if barrier < last else math.inf):
                _write_powers(streams, limits, links[b])
                kept = value
            if barrier < last:
                break
            if barrier == last and gap < 3.0 * last and error < 10.0 * last and not growing:
                barrier, keep = POLISH_BARRIER * scale, 1e-5  # one last step, onto the bounds
            else:
                barrier = _next_barrier(barrier, last, gap, error, length)
    return iterations
