"""SortingHat's choice of subchannels."""

import math

import numpy as np

from hetnet_gym._jit import kernel
from hetnet_gym.model.allocation import Allocation
from hetnet_gym.model.network import Network
from hetnet_gym.model.rates import layer
from hetnet_gym.model.tables import Bools, Floats, Ints

# Less slack than this share of the demand is the solver's rounding.
SATISFIED = 1e-4


def first_channels(network: Network, cell: Ints, power: Floats) -> Ints:
    """In order of falling power, each user takes the least interference heard plus caused."""
    order = np.argsort(-power, kind="stable")
    return _choose(network, cell, np.full(network.n_users, -1), power, order, first=True)


def greedy_moves(network: Network, current: Allocation, users: Ints) -> Ints:
    """Section IV-A: each of `users` in turn takes its least-interfered subchannel, no two the same.

    They all see the interference of `current`, as in the paper.
    """
    assert current.channel is not None
    return _choose(network, current.cell, current.channel, current.power, users, first=False)


def neediest(network: Network, current: Allocation) -> Ints:
    """The users with a demand, in order of falling weighted slack; none if all are satisfied."""
    slack = network.weight * current.slack
    slack[current.slack <= SATISFIED * network.demand] = 0.0
    if not slack.any():
        return np.empty(0, np.int64)
    # Among the satisfied, those that send most are in the way most.
    order = np.lexsort((-current.power, -slack))
    return order[network.demand[order] > 0]


def _choose(
    network: Network, cell: Ints, channel: Ints, power: Floats, users: Ints, first: bool
) -> Ints:
    gain, allowed = network._tables.gain, network._tables.allowed
    chosen = channel.copy()
    # Writable copies, so that the kernel is compiled for one signature.
    seen = chosen if first else channel.copy()
    _least_interfered(gain[0], allowed[0], cell.copy(), power.copy(), users, first, seen, chosen)
    return chosen


@kernel
def _least_interfered(
    gain: Floats,
    allowed: Bools,
    cell: Ints,
    power: Floats,
    users: Ints,
    first: bool,
    seen: Ints,
    chosen: Ints,
) -> None:
    """Set `chosen` for `users`, given the others on the subchannels `seen` (-1 for none yet).

    A `first` choice counts interference caused as well; a later one takes its subchannel away.
    """
    n_cells, n_channels = allowed.shape
    taken, load = np.zeros(n_channels, np.bool_), np.empty(n_channels)
    exposed = np.zeros((n_channels, n_cells))  # the gains of those who have made a first choice
    for a in range(len(users)):
        j = users[a]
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
            if allowed[cell[j], k] and not taken[k] and cost < least:
                best, least = k, cost
        if best >= 0:
            chosen[j] = best
            taken[best] = not first
            for i in range(n_cells if first else 0):
                exposed[best, i] += gain[layer(gain, best), j, i]
