"""Gymnasium environments for resource allocation in heterogeneous cellular networks."""

from hetnet_gym import envs as envs  # registers the ids
from hetnet_gym._version import __version__
from hetnet_gym.model.allocation import Allocation, evaluate
from hetnet_gym.model.network import Network
from hetnet_gym.scenarios import Scenario, make_network
from hetnet_gym.solvers.power import allocate_power
from hetnet_gym.solvers.sortinghat import sortinghat, sortinghat_steps

__all__ = [
    "Allocation",
    "Network",
    "Scenario",
    "__version__",
    "allocate_power",
    "evaluate",
    "make_network",
    "sortinghat",
    "sortinghat_steps",
]
