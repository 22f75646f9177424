"""Between an assignment and the interior-point method's state: its streams and limits."""

import math

from hetnet_gym._jit import record_type, subroutine
from hetnet_gym.model.rates import LN2, capacity, layer
from hetnet_gym.model.tables import Floats, Ints, Record, Records, Solved
from hetnet_gym.solvers.native.blocks import listen
from hetnet_gym.solvers.prices.formulas import loss_to_interference, marginal, most

SITE = record_type(
    [("count", "i8"), ("power_limit", "i8"), ("backhaul_limit", "i8"), ("demand", "f8")]
)


@subroutine
def is_solved(links: Records) -> bool:
    """Whether the powers are those of the present assignment; from here on they count as such."""
    solved = True
    for j in range(len(links)):
        link = links[j]
        if link.cell != link.solved_cell or link.channel != link.solved_channel:
            link.solved_cell, link.solved_channel = link.cell, link.channel
            solved = False
    return solved


@subroutine
def select(solved: Solved, first: Ints, members: Ints, streams: Records) -> int:
    """Make a stream of each user worth any power, and point `first` at each subchannel's streams.

    Returns the size of the largest block.
    """
    gain, cells, users, links = solved
    count = widest = 0
    for k in range(len(first) - 1):
        start, first[k] = first[k], count
        for a in range(start, first[k + 1]):
            j = members[a]
            user, cell = users[j], cells[links[j].cell]
            own = gain[layer(gain, k), j, links[j].cell] * user.sinr_scale
            reach = own * cell.max_power
            cost = cell.power_weight + links[j].harm
            links[j].power = links[j].loss = 0.0
            possible = user.demand > 1e-12 and reach > 1e-12 and cell.backhaul > 1e-12
            if possible and user.weight * own > cost * LN2:
                stream = streams[count]
                count += 1
                stream.user, stream.gain = j, own
                stream.weight, stream.cost = user.weight, cost
                target = math.expm1(LN2 * user.demand)
                stream.target = target if target < 2.0 * reach else 2.0 * reach
        if count - first[k] > widest:
            widest = count - first[k]
    first[len(first) - 1] = count
    return widest


@subroutine
def list_limits(solved: Solved, streams: Records, sites: Records, limits: Records) -> int:
    """List the power limit of each cell in use, and its backhaul if that can bind; count them."""
    _, cells, users, links = solved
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
def start_block(
    solved: Solved, sites: Records, limits: Records, shares: Floats, block: Records, cross: Floats
) -> float:
    """Fill `cross`, and set the first powers; return the users' worth."""
    gain, _, users, links = solved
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
        stream.start, stream.shift = stream.target, 0.0
        if stream.backhaul_limit >= 0:
            fair = users[j].demand * limits[stream.backhaul_limit].bound / site.demand
            if math.expm1(LN2 * fair) < stream.target:
                stream.start = math.expm1(LN2 * fair)
        worth += stream.weight * (capacity(stream.target) / 2.5 if stream.target < 4.6 else 1.0)
    return worth


@subroutine
def settle(block: Records, cross: Floats) -> None:
    """Lower powers until every user is well under its starting SINR, so strictly inside its bounds.

    Powers only fall, each by a fixed factor at least, and low enough powers pass: so this ends.
    """
    inside = False
    while not inside:
        inside = True
        for a in range(len(block)):
            stream = block[a]
            listen(block, cross, a)
            sinr = stream.gain * stream.power / stream.heard
            stream.rate = capacity(sinr)
            if sinr > 0.8 * stream.start:
                stream.power *= 0.5 * stream.start / sinr
                inside = False


@subroutine
def _is_on(stream: Record) -> bool:
    return bool(stream.rate > 1e-4 or stream.rate > 1e-4 * stream.target)


@subroutine
def revive(block: Records, cross: Floats, limits: Records) -> bool:
    """Raise a user that only the barrier keeps down; return whether there was one.

    The barrier leaves every switched-off user a trace of power. Next to a cell, that trace can
    drown a user that is worth serving once it is gone.
    """
    for a in range(len(block)):
        stream = block[a]
        if stream.rate > 0.5 or stream.room < 0.01 * stream.target * stream.heard:
            continue
        heard, worth = 1.0, stream.weight
        for b in range(len(block)):
            heard += cross[a, b] * block[b].power if _is_on(block[b]) else 0.0
        if stream.backhaul_limit >= 0:
            worth -= limits[stream.backhaul_limit].price
        cost = stream.floor_price + worth * stream.own_slope
        slope = worth * stream.gain / (LN2 * (heard + stream.gain * stream.power))
        if heard < 0.9 * stream.heard and slope > 1.05 * cost > 0.0:
            for b in range(len(block)):
                block[b].power *= 1.0 if _is_on(block[b]) else 1e-6
            top = 0.3 * limits[stream.power_limit].bound
            wanted = heard / stream.gain if heard < top * stream.gain else top
            stream.power = wanted if wanted > stream.power else stream.power
            return True
    return False


@subroutine
def write_powers(streams: Records, limits: Records, links: Records) -> None:
    """Hand over the powers: inside their limits exactly, and 0 for a user that was switched off."""
    for a in range(len(streams)):
        stream = streams[a]
        limit = limits[stream.power_limit]
        shrink = limit.bound / limit.used if limit.used > limit.bound else 1.0
        link = links[stream.user]
        link.power = shrink * stream.power if _is_on(stream) else 0.0
        # A user whose demand is met would pay less for power than its rate is worth.
        worth = stream.weight
        if stream.backhaul_limit >= 0:
            worth = most(worth - limits[stream.backhaul_limit].price, 0.0)
        price = marginal(worth, stream.heard / stream.gain + stream.power)
        price = most(price - stream.room_price * stream.gain, 0.0)
        link.loss = loss_to_interference(price, link.power, stream.heard)
