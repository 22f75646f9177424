"""SortingHat's choice of cells: the convex hull of the maximum in (6), rounded."""

import numpy as np

from hetnet_gym._jit import kernel, subroutine
from hetnet_gym.model.network import Network, as_cdma
from hetnet_gym.model.rates import copy_links, layer
from hetnet_gym.model.tables import LINK, Bools, Floats, Ints, Records, Solved
from hetnet_gym.solvers.assignments import cell_gain
from hetnet_gym.solvers.native.hull import hull_rates
from hetnet_gym.solvers.power import Solution, try_moves
from hetnet_gym.solvers.prices.formulas import all_harms, loss_to_interference, marginal, most

CANDIDATES = 12  # cells that a user considers
FAST_CANDIDATES = 4  # the same for "fast", when it pairs again
SPLIT = 0.15  # the share of its rate at another cell above which a user tries that cell too


def without_interference(network: Network) -> Network:
    """The CDMA counterpart of an OFDMA network, with gains averaged over the subchannels."""
    gain = cell_gain(network, 0.0)
    gain *= network.noise
    return as_cdma(network, gain.T)


def pair(network: Network, fallback: Ints, solver: str) -> Solution:
    """Pair the users of a CDMA network. One that the hull does not serve goes to `fallback`."""
    links = np.zeros((1, network.n_users), LINK)
    links["cell"] = fallback
    candidates, rates = _hull(network, links, CANDIDATES, solver)
    users, split = (rates > SPLIT * rates.sum(axis=1, keepdims=True)).nonzero()
    moves = zip(users.tolist(), candidates[users, split].tolist(), strict=True)
    _round(candidates, rates, links, links)
    return try_moves(network, links["cell"][0], moves, solver)


def pair_again(now: Solution) -> Records | None:
    """Pair with subchannels and interference frozen, and power priced by the harm it does.

    Returns new links, if any user has moved.
    """
    size = FAST_CANDIDATES if now.solver == "fast" else CANDIDATES
    links = np.empty_like(now.links)
    return (
        links
        if _round(*_hull(now.network, now.links, size, now.solver), now.links, links)
        else None
    )


def _hull(network: Network, links: Records, size: int, solver: str) -> tuple[Ints, Floats]:
    """Each user's candidate cells and its rates there, beside the powers in `links`."""
    gain, cells, users, allowed, allowed_cells = network._tables
    candidates, snr, cost = _shortlist(gain, cells, users, links, allowed, allowed_cells, size)
    if solver == "ecos":
        from hetnet_gym.solvers.conic import hull as conic

        return candidates, conic.hull_rates(network, candidates, snr, cost)
    return candidates, hull_rates(cells[0], users[0], candidates, snr, cost, size < CANDIDATES)


@subroutine
def _losses(solved: Solved) -> Floats:
    """What a unit of interference costs each user."""
    gain, _, users, links = solved
    loss = np.zeros(len(links))
    for j in range(len(links)):
        link, heard = links[j], 1.0 + links[j].heard
        if link.power > 0.0:
            signal = (
                gain[layer(gain, link.channel), j, link.cell] * link.power * users[j].sinr_scale
            )
            loss[j] = loss_to_interference(marginal(users[j].weight, heard + signal), signal, heard)
    return loss


@subroutine
def _admit(i: int, values: Floats, chosen: Ints, weakest: int) -> tuple[int, float]:
    """Put cell i among the `chosen`, which stay in order. Once they are full, the `weakest` leaves.

    Returns the place and the value of the new weakest one.
    """
    size = len(chosen)
    for a in range(weakest, size - 1 if i >= size else 0):
        chosen[a] = chosen[a + 1]
    chosen[min(i, size - 1)] = i
    if i < size - 1:
        return 0, -1.0
    weakest = 0
    for a in range(size):
        weakest = a if values[chosen[a]] < values[chosen[weakest]] else weakest
    return weakest, values[chosen[weakest]]


@kernel
def _shortlist(
    gains: Floats,
    all_cells: Records,
    all_users: Records,
    batch: Records,
    allowed: Bools,
    allowed_cells: Bools,
    size: int,
) -> tuple[Ints, Floats, Floats]:
    """Each user's cells of most SINR for the cost; and that SINR and cost, for a unit of power."""
    gain, cells, users, links = solved = Solved(gains[0], all_cells[0], all_users[0], batch[0])
    loss = _losses(solved)
    harm = all_harms(solved, loss, allowed.shape[2])
    candidates = np.empty((len(links), min(size, len(cells))), np.int64)
    snr, cost = np.empty(candidates.shape), np.empty(candidates.shape)
    usable, scarcity = np.empty(harm.shape, np.bool_), np.empty(len(cells))
    weight = users["weight"].sum() / len(users)
    for i in range(len(cells)):
        scarcity[i] = 1.0 / most(cells[i].max_power, 1e-300) * weight
        for k in range(len(harm)):
            usable[k, i] = allowed[0, i, k] and cells[i].max_power > 0 and cells[i].backhaul > 0
    own, price, reach = np.empty(len(cells)), np.empty(len(cells)), np.empty(len(cells))
    base = cells[0].power_weight
    for j in range(len(links)):
        k, permitted, lost = links[j].channel, allowed_cells[0, j], loss[j]
        row, scale = gain[layer(gain, k), j], users[j].sinr_scale / (1.0 + links[j].heard)
        weakest, bar = 0, -1.0
        for i in range(len(cells)):
            if row[i] * scale >= bar * (base + scarcity[i]):  # even were it harmless
                own[i] = row[i] * scale * (usable[k, i] & permitted[i])
                price[i] = base + most(harm[k, i] - row[i] * lost, 0.0)
                reach[i] = own[i] / (price[i] + scarcity[i])
                if reach[i] > bar:
                    weakest, bar = _admit(i, reach, candidates[j], weakest)
        for c in range(candidates.shape[1]):
            snr[j, c], cost[j, c] = own[candidates[j, c]], price[candidates[j, c]]
    return candidates, snr, cost


@kernel
def _round(candidates: Ints, rates: Floats, old: Records, links: Records) -> bool:
    """Copy the links, each served user at its cell of largest rate; return whether any moved."""
    copy_links(old[0], links[0])
    moved = False
    for j in range(len(rates)):
        best = 0
        for c in range(rates.shape[1]):
            best = c if rates[j, c] > rates[j, best] else best
        if rates[j, best] > 1e-6 and links[0, j].cell != candidates[j, best]:
            links[0, j].cell, moved = candidates[j, best], True
    return moved
