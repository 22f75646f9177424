"""An assignment as the vectors and sparse matrices that convex programs are written in."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hetnet_gym.model.allocation import Allocation, evaluate
from hetnet_gym.model.network import Network
from hetnet_gym.model.rates import LN2
from hetnet_gym.model.tables import Floats, Ints


class Links:
    """Every user's link to its cell, with gains divided by noise.

    A user is `useful` if power sent to it can lower the objective. The others have no `snr` and
    no part in `cross`.
    """

    def __init__(self, network: Network, cell: Ints, channel: Ints | None) -> None:
        self.network, self.cell, self.channel = network, cell, channel
        self.max_power = network.max_power[cell]
        users = np.arange(network.n_users)
        snr = network.sinr_scale * self._gain(users, users)
        wanted = np.minimum(network.demand, network.backhaul[cell]) * LN2
        ceiling = np.minimum(wanted, np.log1p(snr * self.max_power))
        self.useful = (ceiling > 0) & (network.weight > 0)
        self.snr: Floats = snr * self.useful  # SINR per unit of power when alone, v included
        self.ceiling: Floats = ceiling * self.useful  # the most that it can be delivered, in nats

    @cached_property
    def cross(self) -> Any:
        """(N, N) sparse: the interference at user j is `(cross @ power)[j]`."""
        shape = (self.network.n_users,) * 2
        if self.channel is None:
            return sparse.csr_array(shape)
        users = np.flatnonzero(self.useful)
        on = sparse.csr_array(
            (np.ones(len(users)), (users, self.channel[users])), (shape[0], self.channel.max() + 1)
        )
        hearer, sender = (on @ on.T).nonzero()
        hearer, sender = hearer[hearer != sender], sender[hearer != sender]
        return sparse.csr_array((self._gain(hearer, sender), (hearer, sender)), shape)

    def per_cell(self, values: Floats) -> Floats:
        """(M,) sums of `values` over each cell's users."""
        return np.bincount(self.cell, values, self.network.n_cells).astype(np.float64)

    def equal_shares(self) -> Floats:
        """Each cell's power shared equally among its useful users."""
        sharing = self.per_cell(1.0 * self.useful)[self.cell]
        return self.useful * self.max_power / np.maximum(sharing, 1.0)

    def score(self, power: Floats) -> Allocation:
        """Evaluate a solver's powers, once they are put back inside the cells' limits."""
        power = np.maximum(power, 0.0) * self.useful
        used = self.per_cell(power)[self.cell]
        over = used > self.max_power
        power[over] *= self.max_power[over] / used[over]
        return evaluate(self.network, self.cell, self.channel, power)

    def _gain(self, hearer: Ints, sender: Ints) -> Floats:
        """The gain at each `hearer` of the power that is meant for `sender`."""
        gain = self.network._tables.gain[0]
        layer = 0 if self.channel is None or len(gain) == 1 else self.channel[hearer]
        return gain[layer, hearer, self.cell[sender]]
