"""The geometric program, WMMSE and the printed SortingHat."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import minimize

from hetnet_agents import make_agent
from hetnet_agents.baselines.gp import geometric_power
from hetnet_agents.baselines.printed import PrintedSortingHat
from hetnet_agents.baselines.wmmse import wmmse
from hetnet_gym import Network, allocate_power, evaluate, make_network, sortinghat
from hetnet_gym.solvers.conic.power import cccp_step

pytestmark = pytest.mark.filterwarnings("error")


def small(scenario, seed=0):
    return make_network(scenario, seed, n_cells=4, n_users=9)


def test_gp_shares_power_by_weight_whatever_the_gains():
    network = Network([[0.1, 5, 40]], 1.0, [6], [30] * 3, weight=[1, 2, 3], power_weight=0)
    allocation, estimate = geometric_power(network, np.zeros(3, int), None)
    np.testing.assert_allclose(allocation.power, [1, 2, 3], rtol=1e-3)
    np.testing.assert_allclose(estimate, np.log2([0.1, 10, 120]), atol=1e-3)
    np.testing.assert_allclose(allocation.rate, np.log2([1.1, 11, 121]), atol=1e-3)


def test_gp_with_interference_matches_a_general_solver():
    gain = np.random.default_rng(0).uniform(0.1, 3, (3, 3)) + 20 * np.eye(3)
    network = Network(gain, 1.0, [5] * 3, [30] * 3, n_channels=1, power_weight=0.2)

    def objective(log_power):
        power = np.exp(log_power)
        signal = gain.diagonal() * power
        return 0.2 * power.sum() - np.log2(signal / (1 + power @ gain - signal)).sum()

    other = minimize(objective, np.zeros(3), bounds=[(None, np.log(5))] * 3, tol=1e-12)
    allocation, _ = geometric_power(network, np.arange(3), np.zeros(3, int))
    np.testing.assert_allclose(allocation.power, np.exp(other.x), rtol=2e-3)


def test_gp_spends_backhaul_on_the_higher_weight():
    network = Network([[1e4, 1e4]], 1.0, [10], [3, 3], backhaul=[4], weight=[1, 2])
    np.testing.assert_allclose(geometric_power(network, np.zeros(2, int), None)[1], [1, 3], 1e-4)


def test_wmmse_takes_the_textbook_steps_when_demand_is_out_of_reach():
    gain = np.random.default_rng(1).exponential(size=(5, 5))
    h, v = np.sqrt(gain.diagonal()), np.ones(5)
    for _ in range(6):
        u = h * v / (0.01 + v**2 @ gain)
        w = 1 / (1 - u * h * v)
        v = np.minimum(w * u * h / (gain @ (w * u**2)), 1)
    network = Network(gain, 0.01, np.ones(5), np.full(5, 1000), n_channels=1, power_weight=0)
    found = wmmse(network, np.arange(5), np.zeros(5, int), iterations=6)
    np.testing.assert_allclose(found.power, v**2, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_wmmse_finds_the_optimum_of_a_convex_problem(seed):
    network = replace(small("paper-cdma", seed), weight=np.linspace(0.5, 2, 9), sinr_scale=3)
    best = make_agent("nearest").allocate(network)
    assert wmmse(network, best.cell).objective == pytest.approx(best.objective, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_wmmse_ends_where_the_cccp_would_stay(seed):
    network = small("paper-ofdma", seed)
    found = make_agent("wmmse").allocate(network)
    power = cccp_step(network, found.cell, found.channel, found.power)
    assert found.objective - evaluate(network, found.cell, found.channel, power).objective < 0.01


@pytest.mark.parametrize("scenario", ["paper-cdma", "paper-ofdma"])
def test_printed_moves_only_users_without_a_rate(scenario):
    network = small(scenario)
    steps = list(PrintedSortingHat().steps(network))
    assert len(set(steps[0].cell)) == 1 < len(set(steps[-1].cell))
    for before, after in pairwise(steps):
        assert (before.rate[before.cell != after.cell] < 1e-4).all()
        assert after.objective <= before.objective + 1e-4


def test_printed_stalls_at_the_best_powers_for_a_poor_pairing():
    network = make_network("paper-cdma", 0)
    printed = PrintedSortingHat().allocate(network)
    assert printed.objective == pytest.approx(allocate_power(network, printed.cell).objective, 1e-4)
    assert printed.throughput < 0.95 * sortinghat(network).throughput


def test_printed_leaves_a_far_better_cell_idle():
    network = Network([[0.1], [100.0]], 1.0, [10, 10], [4])
    assert PrintedSortingHat(start=0).allocate(network).throughput == pytest.approx(1, abs=1e-5)
    assert sortinghat(network).throughput == pytest.approx(4)


def test_printed_keeps_everyone_on_one_cell_if_ties_stay():
    assert set(PrintedSortingHat(start=1, ties="stay").allocate(small("paper-cdma")).cell) == {1}


def test_printed_holds_the_rates_of_22_within_backhaul():
    network = Network([[5.0, 8.0]], 1.0, [10], [4, 4], backhaul=[3])
    found = PrintedSortingHat().allocate(network)
    assert np.log2(1 + network.gain[0] * found.power).sum() == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(
    ("rollback", "power", "channel"), [("before", 1, 1), ("after", 1, 0), ("after", 5, 1)]
)
def test_printed_judges_a_move_at_the_old_or_the_new_power(rollback, power, channel):
    # The move to subchannel 0 gives an SNR of 10 at full power, against 4 * power at the start.
    gain = [1.0, 4.0]
    network = Network([[gain]], 1.0, [10], [8], n_channels=2, power_weight=0)
    start = evaluate(network, [0], [1], [power])
    found = PrintedSortingHat(start=start, iterations=1, rollback=rollback).allocate(network)
    assert found.channel == [channel]
    assert found.throughput == pytest.approx(np.log2(1 + 10 * gain[channel]), abs=1e-4)


def test_printed_begins_at_a_given_allocation():
    network = small("paper-ofdma")
    start = make_agent("random").allocate(network)
    assert next(PrintedSortingHat(start=start).steps(network)) == start


EDGES = {
    "zero demand": lambda n: {"demand": 0 * n.demand},
    "zero gain": lambda n: {"gain": 0 * n.gain},
    "zero power": lambda n: {"max_power": [0, 5, 0, 5]},
    "zero backhaul": lambda n: {"backhaul": [0, 2, 0, 2]},
    "zero weight": lambda n: {"weight": np.arange(9) % 2, "power_weight": 0},
    "faint": lambda n: {"gain": 1e-15 * n.gain},
    "loud": lambda n: {"noise": 1e-11},
    "selective": lambda n: {
        "gain": n.gain[:, :, None] * np.arange(1, 6),
        "allowed_channels": np.tril(np.ones((4, 5), bool), -1),
    },
}


@pytest.mark.parametrize("name", ["gp", "wmmse", "sortinghat-printed"])
@pytest.mark.parametrize("edge", EDGES)
def test_edge_cases_give_feasible_allocations(edge, name):
    network = small("paper-ofdma")
    network = replace(network, **EDGES[edge](network))
    options = {} if name == "gp" else {"iterations": 3}
    found = make_agent(name, **options).allocate(network)
    assert np.isfinite(found.objective)
    assert evaluate(network, found.cell, found.channel, found.power) == found


def test_bad_arguments_are_named():
    network = small("paper-cdma")
    with pytest.raises(ValueError, match="start"):
        PrintedSortingHat(start=4).allocate(network)
    with pytest.raises(ValueError, match="ties"):
        PrintedSortingHat(ties="strong")
    with pytest.raises(ValueError, match="rollback"):
        PrintedSortingHat(rollback=True)
    with pytest.raises(ValueError, match="cell"):
        wmmse(network, [4] * 9)
    with pytest.raises(ValueError, match="too large"):
        PrintedSortingHat().allocate(make_network("paper-ofdma", 0, n_cells=100, n_users=500))
