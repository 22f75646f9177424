"""The agent `optimum`, and what its `solve` returns."""

from hetnet_agents.baselines.exact.mip import Solution
from hetnet_agents.baselines.exact.optimum import Optimum

__all__ = ["Optimum", "Solution"]
