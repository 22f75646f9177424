"""SortingHat's choice of subchannels."""

import math

import numpy as np

from hetnet_gym._jit import kernel
from hetnet_gym.model.network import Network
from hetnet_gym.model.rates import copy_links, layer
from hetnet_gym.model.tables import LINK, Bools, Floats, Ints, Records
from hetnet_gym.solvers.power import Solution

# Less slack than this share of the demand is the solver's rounding.
SATISFIED = 1e-4


def first_channels(network: Network, cell: Ints, power: Floats) -> Ints:
    """In order of falling power, each user takes the least interference heard plus caused."""
    links, tables = np.zeros((1, network.n_users), LINK), network._tables
    links["cell"], links["channel"], links["power"] = cell, -1, power
    _least_interfered(
        tables.gain, tables.allowed, links, links, np.argsort(-power, kind="stable"), True
    )
    return np.array(links["channel"][0])


def greedy_moves(now: Solution, users: Ints) -> Records | None:
    """Section IV-A: each of `users` in turn takes its least-interfered subchannel, no two the same.

    They all see the present interference, as in the paper. Returns new links, if any has moved.
    """
    links, tables = np.empty_like(now.links), now.network._tables
    moved = _least_interfered(tables.gain, tables.allowed, now.links, links, users, False)
    return links if moved else None


def neediest(now: Solution) -> Ints:
    """The users with a demand, in order of falling weighted slack; none if all are satisfied."""
    keys, count = _needs(now.network._tables.users, now.links)
    return np.lexsort(keys)[:count]


@kernel
def _needs(users: Records, links: Records) -> tuple[Floats, int]:
    """What users are sorted by, the last row first; and how many of them are to try a move."""
    keys, count, waits = np.empty((2, links.shape[1])), 0, False
    for j in range(links.shape[1]):
        user, link = users[0, j], links[0, j]
        slack = user.demand - link.rate
        slack = user.weight * slack if slack > SATISFIED * user.demand else 0.0
        # Among the satisfied, those that send most are in the way most.
        keys[0, j], keys[1, j] = -link.power, -slack if user.demand > 0.0 else math.inf
        count, waits = count + (user.demand > 0.0), waits or slack > 0.0
    return keys, count if waits else 0


@kernel
def _least_interfered(
    gains: Floats, allowed: Bools, old: Records, batch: Records, users: Ints, first: bool
) -> bool:
    """Copy the links with new subchannels for `users`; return whether any has changed. -1 is none.

    A `first` choice counts interference caused as well; a later one takes its subchannel away.
    """
    gain, links, (_, n_cells, n_channels) = gains[0], batch[0], allowed.shape
    copy_links(old[0], links)
    taken, load, changed = np.zeros(n_channels, np.bool_), np.empty(n_channels), False
    exposed = np.zeros((n_channels, n_cells))  # the gains of those who have made a first choice
    seen, cell, power = links["channel"].copy(), links["cell"].copy(), links["power"].copy()
    for j in users:
        for k in range(n_channels):
            load[k] = exposed[k, cell[j]] * power[j]
        for other in range(len(cell)):
            k = seen[other]
            if k >= 0 and other != j:
                load[k] += gain[layer(gain, k), j, cell[other]] * power[other]
        best, least = -1, math.inf
        for k in range(len(load)):
            # Over the user's own gain, since that can differ by subchannel.
            cost = (1.0 + load[k]) / (gain[layer(gain, k), j, cell[j]] + 1e-100)
            if allowed[0, cell[j], k] and not taken[k] and cost < least:
                best, least = k, cost
        if best >= 0:
            changed |= best != links[j].channel
            links[j].channel, taken[best] = best, not first
            seen[j] = best if first else seen[j]
            for i in range(n_cells if first else 0):
                exposed[best, i] += gain[layer(gain, best), j, i]
    return changed
