"""Plain assignments, from which environments and searches start."""

import numpy as np

from hetnet_gym._jit import kernel
from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import Bools, Floats, Ints


def cell_gain(network: Network) -> Floats:
    """(N, M) gains over noise, averaged over subchannels; -1 at a cell that allows none."""
    gain = network._tables.gain[0]
    mean: Floats = gain[0] if len(gain) == 1 else gain.mean(axis=0)
    if network.allowed_channels is None:
        return mean
    return np.where(network.allowed_channels.any(axis=1), mean, -1.0)


def strongest_cell(network: Network) -> Ints:
    """Each user's cell of largest gain, among the cells that allow a subchannel."""
    return cell_gain(network).argmax(axis=1)


def round_robin_channels(network: Network, cell: Ints) -> Ints | None:
    """Subchannels dealt in turn to each cell's users; None in CDMA."""
    if network.n_channels is None:
        return None
    channel = np.empty(network.n_users, np.int64)
    _deal(network._tables.allowed[0], np.array(cell, np.int64), np.arange(network.n_cells), channel)
    return channel


@kernel
def _deal(allowed: Bools, cell: Ints, turn: Ints, channel: Ints) -> None:
    """Cell i deals its allowed subchannels in order from `turn[i]`, and must allow one."""
    n_channels = allowed.shape[1]
    for j in range(len(cell)):
        i = cell[j]
        for _ in range(n_channels):
            channel[j] = turn[i] % n_channels
            turn[i] += 1
            if allowed[i, channel[j]]:
                break
