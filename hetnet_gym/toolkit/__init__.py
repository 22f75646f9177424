"""What `hetnet_agents` stands on, beside the public API. It imports no other inner module.

These names serve that package alone, and may change with it. `convex` and `drawing` hold those
that load SciPy and Matplotlib.
"""

from hetnet_gym._atomic import atomic_path
from hetnet_gym._checks import integer, number, one_of, real_array
from hetnet_gym._jit import allocating_subroutine, kernel, subroutine
from hetnet_gym.envs.candidates import FEATURES, N_FEATURES
from hetnet_gym.envs.observations import RATE_UNIT, Observation
from hetnet_gym.envs.online import Online
from hetnet_gym.envs.rounds import Rounds
from hetnet_gym.envs.single import HetNetEnv
from hetnet_gym.envs.vector import HetNetVectorEnv
from hetnet_gym.model.allocation import POWER_TOLERANCE, checked_links
from hetnet_gym.model.network import require_network, tables_of
from hetnet_gym.model.rates import LN2, capacity, group, hear, layer, score_powers
from hetnet_gym.model.tables import LINK, SCORE, Bools, Floats, Ints, Records, Tables
from hetnet_gym.scenarios.catalogue import scenario_or_default
from hetnet_gym.scenarios.scenario import DEMAND_RANGE
from hetnet_gym.solvers.assignments import cell_gain, round_robin_channels, strongest_cell
from hetnet_gym.solvers.native.cdma import solve_cdma
from hetnet_gym.solvers.native.hull import best_response
from hetnet_gym.solvers.native.ofdma import FIRST_BARRIER, find_powers
from hetnet_gym.solvers.power import SOLVERS, better, solve_batch
