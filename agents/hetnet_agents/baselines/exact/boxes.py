"""Branch and bound over the cells' shares of power: a proof that a subchannel earns no more.

docs/bounds.md derives the bound on a box. It holds for any tolls that are not negative, so how
tolls and cuts are chosen bears only on the speed.
"""

import math
from typing import NamedTuple

import numpy as np

from hetnet_agents.baselines.exact.subchannel import Market, best_share, earning, profit
from hetnet_gym.toolkit import Bools, Floats
from hetnet_gym.toolkit.compiled import Record, Records, clip, kernel, record_type, subroutine

DEPTH = 1_000  # boxes that may wait
SAMPLE = 16  # the profit at a point is tried in one of so many boxes

# One cell in one box.
SIDE = record_type(
    [
        ("low", np.float64),  # share
        ("high", np.float64),
        ("silent", np.bool_),  # whether it may send nothing
        # What `_bound` last found:
        ("paid", np.float64),  # in tolls, for each unit of its share above `low`
        ("received", np.float64),  # in tolls, at most
        ("most", np.float64),  # bounds its profit, with the tolls paid and received
        ("leader", np.int64),  # its best offer with the least interference; -1 is silence
    ]
)
# What `_bound` last found of one offer.
LOOK = record_type(
    [
        ("noise", np.float64),  # with the least interference
        ("share", np.float64),  # the best one then
        ("quiet", np.float64),  # the profit then, with the tolls paid
        ("slope", np.float64),  # what a unit of interference takes from that, on average
        ("most", np.float64),  # bounds its profit, with the tolls paid and received
    ]
)
STATE = record_type(
    [
        ("waiting", np.int64),  # boxes on the stack
        ("visited", np.int64),
        ("best", np.float64),  # the highest profit met
        ("margin", np.float64),
        ("level", np.float64),  # nothing that was dropped has a higher profit
    ]
)


class Box(NamedTuple):
    """A range of shares for each cell. A stack of boxes has one more axis in front."""

    sides: Records  # (M,) SIDE
    alive: Bools  # (L,) which offers could still beat the level
    toll: Floats  # (M, M) what cell k pays cell i for each unit of its share above `low`, at [i, k]


class Proof:
    """Shows that no profit in a market is above a level: `margin` more than the best known.

    Attributes:
        share: (M,) the shares with the best profit known.
        state: One STATE. Its `level` is a bound only once `advance` has returned True.
    """

    def __init__(self, market: Market, share: Floats, margin: float) -> None:
        n_offers, m = market.cross.shape
        self.market, self.share = market, share.copy()
        alive = np.zeros((DEPTH, n_offers), np.bool_)
        self.stack = Box(np.zeros((DEPTH, m), SIDE), alive, np.zeros((DEPTH, m, m)))
        self.stack.sides["high"][0] = self.stack.sides["silent"][0] = alive[0] = True
        self.looks = np.zeros(n_offers, LOOK)
        best = profit(market, self.share)
        self.state = np.array([(1, 0, best, margin, best + margin)], STATE)

    def advance(self, visits: int) -> bool:
        """Look at up to so many boxes, and return whether the proof is complete."""
        _search(self.market, self.stack, self.looks, self.state, self.share, visits)
        return not self.state["waiting"][0]


@subroutine
def _width(side: Record) -> float:
    return float(side.high - side.low)


@subroutine
def _outlay(side: Record, cost: float, share: float) -> float:
    """What a cell pays for a share of its power, tolls included."""
    return float(cost * share + side.paid * (share - side.low))


@subroutine
def _respond(offer: Record, side: Record, cost: float, noise: float) -> tuple[float, float]:
    """The best share on a side at this noise, and its profit."""
    share = clip(best_share(offer, noise, cost + side.paid), side.low, side.high)
    return share, earning(offer, offer.snr * share / noise) - _outlay(side, cost, share)


@subroutine
def _look(offer: Record, side: Record, cost: float, rise: float, look: Record) -> None:
    """Set a line, `most - slope * extra`, above the profit at each extra noise up to `rise`."""
    look.share, look.quiet = _respond(offer, side, cost, look.noise)
    look.most, look.slope = look.quiet, 0.0
    if rise > 0.0:
        loud = _respond(offer, side, cost, look.noise + rise)[1]
        look.slope = max(look.quiet - loud, 0.0) / rise
        for share in (side.low, side.high):
            kink = offer.snr * share / offer.enough - look.noise
            if 0.0 < kink < rise:
                at_kink = offer.full - _outlay(side, cost, share)
                look.most = max(look.most, at_kink + look.slope * kink)


@subroutine
def _bound_cell(market: Market, box: Box, looks: Records, i: int) -> None:
    """Set the looks of cell i's offers, and from them its `most` and its `leader`."""
    offers, first, cross, cost = market
    sides, alive, toll = box
    side = sides[i]
    side.most = side.received if side.silent else -math.inf
    side.leader, lead = -1, 0.0 if side.silent else -math.inf
    for a in range(first[i], first[i + 1]):
        if not alive[a]:
            continue
        look, noise, rise, unearned = looks[a], 1.0, 0.0, 0.0
        for k in range(len(sides)):
            noise += cross[a, k] * sides[k].low
            rise += cross[a, k] * _width(sides[k])
        look.noise = noise
        _look(offers[a], side, cost[i], rise, look)
        if side.received > 0.0:
            for k in range(len(sides)):
                unearned += max(toll[i, k] - look.slope * cross[a, k], 0.0) * _width(sides[k])
        look.most += unearned
        side.most = max(side.most, look.most)
        if look.quiet > lead:
            side.leader, lead = a, look.quiet


@subroutine
def _bound(market: Market, box: Box, looks: Records) -> float:
    """No profit in the box is higher."""
    sides, _, toll = box
    total = 0.0
    for i in range(len(sides)):
        paid, received = 0.0, 0.0
        for k in range(len(sides)):
            paid += toll[k, i]
            received += toll[i, k] * _width(sides[k])
        sides[i].paid, sides[i].received = paid, received
        _bound_cell(market, box, looks, i)
        total += sides[i].most
    return total


@subroutine
def _narrow(market: Market, box: Box, looks: Records, excess: float) -> None:
    """Drop each offer, and each silence, with which the bound would fall by more than `excess`."""
    for i in range(len(box.sides)):
        side, sends = box.sides[i], False
        for a in range(market.first[i], market.first[i + 1]):
            if box.alive[a] and looks[a].most < side.most - excess:
                box.alive[a] = False
            sends |= box.alive[a]
        if side.received < side.most - excess:
            side.silent = False
        if not sends:
            side.high = side.low


@subroutine
def _toll_slope(market: Market, box: Box, looks: Records, i: int) -> float:
    """As much of its leader's slope as cell i can charge before another choice would gain more."""
    sides, cross, b = box.sides, market.cross, box.sides[i].leader
    slope, lead, part = looks[b].slope, looks[b].quiet, 1.0
    if sides[i].silent:
        unearned = 0.0
        for k in range(len(sides)):
            unearned += slope * cross[b, k] * _width(sides[k])
        if part * unearned > lead:
            part = lead / unearned
    for a in range(market.first[i], market.first[i + 1]):
        if box.alive[a] and a != b:
            unearned = 0.0
            for k in range(len(sides)):
                surplus = slope * cross[b, k] - looks[a].slope * cross[a, k]
                unearned += max(surplus, 0.0) * _width(sides[k])
            if part * unearned > lead - looks[a].quiet:
                part = (lead - looks[a].quiet) / unearned
    return float(part * slope)


@subroutine
def _set_tolls(market: Market, box: Box, looks: Records) -> None:
    """Let every cell charge the others for the harm that they do to its leader."""
    for i in range(len(box.sides)):
        b = box.sides[i].leader
        slope = _toll_slope(market, box, looks, i) if b >= 0 else 0.0
        for k in range(len(box.sides)):
            box.toll[i, k] = slope * market.cross[b, k] if slope > 0.0 else 0.0


@subroutine
def _waive_tolls(toll: Floats) -> bool:
    """Set the tolls to zero, and return whether there were any."""
    charged = False
    for i in range(len(toll)):
        for k in range(len(toll)):
            charged |= toll[i, k] > 0.0
            toll[i, k] = 0.0
    return charged


@subroutine
def _choose_cut(market: Market, sides: Records, looks: Records) -> tuple[int, float]:
    """The cell whose range harms the leaders most, or -1, and the share that halves it in dB."""
    cell, cut, worst = -1, 0.0, 0.0
    for k in range(len(sides)):
        harm, growth = 0.0, 0.0  # of the leaders' noise over the range, weighted by the harm
        for i in range(len(sides)):
            b = sides[i].leader
            if b >= 0:
                rise = market.cross[b, k] * _width(sides[k])
                harm += looks[b].slope * rise
                growth += looks[b].slope * rise * rise / looks[b].noise
        if harm > worst:
            cell, worst = k, harm
            cut = sides[k].low + _width(sides[k]) / (1.0 + math.sqrt(1.0 + growth / harm))
    return cell, cut


@subroutine
def _split(stack: Box, top: int, cell: int, cut: float) -> None:
    """Leave a cell's shares below `cut` in the top box, and push a box with those above."""
    sides, alive, toll = stack
    for i in range(sides.shape[1]):
        sides[top + 1, i] = sides[top, i]
        for k in range(sides.shape[1]):
            toll[top + 1, i, k] = toll[top, i, k]
    for a in range(alive.shape[1]):
        alive[top + 1, a] = alive[top, a]
    sides[top, cell].high = sides[top + 1, cell].low = cut
    sides[top + 1, cell].silent = False


@subroutine
def _sample(market: Market, sides: Records, looks: Records, state: Record, best: Floats) -> None:
    """Try the leaders' shares. If they are the `best` so far, the level rises with them."""
    share = np.empty(len(sides))
    for i in range(len(sides)):
        share[i] = looks[sides[i].leader].share if sides[i].leader >= 0 else 0.0
    met = profit(market, share)
    if met > state.best:
        state.best, state.level = met, max(state.level, met + state.margin)
        for i in range(len(sides)):
            best[i] = share[i]


@kernel
def _search(
    market: Market, stack: Box, looks: Records, states: Records, best: Floats, visits: int
) -> None:
    """Take boxes from the stack, depth first, and drop or split each."""
    state = states[0]
    for _ in range(visits):
        if state.waiting == 0:
            return
        state.visited += 1
        top = state.waiting - 1
        box = Box(stack.sides[top], stack.alive[top], stack.toll[top])
        bound = _bound(market, box, looks)
        if bound <= state.level:
            state.waiting -= 1
            continue
        _narrow(market, box, looks, bound - state.level)
        cell, cut = _choose_cut(market, box.sides, looks)
        if cell < 0 or state.visited % SAMPLE == 0:
            _sample(market, box.sides, looks, state, best)
        if cell >= 0 and state.waiting < len(stack.sides):
            _set_tolls(market, box, looks)
            _split(stack, top, cell, cut)
            state.waiting += 1
        elif not _waive_tolls(box.toll):  # it cannot be split, and a second look would not help
            state.level = max(state.level, bound)
            state.waiting -= 1
