"""What interference costs on each subchannel, and so what each choice is worth to one user."""

import math

import numpy as np

from hetnet_gym._jit import record_type, subroutine
from hetnet_gym.model.rates import layer
from hetnet_gym.model.tables import Floats, Ints, Records, Solved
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
        ("next", "i8"),  # on its subchannel, or -1
        ("own", "f8"),  # its SNR for a unit of power
        ("loss", "f8"),  # what a unit of interference costs it
        ("cost", "f8"),  # of a unit of its power, to its cell and its subchannel
        ("floor", "f8"),  # the power that gives it an SINR of 1, without the choosing user
        ("enough", "f8"),  # the SINR that meets its demand
        ("surplus", "f8"),
    ]
)


@subroutine
def _price_peers(
    solved: Solved, first: Ints, tallies: Records, peers: Records, harms: Floats
) -> None:
    """One pass over `loss` and `harms`. A satisfied user loses only the power that makes up."""
    gain, _, users, links = solved
    for other in range(len(links)):
        link, peer = links[other], peers[other]
        value = marginal(users[other].weight, 1.0 + link.heard + peer.own * link.power)
        if link.rate > MET * users[other].demand:
            value = least((tallies[link.cell].price + harms[other]) / peer.own, value)
        peer.loss = loss_to_interference(value * peer.own, link.power, 1.0 + link.heard)
    for other in range(len(links)):
        link, harm = links[other], 0.0
        victim, k = first[link.channel], layer(gain, link.channel)
        while victim >= 0:
            harm += peers[victim].loss * gain[k, victim, link.cell] if victim != other else 0.0
            victim = peers[victim].next
        harms[other] = harm


@subroutine
def _heard(gain: Floats, links: Records, peers: Records, first: Ints, k: int, j: int) -> float:
    """What user j would hear on subchannel k from the users listed there."""
    heard, other = 0.0, first[k]
    while other >= 0:
        if other != j:
            heard += gain[layer(gain, k), j, links[other].cell] * links[other].power
        other = peers[other].next
    return heard


@subroutine
def _damage(
    gain: Floats, users: Records, peers: Records, other: int, i: int, power: float, spared: int
) -> float:
    """What the users listed from `other` on, but for `spared`, lose to `power` from cell i."""
    damage = 0.0
    while other >= 0 and power > 0.0:
        peer = peers[other]
        if other != spared and peer.surplus > 0.0:
            floor = peer.floor + gain[other, i] * power / peer.own
            damage += peer.surplus - surplus(users[other].weight, floor, peer.cost, peer.enough)
        other = peer.next
    return damage


@subroutine
def survey_slots(solved: Solved, j: int, slots: Records, tallies: Records) -> None:
    """Fill the (K, M) `slots` and the (M,) `tallies` for user j."""
    gain, cells, users, links = solved
    peers, harms = np.empty(len(links), PEER), np.empty(len(links))
    first = np.empty(len(slots), np.int64)  # each subchannel's list of users, which leaves j out
    for k in range(len(slots)):
        first[k] = -1
    for other in range(len(links)):
        link, peer = links[other], peers[other]
        peer.own = (
            users[other].sinr_scale * gain[layer(gain, link.channel), other, link.cell] + TINY
        )
        harms[other] = math.inf
        tallies[link.cell].price = 0.0
        if other != j:
            peer.next, first[link.channel] = first[link.channel], other
    for _ in range(PASSES):
        _price_peers(solved, first, tallies, peers, harms)
        survey_cells(solved, j, harms, tallies)
    for other in range(len(links)):
        link, peer = links[other], peers[other]
        peer.floor = (1.0 + _heard(gain, links, peers, first, link.channel, other)) / peer.own
        peer.cost = tallies[link.cell].price + harms[other]
        peer.enough = sinr_for(users[other].demand)
        peer.surplus = surplus(users[other].weight, peer.floor, peer.cost, peer.enough)
    for k in range(len(slots)):
        _sum_harm(gain, links, peers, first, k, j, slots[k])
    for k in range(len(slots)):
        for i in range(len(cells)):
            _appraise(solved, j, k, i, first, peers, slots, tallies)


@subroutine
def _sum_harm(
    gain: Floats, links: Records, peers: Records, first: Ints, k: int, j: int, slots: Records
) -> None:
    """Set `heard`, `harm`, `sharing` and the rival in subchannel k's (M,) `slots`."""
    heard = _heard(gain, links, peers, first, k, j)
    for i in range(len(slots)):
        slot = slots[i]
        slot.heard, slot.harm, slot.sharing, slot.part = heard, 0.0, 0.0, 0.0
        other = first[k]
        while other >= 0:
            part = peers[other].loss * gain[layer(gain, k), other, i]
            slot.harm += part
            if part > slot.part:
                slot.part, slot.rival = part, other
            if links[other].cell == i and links[other].rate > SERVED:
                slot.sharing += 1.0
            other = peers[other].next


@subroutine
def _appraise(
    solved: Solved,
    j: int,
    k: int,
    i: int,
    first: Ints,
    peers: Records,
    slots: Records,
    tallies: Records,
) -> None:
    """Set the power and the three worths of user j at cell i on subchannel k."""
    gain, cells, users, links = solved
    slot, user, here = slots[k, i], users[j], gain[layer(gain, k)]
    snr, enough = user.sinr_scale * here[j, i] + TINY, peers[j].enough
    power, gross = offer(user, cells[i], tallies[i], (1.0 + slot.heard) / snr, slot.harm, enough)
    slot.power, slot.worth = power, gross - slot.harm * power
    slot.net_worth = slot.swap_worth = gross - _damage(here, users, peers, first[k], i, power, j)
    if slot.part == 0.0:
        return
    # Again, without the rival: it either switches off or takes the subchannel that j leaves.
    rival, link, peer = slot.rival, links[slot.rival], peers[slot.rival]
    floor = (1.0 + most(slot.heard - here[j, link.cell] * link.power, 0.0)) / snr
    power, gross = offer(user, cells[i], tallies[i], floor, slot.harm - slot.part, enough)
    if power > 0.0:
        alone = gross - _damage(here, users, peers, first[k], i, power, rival) - peer.surplus
        slot.net_worth = most(alone, slot.net_worth)
        vacated = links[j].channel
        if k != vacated:
            own = users[rival].sinr_scale * gain[layer(gain, vacated), rival, link.cell] + TINY
            floor = (1.0 + _heard(gain, links, peers, first, vacated, rival)) / own
            cost = tallies[link.cell].price + slots[vacated, link.cell].harm
            alone += surplus(users[rival].weight, floor, cost, peer.enough)
        slot.swap_worth = most(alone, slot.net_worth)
