"""Plain assignments, from which environments and searches start."""

import numpy as np

from hetnet_gym._jit import kernel, subroutine
from hetnet_gym.model.network import Network
from hetnet_gym.model.rates import layer
from hetnet_gym.model.tables import LINK, Bools, Floats, Ints, Records, Tables

_ONLY_ROW = np.zeros(1, np.int64)


def cell_gain(network: Network, closed: float = -1.0) -> Floats:
    """(N, M) gains over noise, averaged over subchannels; `closed` at a cell that cannot serve."""
    gain = network._tables.gain[0]
    mean: Floats = gain[0] if len(gain) == 1 else gain.mean(axis=0)
    return np.where(
        network._tables.allowed_cells[0] & network._tables.allowed[0].any(1), mean, closed
    )


def strongest_cell(network: Network) -> Ints:
    """Each user's cell of largest gain, among those that may serve it on some subchannel."""
    links = np.zeros((1, network.n_users), LINK)
    assign_plainly(network._tables, links, _ONLY_ROW, True, True)
    return np.array(links["cell"][0])


def round_robin_channels(network: Network, cell: Ints) -> Ints | None:
    """Subchannels dealt in turn to each cell's users; None in CDMA."""
    if network.n_channels is None:
        return None
    links = np.zeros((1, network.n_users), LINK)
    links["cell"] = cell
    assign_plainly(network._tables, links, _ONLY_ROW, False, True)
    return np.array(links["channel"][0])


@subroutine
def _strongest(gain: Floats, allowed: Bools, permitted: Bools, j: int, channel: int) -> int:
    """User j's strongest cell on one subchannel, or over all of them if that is -1."""
    best, most = 0, -1.0
    for i in range(len(allowed)):
        if channel >= 0:
            total = gain[layer(gain, channel), j, i] if allowed[i, channel] else -1.0
        else:
            total = 0.0
            for k in range(len(gain)):
                total += gain[k, j, i]
        if total > most and permitted[i]:
            for k in range(allowed.shape[1]):
                if allowed[i, k]:
                    best, most = i, total
                    break
    return best


@kernel
def assign_plainly(tables: Tables, links: Records, rows: Ints, cells: bool, channels: bool) -> None:
    """In `rows` of a batch, set the strongest `cells`, round-robin `channels`, or both.

    What is not set has to be there already. Cell i deals its subchannels from number i on.
    """
    gain, _, _, allowed, allowed_cells = tables
    _, n_cells, n_channels = allowed.shape
    turn = np.empty(n_cells, np.int64)
    for r in range(len(rows)):
        b = rows[r]
        for i in range(n_cells):
            turn[i] = i
        for j in range(links.shape[1]):
            link = links[b, j]
            link.solved_cell, link.heard = -1, 0.0
            if cells:
                channel = -1 if channels else link.channel
                link.cell = _strongest(gain[b], allowed[b], allowed_cells[b, j], j, channel)
            for _ in range(n_channels if channels and n_channels > 1 else 0):
                link.channel = turn[link.cell] % n_channels
                turn[link.cell] += 1
                if allowed[b, link.cell, link.channel]:
                    break
