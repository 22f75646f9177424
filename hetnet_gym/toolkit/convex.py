"""For agents that write convex programs of their own."""

from hetnet_gym.solvers.conic.data import Matrix, cell_sums, power_for, ratio
from hetnet_gym.solvers.conic.links import Links
from hetnet_gym.solvers.conic.program import solutions
