"""A proven lower bound on the objective."""

from dataclasses import replace

import numpy as np

from hetnet_gym import Network
from hetnet_gym.toolkit import number, require_network


def lower_bound(network: Network, *, time_limit: float = 10.0) -> float:
    """A number that no allocation's objective is below.

    In CDMA it all but equals the optimum, unless the mixed-integer program needs more than
    `time_limit` seconds. With no time at all it is the value of the convex hull. In OFDMA it is
    that of the same network without interference, and so may lie far below the optimum.
    """
    require_network(network)
    time_limit = number("time_limit", time_limit)
    from hetnet_agents.baselines.exact.mip import best_pairing

    return best_pairing(_best_case(network), time_limit).lower_bound


def _best_case(network: Network) -> Network:
    """The CDMA network in which every pair of cell and user has its best allowed subchannel."""
    if network.allowed_channels is None:
        return network
    gain, allowed = np.atleast_3d(network.gain), network.allowed_channels
    if gain.shape[2] == 1:
        allowed = np.any(allowed, axis=1, keepdims=True)
    best = gain.max(axis=2, where=allowed[:, None], initial=0.0)
    return replace(network, gain=best, n_channels=None, allowed_channels=None)
