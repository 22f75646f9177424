"""SortingHat's choice of cells: the convex hull of the maximum in (6), rounded."""

import math
from dataclasses import replace

import numpy as np

from hetnet_gym._jit import kernel, subroutine
from hetnet_gym.model.allocation import Allocation, checked_links
from hetnet_gym.model.network import Network
from hetnet_gym.model.rates import group, group_by_channel, hear, layer
from hetnet_gym.model.tables import LINK, Bools, Floats, Ints, Records, Solved
from hetnet_gym.solvers.assignments import cell_gain
from hetnet_gym.solvers.native.hull import hull_rates
from hetnet_gym.solvers.power import try_moves
from hetnet_gym.solvers.prices.formulas import loss_to_interference, marginal, most

CANDIDATES = 12  # cells that a user considers
FAST_CANDIDATES = 4  # the same for "fast", when it pairs again
SPLIT = 0.15  # the share of its rate at another cell above which a user tries that cell too


def without_interference(network: Network) -> Network:
    """The CDMA counterpart of an OFDMA network, with gains averaged over the subchannels."""
    gain = np.maximum(cell_gain(network).T, 0.0) * network.noise
    return replace(network, gain=gain, n_channels=None, allowed_channels=None)


def pair(network: Network, fallback: Ints, solver: str) -> Allocation:
    """Pair the users of a CDMA network. One that the hull does not serve goes to `fallback`."""
    candidates, rates = _hull(network, np.zeros(network.n_users, LINK), CANDIDATES, solver)
    users, split = (rates > SPLIT * rates.sum(axis=1, keepdims=True)).nonzero()
    moves = zip(users.tolist(), candidates[users, split].tolist(), strict=True)
    return try_moves(network, _round(candidates, rates, fallback), moves, solver)


def pair_again(network: Network, current: Allocation, solver: str) -> Ints:
    """Pair with subchannels and interference frozen, and power priced by the harm it does."""
    links = checked_links(network, current.cell, current.channel)[0]
    links["power"] = current.power
    size = FAST_CANDIDATES if solver == "fast" else CANDIDATES
    return _round(*_hull(network, links, size, solver), current.cell)


def _hull(network: Network, links: Records, size: int, solver: str) -> tuple[Ints, Floats]:
    """Each user's candidate cells and its rates there, beside the powers in `links`."""
    gain, cells, users, allowed, allowed_cells = (table[0] for table in network._tables)
    solved = Solved(gain, cells, users, links)
    scarcity = 1.0 / np.maximum(network.max_power, 1e-300) * network.weight.mean()
    candidates, snr, cost = _shortlist(solved, allowed, allowed_cells, scarcity, size)
    if solver == "ecos":
        from hetnet_gym.solvers.conic import hull as conic

        return candidates, conic.hull_rates(network, candidates, snr, cost)
    return candidates, hull_rates(cells, users, candidates, snr, cost)


@subroutine
def _price_interference(solved: Solved, n_channels: int) -> Floats:
    """Set each link's `heard` and `loss`; return the (K, M) harm of a unit of each cell's power."""
    gain, cells, users, links = solved
    harm = np.zeros((n_channels, len(cells)))
    first, sharing = group_by_channel(links, group(links["cell"]))
    for k in range(len(first) - 1 if links["power"].any() else 0):
        hear(gain, links, sharing[first[k] : first[k + 1]])
    for j in range(len(links)):
        link = links[j]
        if link.power > 0.0:
            row, heard = gain[layer(gain, link.channel), j], 1.0 + link.heard
            signal = row[link.cell] * link.power * users[j].sinr_scale
            link.loss = loss_to_interference(
                marginal(users[j].weight, heard + signal), signal, heard
            )
            for i in range(len(row)):
                harm[link.channel, i] += row[i] * link.loss
    return harm


@subroutine
def _largest(values: Floats, chosen: Ints) -> None:
    """Fill `chosen` with the indices of the largest `values`, in the order of the indices."""
    size, weakest, bar = len(chosen), 0, -math.inf
    for i in range(len(values)):
        if values[i] > bar:
            for a in range(weakest, size - 1 if i >= size else 0):  # close the weakest one's gap
                chosen[a] = chosen[a + 1]
            chosen[min(i, size - 1)] = i
            if i >= size - 1:
                weakest = 0
                for a in range(size):
                    weakest = a if values[chosen[a]] < values[chosen[weakest]] else weakest
                bar = values[chosen[weakest]]


@kernel
def _shortlist(
    solved: Solved, allowed: Bools, allowed_cells: Bools, scarcity: Floats, size: int
) -> tuple[Ints, Floats, Floats]:
    """Each user's cells of most SINR for the cost; and that SINR and cost, for a unit of power."""
    gain, cells, users, links = solved
    harm, size = _price_interference(solved, allowed.shape[1]), min(size, len(cells))
    candidates = np.empty((len(links), size), np.int64)
    snr, cost, reach = np.empty(candidates.shape), np.empty(candidates.shape), np.empty(len(cells))
    usable = np.ascontiguousarray(allowed.T & (cells["max_power"] > 0) & (cells["backhaul"] > 0))
    own, price, base = np.empty(len(cells)), np.empty(len(cells)), cells[0].power_weight
    for j in range(len(links)):
        k, loss = links[j].channel, links[j].loss
        row, scale = gain[layer(gain, k), j], users[j].sinr_scale / (1.0 + links[j].heard)
        for i in range(len(cells)):
            own[i] = row[i] * scale * (usable[k, i] & allowed_cells[j, i])
            price[i] = base + most(harm[k, i] - row[i] * loss, 0.0)
            reach[i] = own[i] / (price[i] + scarcity[i])
        _largest(reach, candidates[j])
        for c in range(size):
            snr[j, c], cost[j, c] = own[candidates[j, c]], price[candidates[j, c]]
    return candidates, snr, cost


def _round(candidates: Ints, rates: Floats, fallback: Ints) -> Ints:
    """Each user's cell of largest rate, or `fallback` for a user that the hull does not serve."""
    users, best = np.arange(len(rates)), rates.argmax(axis=1)
    return np.where(rates[users, best] > 1e-6, candidates[users, best], fallback)
