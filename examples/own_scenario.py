"""A scenario from a TOML file, and one with a placement and a propagation model of one's own."""

from pathlib import Path

import numpy as np

from hetnet_gym import make_network, sortinghat
from hetnet_gym.scenarios import make_scenario


def along_a_road(rng, n_cells, n_users):
    """Cells evenly beside 2 km of road, and users anywhere on it."""
    cell_xy = np.column_stack([np.linspace(0, 2000, n_cells), np.full(n_cells, 30)])
    user_xy = rng.uniform([0, -5], [2000, 5], (n_users, 2))
    return cell_xy, user_xy


def log_distance(cell_xy, user_xy, tier):
    """Linear gains of shape (cells, users): 40 dB of loss at 1 m, and 35 dB more a decade."""
    distance_m = np.linalg.norm(cell_xy[:, None] - user_xy, axis=2)
    return 1e-4 * np.maximum(distance_m, 1) ** -3.5


from_file = make_scenario(Path(__file__).with_suffix(".toml"))
road = make_scenario(
    "3gpp-urban",
    n_cells=8,
    n_users=40,
    tier="micro",
    placement=along_a_road,
    propagation=log_distance,
    shadowing_db=4,
)

for scenario in (from_file, road):
    network = make_network(scenario, seed=0)
    allocation = sortinghat(network)
    print(
        f"{network}: SortingHat meets {allocation.throughput / network.demand.sum():.0%} of demand"
    )
