"""Pictures of networks and allocations."""

from hetnet_gym.plots.network import plot_network

__all__ = ["plot_network"]
