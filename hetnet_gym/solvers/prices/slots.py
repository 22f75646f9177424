"""What interference costs on each subchannel, and so what each choice is worth to one user."""

import math

import numpy as np

from hetnet_gym._jit import record_type, subroutine
from hetnet_gym.model.rates import layer, members
from hetnet_gym.model.tables import Bools, Floats, Groups, Ints, Records, Solved
from hetnet_gym.solvers.prices.cells import MET, offer, survey_cells
from hetnet_gym.solvers.prices.formulas import (
    SERVED,
    TINY,
    least,
    loss_to_interference,
    marginal,
    most,
    sinr_for,
    surplus,
    wanted_power,
)

# Prices depend on each other, and more passes than this gain nothing.
PASSES = 4

# One subchannel at one cell, without the choosing user. Its `rival` is the user that has the
# largest `part` in the `harm`.
SLOT = record_type(
    [
        *((name, "f8") for name in ("heard", "harm", "sharing", "part")),
        ("rival", "i8"),
        *((name, "f8") for name in ("power", "worth", "net_worth", "swap_worth")),
    ]
)
# Another user.
PEER = record_type(
    [
        ("weight", "f8"),
        ("own", "f8"),  # its SNR for a unit of power
        ("cost", "f8"),  # of a unit of its power, to its cell and its subchannel
        ("floor", "f8"),  # the power that gives it an SINR of 1, without the choosing user
        ("enough", "f8"),  # the SINR that meets its demand
        ("surplus", "f8"),
    ]
)
# Another user who sends. An unsigned index spares the test for a negative one.
SENDER = record_type(
    [
        *((name, "u4") for name in ("user", "cell")),
        ("power", "f8"),
        ("loss", "f8"),  # what a unit of interference costs it
    ]
)


@subroutine
def _others(links: Records, chosen: Bools, j: int, n_channels: int) -> Groups:
    """The `chosen` users but j, by subchannel, each from the last to the first."""
    first, users = np.zeros(n_channels + 1, np.int64), np.empty(len(links), np.int64)
    for other in range(len(links)):
        first[links[other].channel] += chosen[other] and other != j
    for k in range(n_channels):
        first[k + 1] += first[k]
    for other in range(len(links)):
        if chosen[other] and other != j:
            first[links[other].channel] -= 1
            users[first[links[other].channel]] = other
    return first, users


@subroutine
def _line_up(links: Records, groups: Groups) -> Records:
    """What the sums over a subchannel read of each user in `groups`, side by side."""
    first, users = groups
    line = np.empty(first[len(first) - 1], SENDER)
    for a in range(len(line)):
        link = links[users[a]]
        line[a].user, line[a].cell, line[a].power, line[a].loss = users[a], link.cell, link.power, 0
    return line


@subroutine
def _price_peers(
    solved: Solved, line: Records, tallies: Records, peers: Records, harms: Floats
) -> None:
    """Set each sender's `loss`. A satisfied user loses only the power that makes up."""
    _, _, users, links = solved
    for a in range(len(line)):
        other = line[a].user
        link, peer = links[other], peers[other]
        value = marginal(users[other].weight, 1.0 + link.heard + peer.own * link.power)
        if link.rate > MET * users[other].demand:
            value = least((tallies[link.cell].price + harms[other]) / peer.own, value)
        line[a].loss = loss_to_interference(value * peer.own, link.power, 1.0 + link.heard)


@subroutine
def _sum_harms(solved: Solved, first: Ints, line: Records, totals: Floats, harms: Floats) -> None:
    """Set the (K, M) `totals` of harm, and each user's `harms`, which leave out its own loss."""
    gain, _, _, links = solved
    for k in range(len(totals)):
        total = totals[k]
        for i in range(len(total)):
            total[i] = 0.0
        for a in range(first[k], first[k + 1]):
            row, loss = gain[layer(gain, k), line[a].user], line[a].loss
            for i in range(len(total)):
                total[i] += loss * row[i]
    for other in range(len(links)):
        harms[other] = totals[links[other].channel, links[other].cell]
    for k in range(len(totals)):  # a sender's own part is too large to subtract exactly
        here, senders = gain[layer(gain, k)], line[first[k] : first[k + 1]]
        for b in range(len(senders)):
            i, harm = senders[b].cell, 0.0
            for a in range(len(senders)):
                harm += senders[a].loss * here[senders[a].user, i] if a != b else 0.0
            harms[senders[b].user] = harm


@subroutine
def _heard(gain: Floats, first: Ints, line: Records, j: int, k: int) -> float:
    """What user j would hear on subchannel k from the senders in `line`."""
    row, senders, total = gain[layer(gain, k), j], line[first[k] : first[k + 1]], 0.0
    for a in range(len(senders)):
        sender = senders[a]
        total += row[sender.cell] * sender.power if sender.user != j else 0.0
    return total


@subroutine
def _damage(gain: Floats, peers: Records, others: Ints, i: int, power: float, spared: int) -> float:
    """What `others` on one subchannel, but for `spared`, lose to `power` from cell i."""
    damage = 0.0
    for a in range(len(others)):
        other = others[a]
        if other != spared:
            peer = peers[other]
            floor = peer.floor + gain[other, i] * power / peer.own
            damage += peer.surplus - surplus(peer.weight, floor, peer.cost, peer.enough)
    return damage


@subroutine
def measure_slots(solved: Solved, j: int, slots: Records) -> None:
    """Set only `sharing` in the (K, M) `slots` for user j, and `heard` in those of cell 0."""
    gain, _, _, links = solved
    for k in range(len(slots)):
        for i in range(slots.shape[1]):
            slots[k, i].heard = slots[k, i].sharing = 0.0
    for other in range(len(links) - 1 if len(slots) else -1, -1, -1):
        link = links[other]
        if other != j and link.power > 0.0:
            k = link.channel
            slots[k, 0].heard += gain[layer(gain, k), j, link.cell] * link.power
            slots[k, link.cell].sharing += link.rate > SERVED


@subroutine
def survey_slots(solved: Solved, j: int, slots: Records, tallies: Records) -> None:
    """Fill the (K, M) `slots` and the (M,) `tallies` for user j."""
    gain, _, users, links = solved
    peers, harms = np.empty(len(links), PEER), np.empty(len(links))
    chosen = np.empty(len(links), np.bool_)
    for other in range(len(links)):
        link = links[other]
        own = users[other].sinr_scale * gain[layer(gain, link.channel), other, link.cell]
        peers[other].own, harms[other], chosen[other] = own + TINY, math.inf, link.power > 0.0
        tallies[link.cell].price = 0.0
    senders = _others(links, chosen, j, len(slots))
    first, line = senders[0], _line_up(links, senders)
    totals, rivals = np.empty(slots.shape), np.empty(slots.shape[1], np.int64)
    for _ in range(PASSES):
        _price_peers(solved, line, tallies, peers, harms)
        _sum_harms(solved, first, line, totals, harms)
        survey_cells(solved, j, harms, tallies)
    for other in range(len(links)):
        link, peer, user = links[other], peers[other], users[other]
        peer.weight, peer.cost = user.weight, tallies[link.cell].price + harms[other]
        # One who is off, and would stay so with no interference, plays no part.
        if chosen[other] or wanted_power(user.weight, 1.0 / peer.own, peer.cost + TINY) > 0.0:
            peer.floor = (1.0 + _heard(gain, first, line, other, link.channel)) / peer.own
            peer.enough = sinr_for(user.demand)
            peer.surplus = surplus(user.weight, peer.floor, peer.cost, peer.enough)
            chosen[other] = peer.surplus > 0.0
    gainers = _others(links, chosen, j, len(slots))
    for k in range(len(slots)):
        heard, sending = _heard(gain, first, line, j, k), line[first[k] : first[k + 1]]
        for i in range(slots.shape[1]):
            slots[k, i].heard, slots[k, i].harm = heard, totals[k, i]
        _find_rivals(gain[layer(gain, k)], links, sending, totals[k], rivals, slots[k])
    for k in range(len(slots)):
        _appraise(solved, j, k, members(gainers, k), first, line, peers, slots, tallies)


@subroutine
def _find_rivals(
    gain: Floats, links: Records, senders: Records, parts: Floats, rivals: Ints, slots: Records
) -> None:
    """Set `sharing` and the rival in one subchannel's (M,) `slots`.

    `parts` and `rivals` are room to work in: plain rows, on which the loop vectorises.
    """
    for i in range(len(slots)):
        parts[i], rivals[i] = 0.0, -1
    for a in range(len(senders)):
        row, loss, user = gain[senders[a].user], senders[a].loss, senders[a].user
        for i in range(len(row)):
            part, largest, rival = loss * row[i], parts[i], rivals[i]
            rivals[i], parts[i] = user if part > largest else rival, most(part, largest)
    for i in range(len(slots)):
        slots[i].sharing, slots[i].part, slots[i].rival = 0.0, parts[i], rivals[i]
    for a in range(len(senders)):
        slots[senders[a].cell].sharing += links[senders[a].user].rate > SERVED


@subroutine
def _appraise(
    solved: Solved,
    j: int,
    k: int,
    gainers: Ints,
    first: Ints,
    line: Records,
    peers: Records,
    slots: Records,
    tallies: Records,
) -> None:
    """Set the power and the three worths of user j at every cell, on subchannel k."""
    gain, cells, users, links = solved
    user, here, vacated = users[j], gain[layer(gain, k)], links[j].channel
    enough = sinr_for(user.demand)
    for i in range(len(cells)):
        slot, cell, t = slots[k, i], cells[i], tallies[i]
        snr = user.sinr_scale * here[j, i] + TINY
        power, gross = offer(user, cell, t, (1.0 + slot.heard) / snr, slot.harm, enough)
        slot.power, slot.worth = power, gross - slot.harm * power
        if power > 0.0:
            gross -= _damage(here, peers, gainers, i, power, j)
        slot.net_worth = slot.swap_worth = gross
        if slot.part == 0.0:
            continue
        # Again, without the rival: it either switches off or takes the subchannel that j leaves.
        rival, link, peer = slot.rival, links[slot.rival], peers[slot.rival]
        floor = (1.0 + most(slot.heard - here[j, link.cell] * link.power, 0.0)) / snr
        power, gross = offer(user, cell, t, floor, slot.harm - slot.part, enough)
        if power > 0.0:
            alone = gross - _damage(here, peers, gainers, i, power, rival) - peer.surplus
            slot.net_worth = most(alone, slot.net_worth)
            if k != vacated:
                cost = tallies[link.cell].price + slots[vacated, link.cell].harm
                own = users[rival].sinr_scale * gain[layer(gain, vacated), rival, link.cell] + TINY
                refuge = (1.0 + _heard(gain, first, line, rival, vacated)) / own
                alone += surplus(peer.weight, refuge, cost, peer.enough)
            slot.swap_worth = most(alone, slot.net_worth)
