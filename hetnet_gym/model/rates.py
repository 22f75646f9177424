"""The rate formulas, compiled. Every rate that the package reports comes from here."""

import math

import numpy as np

from hetnet_gym._jit import kernel, subroutine
from hetnet_gym.model.tables import Floats, Groups, Ints, Record, Records, Solved

LN2 = math.log(2.0)
IN_CACHE = 3_000  # users, up to which a network's gains fit a processor's cache


@subroutine
def layer(gain: Floats, channel: int) -> int:
    """Where one network's (L, N, M) gains hold a subchannel."""
    return channel if len(gain) > 1 else 0


@subroutine
def capacity(sinr: float) -> float:
    """Equation (1), in bit/s/Hz, of an SINR that is already multiplied by v."""
    return math.log1p(sinr) / LN2


@subroutine
def group(key: Ints) -> Groups:
    """Sort users by `key`: those with key g are `members[first[g]:first[g + 1]]`, in order."""
    n_groups = 0
    for j in range(len(key)):
        if key[j] >= n_groups:
            n_groups = key[j] + 1
    first = np.empty(n_groups + 2, np.int64)
    members = np.empty(len(key), np.int64)
    for g in range(len(first)):
        first[g] = 0
    for j in range(len(key)):
        first[key[j] + 2] += 1
    for g in range(2, len(first)):
        first[g] += first[g - 1]
    for j in range(len(key)):
        members[first[key[j] + 1]] = j
        first[key[j] + 1] += 1
    return first[:-1], members


@subroutine
def group_by_channel(links: Records, by_cell: Groups) -> Groups:
    """Users by subchannel. Very many go by cell within each, so that gains are read in order."""
    if len(links) <= IN_CACHE:
        return group(links["channel"])
    first, places = group(links["channel"][by_cell[1]])
    return first, by_cell[1][places]


@subroutine
def members(groups: Groups, g: int) -> Ints:
    """The users in group g of what `group` returned, which leaves out empty groups at the end."""
    first, users = groups
    return users[first[g] : first[g + 1]] if g + 1 < len(first) else users[:0]


@subroutine
def copy_links(source: Records, target: Records) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@subroutine
def hear(gain: Floats, links: Records, sharing: Ints) -> None:
    """Set the interference that each of the users `sharing` a subchannel hears from the others."""
    cell, power, count = np.empty(len(sharing), np.uint32), np.empty(len(sharing)), 0
    for a in range(len(sharing)):
        cell[count], power[count] = links[sharing[a]].cell, links[sharing[a]].power
        count += links[sharing[a]].power > 0.0
    own = 0  # the hearer's place among those who send
    for a in range(len(sharing)):
        j = sharing[a]
        row, sends, heard = gain[layer(gain, links[j].channel), j], links[j].power > 0.0, 0.0
        for b in range(own):
            heard += row[cell[b]] * power[b]
        own += sends
        for b in range(own, count):
            heard += row[cell[b]] * power[b]
        links[j].heard = heard


@subroutine
def deliver(gain: Floats, users: Records, links: Records, served: Ints) -> None:
    """Set the rates of the users `served`, within their demands."""
    for a in range(len(served)):
        j = served[a]
        link = links[j]
        signal = gain[layer(gain, link.channel), j, link.cell] * link.power
        rate = capacity(users[j].sinr_scale * signal / (1.0 + link.heard)) if signal > 0.0 else 0.0
        link.rate = rate if rate < users[j].demand else users[j].demand


@subroutine
def ration(backhaul: float, users: Records, links: Records, served: Ints) -> None:
    """Cut the rates of the users `served` by one cell down to its backhaul."""
    total = 0.0
    for a in range(len(served)):
        total += links[served[a]].rate
    if total <= backhaul:
        return
    # Higher weights are served first, and equal weights are scaled down alike.
    ceiling = math.inf
    while ceiling >= 0.0:
        weight, wanted = -1.0, 0.0
        for a in range(len(served)):
            j = served[a]
            if weight < users[j].weight < ceiling:
                weight, wanted = users[j].weight, 0.0
            if users[j].weight == weight:
                wanted += links[j].rate
        if wanted > backhaul:
            for a in range(len(served)):
                if users[served[a]].weight == weight:
                    links[served[a]].rate *= backhaul / wanted
                elif users[served[a]].weight < weight:
                    links[served[a]].rate = 0.0
            return
        backhaul -= wanted
        ceiling = weight


@subroutine
def deliver_all(solved: Solved, by_cell: Groups) -> None:
    gain, cells, users, links = solved
    deliver(gain, users, links, by_cell[1])
    for i in range(len(by_cell[0]) - 1):
        if cells[i].backhaul < math.inf:
            ration(cells[i].backhaul, users, links, members(by_cell, i))


@subroutine
def total_up(cells: Records, users: Records, links: Records, score: Record) -> None:
    """Set the objective (10) and the throughput of one network's `score`, a single record."""
    objective, throughput = 0.0, 0.0
    for j in range(len(links)):
        link = links[j]
        objective += cells[link.cell].power_weight * link.power
        objective += users[j].weight * (users[j].demand - link.rate)
        throughput += link.rate
    score.objective = objective
    score.throughput = throughput


@kernel
def score_powers(
    gain: Floats, cells: Records, users: Records, links: Records, scores: Records, ofdma: bool
) -> None:
    """Set the interference, rates and scores of a batch from its links' powers."""
    for b in range(len(links)):
        solved = Solved(gain[b], cells[b], users[b], links[b])
        by_cell = group(links[b]["cell"])
        if ofdma:
            first, sharing = group_by_channel(links[b], by_cell)
            for k in range(len(first) - 1):
                hear(gain[b], links[b], sharing[first[k] : first[k + 1]])
        deliver_all(solved, by_cell)
        total_up(cells[b], users[b], links[b], scores[b])
