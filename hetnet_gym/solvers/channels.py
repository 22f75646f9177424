"""SortingHat's choice of subchannels."""

import math

import numpy as np

from hetnet_gym._jit import kernel
from hetnet_gym.model.network import Network
from hetnet_gym.model.rates import layer
from hetnet_gym.model.tables import LINK, Bools, Floats, Ints, Records
from hetnet_gym.solvers.power import Solution

# Less slack than this share of the demand is the solver's rounding.
SATISFIED = 1e-4


def first_channels(network: Network, cell: Ints, power: Floats) -> Ints:
    """In order of falling power, each user takes the least interference heard plus caused."""
    links, tables = np.zeros((1, network.n_users), LINK), network._tables
    links["cell"], links["channel"], links["power"] = cell, -1, power
    _least_interfered(tables.gain, tables.allowed, links, np.argsort(-power, kind="stable"), True)
    return np.array(links["channel"][0])


def greedy_moves(now: Solution, users: Ints) -> Records | None:
    """Section IV-A: each of `users` in turn takes its least-interfered subchannel, no two the same.

    They all see the present interference, as in the paper. Returns new links, if any has moved.
    """
    links, tables = now.links.repeat(1, axis=0), now.network._tables  # quicker than copy()
    return links if _least_interfered(tables.gain, tables.allowed, links, users, False) else None


def neediest(now: Solution) -> Ints:
    """The users with a demand, in order of falling weighted slack; none if all are satisfied."""
    network, links = now.network, now.links[0]
    slack = network.demand - links["rate"]
    slack *= (slack > SATISFIED * network.demand) * network.weight
    if not slack.any():
        return np.empty(0, np.int64)
    # Among the satisfied, those that send most are in the way most.
    order = np.lexsort((-links["power"], -slack))
    return order[network.demand[order] > 0]


@kernel
def _least_interfered(
    gains: Floats, allowed: Bools, batch: Records, users: Ints, first: bool
) -> bool:
    """Set the subchannels of `users`, of which -1 is none yet; return whether any has changed.

    A `first` choice counts interference caused as well; a later one takes its subchannel away.
    """
    gain, links, (_, n_cells, n_channels) = gains[0], batch[0], allowed.shape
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
