"""Gymnasium environments for resource allocation in heterogeneous cellular networks."""

from hetnet_gym._version import __version__
from hetnet_gym.model.allocation import Allocation, evaluate
from hetnet_gym.model.network import Network

__all__ = ["Allocation", "Network", "__version__", "evaluate"]
