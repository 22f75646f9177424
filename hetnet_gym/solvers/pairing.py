"""SortingHat's choice of cells: the convex hull of the maximum in (6), rounded."""

from dataclasses import replace

import numpy as np

from hetnet_gym.model.allocation import Allocation
from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import Floats, Ints
from hetnet_gym.solvers.assignments import cell_gain
from hetnet_gym.solvers.native.hull import hull_rates
from hetnet_gym.solvers.power import try_moves
from hetnet_gym.solvers.prices.formulas import loss_to_interference, marginal

CANDIDATES = 12  # cells that a user considers
SPLIT = 0.15  # the share of its rate at another cell above which a user tries that cell too


def without_interference(network: Network) -> Network:
    """The CDMA counterpart of an OFDMA network, with gains averaged over the subchannels."""
    gain = np.maximum(cell_gain(network).T, 0.0) * network.noise
    return replace(network, gain=gain, n_channels=None, allowed_channels=None)


def pair(network: Network, fallback: Ints, solver: str) -> Allocation:
    """Pair the users of a CDMA network. One that the hull does not serve goes to `fallback`."""
    snr = network._tables.gain[0, 0] * network.sinr_scale
    candidates, rates = _hull(network, snr, np.full(snr.shape, network.power_weight), solver)
    users, split = (rates > SPLIT * rates.sum(axis=1, keepdims=True)).nonzero()
    moves = zip(users.tolist(), candidates[users, split].tolist(), strict=True)
    return try_moves(network, _round(candidates, rates, fallback), moves, solver)


def pair_again(network: Network, current: Allocation, solver: str) -> Ints:
    """Pair with subchannels and interference frozen, and power priced by the harm it does."""
    assert current.channel is not None
    gain, _, _, allowed = (table[0] for table in network._tables)
    channel, users = current.channel, np.arange(network.n_users)
    gain = gain[channel % len(gain), users]  # (N, M), on each user's own subchannel
    sent = np.zeros(allowed.T.shape)
    np.add.at(sent, (channel, current.cell), current.power)
    signal = gain[users, current.cell] * current.power
    heard = 1.0 + np.maximum((gain * sent[channel]).sum(axis=1) - signal, 0.0)
    # What user j loses for each unit of power that each cell sends on its subchannel.
    signal *= network.sinr_scale
    price = marginal(network.weight, heard + signal)
    loss = gain * loss_to_interference(price, signal, heard)[:, None]
    harm = np.zeros(allowed.T.shape)
    np.add.at(harm, channel, loss)
    cost = network.power_weight + np.maximum(harm[channel] - loss, 0.0)
    snr = gain * allowed.T[channel] * (network.sinr_scale / heard)[:, None]
    return _round(*_hull(network, snr, cost, solver), current.cell)


def _hull(network: Network, snr: Floats, cost: Floats, solver: str) -> tuple[Ints, Floats]:
    """Each user's candidate cells and its rates there, from (N, M) SINR and cost per power."""
    snr = snr * ((network.max_power > 0) & (network.backhaul > 0))
    if network.n_cells > CANDIDATES:
        reach = snr / (cost + 1.0 / np.maximum(network.max_power, 1e-300) * network.weight.mean())
        candidates = np.sort(np.argpartition(-reach, CANDIDATES, axis=1)[:, :CANDIDATES], axis=1)
        users = np.arange(network.n_users)[:, None]
        snr, cost = snr[users, candidates], cost[users, candidates]
    else:
        candidates = np.arange(network.n_cells)[None].repeat(network.n_users, axis=0)
    if solver == "ecos":
        from hetnet_gym.solvers.conic import hull as conic

        return candidates, conic.hull_rates(network, candidates, snr, cost)
    _, cells, records, _ = network._tables
    return candidates, hull_rates(cells[0], records[0], candidates, snr, cost)


def _round(candidates: Ints, rates: Floats, fallback: Ints) -> Ints:
    """Each user's cell of largest rate, or `fallback` for a user that the hull does not serve."""
    users, best = np.arange(len(rates)), rates.argmax(axis=1)
    return np.where(rates[users, best] > 1e-6, candidates[users, best], fallback)
