"""A cluster: a few users who are strongly coupled, solved with everyone else held as they are."""

import math
from typing import NamedTuple

import numpy as np

from hetnet_gym._jit import procedure, record_type, subroutine
from hetnet_gym.model.rates import capacity, layer, members
from hetnet_gym.model.tables import CELL, LINK, USER, Floats, Groups, Ints, Record, Records, Solved
from hetnet_gym.solvers.native.ofdma import solve_links
from hetnet_gym.solvers.prices.formulas import TINY, clip, least, most

FAINT = 1e-5  # a cell with less of a user's own gain than this is not its neighbour

MARK = record_type(
    [
        ("reach", "f8"),  # the power that it has, or would need for an SINR of 1
        ("hope", "f8"),  # what a pull on it counts for
        ("pull", "f8"),  # its coupling with the cluster that is growing
        ("free", "?"),  # whether it may still join a cluster
    ]
)


class Work(NamedTuple):
    """One network, with its users sorted, and room to work in."""

    solved: Solved
    by_channel: Groups
    by_cell: Groups
    marks: Records  # (N,) of MARK
    pulled: Ints  # (N + 2,) how many users have a pull, and then which


@subroutine
def noise_at(row: Floats, links: Records, sharing: Ints) -> float:
    """Noise and the powers of all `sharing` a subchannel, through one user's `row` of gains."""
    noise = 1.0
    for a in range(len(sharing)):
        link = links[np.uint32(sharing[a])]  # an unsigned index spares the test for a negative one
        noise += row[np.uint32(link.cell)] * link.power
    return noise


@procedure
def release(work: Work, hope: float) -> None:
    """Let every user with a demand join a cluster. The pull on one who is off counts for `hope`."""
    gain, cells, users, links = work.solved
    for j in range(len(links)):
        link, mark = links[j], work.marks[j]
        own = users[j].sinr_scale * gain[layer(gain, link.channel), j, link.cell] + TINY
        mark.reach = most(link.power, least((1.0 + link.heard) / own, cells[link.cell].max_power))
        mark.hope = 1.0 if link.power > 0.0 else hope
        mark.pull, mark.free = 0.0, users[j].demand > 0.0


@subroutine
def attract(work: Work, j: int, cell: int, channel: int, reach: float) -> None:
    """Pull at the users who are coupled with user j, if it has the power `reach` in that place.

    On the subchannel, that is by each one's part in what the other hears. In the cell, it is by
    how nearly its power or backhaul is used up.
    """
    (gain, cells, _, links), (first, sharing), (start, served), marks, pulled = work
    here, noise = layer(gain, channel), 1.0 + links[j].heard
    faint = FAINT * gain[here, j, cell]
    if channel + 1 < len(first):
        row, others = gain[here, j], sharing[first[channel] : first[channel + 1]]
        for a in range(len(others)):
            other = np.uint32(others[a])
            link, mark = links[other], marks[other]
            if row[np.uint32(link.cell)] > faint and mark.free:
                caused, suffered = gain[here, other, cell] * reach, row[link.cell] * mark.reach
                pull = caused / (caused + 1.0 + link.heard) + suffered / (suffered + noise)
                _pull(mark, others[a], pull, pulled)
    if cell + 1 < len(start):
        power, rate = reach - links[j].power, 0.0
        for a in range(start[cell], start[cell + 1]):
            power, rate = power + links[served[a]].power, rate + links[served[a]].rate
        full = most(power / (cells[cell].max_power + TINY), rate / (cells[cell].backhaul + TINY))
        for a in range(start[cell], start[cell + 1]):
            if marks[served[a]].free:
                _pull(marks[served[a]], served[a], clip(full, 0.0, 1.0) ** 4, pulled)


@subroutine
def _pull(mark: Record, j: int, pull: float, pulled: Ints) -> None:
    pulled[pulled[0] + 1] = j
    pulled[0] += mark.pull == 0.0
    mark.pull += mark.hope * pull + TINY


@procedure
def grow(work: Work, seed: int, size: int, weakest: float) -> Ints:
    """Up to `size` users, from `seed` on. Each has the most pull, and more than `weakest`."""
    marks, pulled, links = work.marks, work.pulled, work.solved.links
    cluster, count, j = np.empty(size, np.int64), 0, seed
    while j >= 0:
        cluster[count], marks[j].free = j, False
        count += 1
        if count == size:
            break
        attract(work, j, links[j].cell, links[j].channel, marks[j].reach)
        j, best = -1, weakest
        for a in range(1, pulled[0] + 1):
            if marks[pulled[a]].free and marks[pulled[a]].pull > best:
                j, best = pulled[a], marks[pulled[a]].pull
    for a in range(1, pulled[0] + 1):
        marks[pulled[a]].pull = 0.0
    pulled[0] = 0
    return cluster[:count]


@procedure
def _cut_out(work: Work, cluster: Ints, harms: Floats) -> Solved:
    """The cluster, whose users are switched off, as a network of its own.

    Interference from outside counts as noise, harm done outside as a cost of power, and a cell
    keeps what its other users leave. `harms` is what `all_harms` gave, or else empty.
    """
    gain, cells, users, links = work.solved
    (start, served), n = work.by_cell, len(cluster)
    own = Solved(np.empty((1, n, n)), np.empty(n, CELL), np.empty(n, USER), np.empty(n, LINK))
    for a in range(n):
        j, link = cluster[a], own.links[a]
        i, k = links[j].cell, links[j].channel
        own.users[a], own.cells[a] = users[j], cells[i]
        link.cell, link.channel = a, a
        for b in range(a - 1, -1, -1):  # a cell or subchannel is numbered by its first user
            link.cell = b if links[cluster[b]].cell == i else link.cell
            link.channel = b if links[cluster[b]].channel == k else link.channel
        here, others, harm = layer(gain, k), members(work.by_channel, k), 0.0
        noise = noise_at(gain[here, j], links, others)
        if len(harms):
            harm = harms[k, i]
            for b in cluster:
                harm -= gain[here, b, i] * links[b].loss if links[b].channel == k else 0.0
        else:
            for b in others:
                harm += gain[here, b, i] * links[b].loss if links[b].power > 0.0 else 0.0
        for b in range(n):
            own.gain[0, a, b] = gain[here, j, links[cluster[b]].cell] / noise
        link.heard, link.harm, cell = noise, most(harm, 0.0), own.cells[a]
        for c in range(start[i], start[i + 1]):
            cell.max_power = most(cell.max_power - links[served[c]].power, 0.0)
            cell.backhaul = most(cell.backhaul - links[served[c]].rate, 0.0)
    return own


@procedure
def solve_cluster(work: Work, cluster: Ints, harms: Floats, barrier: float, last: float) -> None:
    """Set the cluster's powers and prices, and estimate its rates. It keeps `harms` up to date."""
    gain, _, _, links = work.solved
    for j in cluster:
        links[j].power = links[j].rate = 0.0
    own = _cut_out(work, cluster, harms)
    solve_links(own, np.ones(len(cluster)), barrier, last, math.inf)
    for a in range(len(cluster)):
        link, found, heard = links[cluster[a]], own.links[a], 1.0
        for b in range(len(cluster)):
            if b != a and own.links[b].channel == found.channel:
                heard += own.gain[0, a, b] * own.links[b].power
        sinr = own.users[a].sinr_scale * own.gain[0, a, a] * found.power / heard
        loss, k = found.loss / found.heard, link.channel
        row, change = gain[layer(gain, k), cluster[a]], loss - link.loss
        for i in range(len(row) if len(harms) and change != 0.0 else 0):
            harms[k, i] += change * row[i]
        link.power, link.loss = found.power, loss
        link.heard, link.rate = (
            heard * found.heard - 1.0,
            least(capacity(sinr), own.users[a].demand),
        )
