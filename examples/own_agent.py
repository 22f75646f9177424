"""An agent of one's own: any object with `allocate(network)`, compared with the built-in ones."""

import numpy as np

import hetnet_agents
from hetnet_gym import allocate_power


class LoadAware:
    """Users pick in turn, those with the best links first, and shy away from crowded cells."""

    def allocate(self, network):
        snr = network.gain * network.max_power[:, None] / network.noise
        load = np.zeros(network.n_cells)
        cell = np.zeros(network.n_users, int)
        for j in np.argsort(-snr.max(axis=0)):
            rate = np.log2(1 + snr[:, j] / (load + 1))  # on an equal share of the cell's power
            cell[j] = np.minimum(rate, network.backhaul / (load + 1)).argmax()
            load[cell[j]] += 1
        return allocate_power(network, cell)


comparison = hetnet_agents.compare(
    ["nearest", LoadAware(), "sortinghat"], scenario="paper-backhaul", networks=100
)
print(comparison)
