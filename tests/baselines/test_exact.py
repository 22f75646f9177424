"""The optimum and the lower bound, against brute force and reference data."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from hetnet_agents import lower_bound, make_agent
from hetnet_agents.baselines.exact.optimum import Optimum
from hetnet_agents.baselines.search import LocalSearch
from hetnet_gym import Network, allocate_power, make_network, sortinghat
from hetnet_gym.solvers.conic.hull import hull_rates
from reference import reference_networks

pytestmark = pytest.mark.filterwarnings("error")


def tiny(seed, n_cells=3, n_users=5, n_channels=None):
    rng = np.random.default_rng(seed)
    shape = (n_cells, n_users) if n_channels is None else (n_cells, n_users, n_channels)
    return Network(
        10 ** rng.uniform(-1.5, rng.choice([0.5, 1, 8]), shape),
        1.0,
        rng.uniform(1, 10, n_cells),
        rng.uniform(1, 4, n_users),
        backhaul=np.where(rng.random(n_cells) < 0.7, rng.uniform(1, 5, n_cells), np.inf),
        n_channels=n_channels,
        weight=rng.uniform(0.5, 3, n_users),
        power_weight=rng.choice([0, 0.01, 0.3]),
        sinr_scale=rng.choice([0.5, 2]),
    )


def brute_force(network):
    pairings = itertools.product(*map(np.flatnonzero, network.allowed_cells.T))
    return min(allocate_power(network, cell).objective for cell in pairings)


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("poor_start", [False, True])
def test_optimum_equals_brute_force(seed, poor_start, monkeypatch):
    if poor_start:  # the search is mostly optimal already, which would leave the program untested
        monkeypatch.setattr(LocalSearch, "allocate", lambda _, net: allocate_power(net, [0] * 5))
    network = tiny(seed)
    least, solution = brute_force(network), Optimum().solve(network)
    assert solution.optimal
    assert solution.allocation.objective == pytest.approx(least, abs=4e-4)
    assert least - 4e-4 <= solution.lower_bound <= least


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("poor_start", [False, True])
def test_forbidden_cells_are_neither_used_nor_counted(seed, poor_start, monkeypatch):
    free = tiny(seed)
    allowed = free.gain < free.gain.max(axis=0)  # all but each user's strongest
    network = replace(free, allowed_cells=allowed)
    if poor_start:
        first = allowed.argmax(axis=0)
        monkeypatch.setattr(LocalSearch, "allocate", lambda _, net: allocate_power(net, first))
    least, solution = brute_force(network), Optimum().solve(network)
    assert solution.optimal
    assert allowed[solution.allocation.cell, range(5)].all()
    assert solution.allocation.objective == pytest.approx(least, abs=4e-4)
    assert least - 4e-4 <= lower_bound(network) <= least
    assert least - 4e-4 <= lower_bound(replace(network, n_channels=5)) <= least


@pytest.mark.parametrize(
    "change",
    [
        {"demand": np.zeros(5)},
        {"demand": np.full(5, 1000), "backhaul": None, "power_weight": 0},
        {"gain": np.zeros((3, 5))},
        {"gain": np.full((3, 5), 1e-15)},
        {"max_power": [0, 0, 3]},
        {"backhaul": [0, 0, 3]},
        {"weight": [0, 0, 1, 1e6, 1]},
        {"noise": 1e-10},
        {"noise": 1e-10, "backhaul": None, "power_weight": 0.01},
    ],
    ids=lambda change: ",".join(change),
)
def test_edge_cases(change):
    network = replace(tiny(1), **change)
    least, solution = brute_force(network), Optimum().solve(network)
    assert solution.optimal
    assert solution.lower_bound <= least
    assert solution.allocation.objective == pytest.approx(least, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("scenario", ["paper-cdma", "paper-backhaul"])
def test_optimum_meets_the_reference_bounds(scenario):
    for network, record in reference_networks(scenario)[6:10]:
        solution = Optimum().solve(network)
        assert 0 <= solution.allocation.objective - record["lower_bound"] <= 0.02
        assert record["lower_bound"] - 0.001 <= solution.lower_bound <= record["best"]["objective"]


def test_without_time_the_bound_is_the_convex_hulls():
    network = replace(make_network("paper-cdma", 0), power_weight=0)
    candidates = np.tile(np.arange(network.n_cells), (network.n_users, 1))
    rates = hull_rates(network, candidates, network.gain.T / network.noise, 0.0 * candidates)
    hull = network.demand.sum() - rates.sum()
    assert hull - 0.01 <= lower_bound(network, time_limit=0) <= lower_bound(network) - 0.01


def test_the_gap_is_reported_when_time_runs_out():
    network, agent = make_network("paper-backhaul", 0), Optimum(time_limit=0)
    with pytest.warns(RuntimeWarning, match="not proven optimal .* too high"):
        allocation = agent.allocate(network)
    assert not agent.optimal
    assert agent.solve(network).gap == allocation.objective - agent.bound > 0.01


@pytest.mark.parametrize("seed", range(5))
def test_no_ofdma_assignment_gets_under_the_bound(seed):
    allowed = np.array([[True, False], [True, True]])
    network = replace(tiny(seed, 2, 4, n_channels=2), allowed_channels=allowed)
    choices = itertools.product(np.argwhere(allowed), repeat=4)
    least = min(allocate_power(network, *np.transpose(c), starts=4).objective for c in choices)
    assert lower_bound(network) <= least


def test_the_ofdma_bound_is_tight_where_nobody_need_interfere():
    gain = np.array([[[9, 2, 1], [1, 3, 7]], [[99, 99, 99], [99, 99, 99]]])
    allowed = [[False, True, True], [False, False, False]]
    network = Network(gain, 1.0, [2, 2], [4, 4], n_channels=3, allowed_channels=allowed)
    best = allocate_power(network, [0, 0], [1, 2]).objective
    assert best - 1e-3 <= lower_bound(network) <= best


@pytest.mark.parametrize("scenario", ["paper-backhaul", "paper-ofdma"])
def test_no_agent_gets_under_the_bound(scenario):
    network = make_network(scenario, 3, n_cells=4, n_users=8)
    bound = lower_bound(network)
    for name in (
        "random",
        "nearest",
        "biased",
        "gp",
        "wmmse",
        "sortinghat",
        "sortinghat-printed",
        "local-search",
    ):
        assert make_agent(name).allocate(network).objective >= bound > 0


def test_in_ofdma_the_best_known_is_never_called_optimal():
    network = make_network("paper-ofdma", 0)
    solution = Optimum(moves=2_000).solve(network)
    assert not solution.optimal
    assert solution.lower_bound < solution.allocation.objective < sortinghat(network).objective


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="network"):
        lower_bound("paper-cdma")
    with pytest.raises(ValueError, match="time_limit"):
        Optimum(time_limit=-1)
