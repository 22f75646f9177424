"""The conic power step and the hull, against closed forms, a second solver and reference data."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from hetnet_gym import Network, allocate_power, evaluate
from hetnet_gym.solvers.conic import program
from hetnet_gym.solvers.conic.hull import hull_rates
from hetnet_gym.solvers.conic.power import cccp_step, conic_power
from reference import reference_networks

pytestmark = pytest.mark.filterwarnings("error")


def draw(seed, n_channels, n_cells=3, n_users=7):
    rng = np.random.default_rng(seed)
    network = Network(
        10 ** rng.uniform(-1.5, 1, (n_cells, n_users)),
        1.0,
        rng.uniform(2, 10, n_cells),
        rng.uniform(1, 4, n_users),
        backhaul=rng.uniform(2, 6, n_cells),
        n_channels=n_channels,
        weight=rng.uniform(0.5, 3, n_users),
        sinr_scale=0.7,
    )
    channel = n_channels and rng.integers(n_channels, size=n_users)
    return network, rng.integers(n_cells, size=n_users), channel


def solved(network, cell, channel):
    return evaluate(network, cell, channel, conic_power(network, cell, channel))


def hull(network):
    candidates = np.tile(np.arange(network.n_cells), (network.n_users, 1))
    snr = network.sinr_scale * np.atleast_3d(network.gain)[:, :, 0].T / network.noise
    return hull_rates(network, candidates, snr, np.full(snr.shape, network.power_weight))


@pytest.mark.parametrize("scenario", ["paper-cdma", "paper-backhaul"])
def test_cdma_matches_the_reference_objectives(scenario):
    for network, record in reference_networks(scenario):
        objective = solved(network, np.array(record["best"]["cell"]), None).objective
        assert objective == pytest.approx(record["best"]["objective"], rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_cdma_matches_a_program_over_rates(seed):
    network, cell, _ = draw(seed, None)
    snr = network.sinr_scale * network.gain[cell, np.arange(7)]
    member = np.eye(3)[cell].T
    other = minimize(
        lambda rate: 0.01 * np.sum((2**rate - 1) / snr) + network.weight @ (network.demand - rate),
        np.zeros(7),
        method="SLSQP",
        bounds=[(0, demand) for demand in network.demand],
        constraints=[
            {"type": "ineq", "fun": lambda r: network.max_power - member @ ((2**r - 1) / snr)},
            {"type": "ineq", "fun": lambda r: network.backhaul - member @ r},
        ],
        tol=1e-12,
    )
    assert solved(network, cell, None).objective == pytest.approx(other.fun, rel=1e-6)


def test_cdma_spends_exactly_what_easy_demands_need():
    network = Network([[1e-5, 1e-9]], 1e-15, [40], [2, 3])
    power = conic_power(network, np.zeros(2, int), None)
    np.testing.assert_allclose(power, [3e-10, 7e-6], rtol=1e-9)


def test_cdma_stays_accurate_when_gains_span_ten_decades():
    for seed in range(40):
        network, cell, _ = draw(seed, None)
        spread = 10 ** np.random.default_rng(seed).uniform(0, 10, 7)
        network = replace(network, gain=network.gain * spread, weight=network.weight.round() - 1)
        exact = allocate_power(network, cell).objective
        assert solved(network, cell, None).objective == pytest.approx(exact, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("snr", [10.0, 1e6])
def test_cccp_finds_the_least_powers_that_meet_two_demands(snr):
    gain = snr * np.array([[1.0, 0.05], [0.1, 0.8]])
    network = Network(gain, 1.0, [5, 5], [1, 2], n_channels=1, power_weight=0.001 * snr)
    least = np.linalg.solve([[gain[0, 0], -gain[1, 0]], [-3 * gain[0, 1], gain[1, 1]]], [1, 3])
    np.testing.assert_allclose(conic_power(network, np.arange(2), np.zeros(2, int)), least, 1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_subproblems_descend_to_where_the_cccp_settles(seed):
    network, cell, channel = draw(seed, 2)
    power = (network.max_power / np.maximum(np.bincount(cell, minlength=3), 1))[cell]
    objectives = []
    for _ in range(5):
        objectives.append(evaluate(network, cell, channel, power).objective)
        power = cccp_step(network, cell, channel, power)
    assert objectives[1] < objectives[0] - 0.01
    assert np.diff(objectives).max() < 1e-6
    settled = solved(network, cell, channel)
    again = evaluate(network, cell, channel, cccp_step(network, cell, channel, settled.power))
    assert settled.objective < objectives[-1] + 1e-4
    assert again.objective == pytest.approx(settled.objective, rel=1e-5)


def test_gains_are_read_on_each_users_subchannel():
    network = Network([[[1, 9], [9, 3]]], 1.0, [10], [1, 1], n_channels=2)
    np.testing.assert_allclose(
        conic_power(network, np.zeros(2, int), np.arange(2)), [1, 1 / 3], 1e-4
    )


EDGES = {
    "zero demand": lambda n: {"demand": 0 * n.demand},
    "zero gain": lambda n: {"gain": 0 * n.gain},
    "zero power": lambda n: {"max_power": [0, 0, 5]},
    "zero backhaul": lambda n: {"backhaul": [0, 0, 5]},
    "zero weight": lambda n: {"weight": n.weight * (np.arange(7) % 2), "power_weight": 0},
    "faint": lambda n: {"gain": 1e-15 * n.gain},
    "loud": lambda n: {"noise": 1e-9},
    "out of reach": lambda n: {"demand": np.full(7, 1000), "backhaul": None, "power_weight": 0},
}


@pytest.mark.parametrize("n_channels", [None, 2])
@pytest.mark.parametrize("edge", EDGES)
def test_edge_cases_do_no_worse_than_silence(edge, n_channels):
    network, cell, channel = draw(0, n_channels)
    network = replace(network, **EDGES[edge](network))
    silence = network.weight @ network.demand
    assert solved(network, cell, channel).objective <= silence + 1e-6
    rates = hull(network)
    assert (rates.sum(axis=1) <= network.demand + 1e-5).all()
    assert (rates.sum(axis=0) <= network.backhaul + 1e-5).all()


@pytest.mark.parametrize("n_channels", [None, 1])
def test_one_cell_and_one_user(n_channels):
    network = Network([[0.3]], 1.0, [10], [5], n_channels=n_channels)
    zero = np.zeros(1, int)
    assert solved(network, zero, n_channels and zero).throughput == pytest.approx(2)
    assert hull(network).item() == pytest.approx(2)


@pytest.mark.parametrize("n_channels", [None, 2])
def test_clarabel_and_uncached_problems_agree_with_ecos(monkeypatch, n_channels):
    case = draw(1, n_channels)
    expected = solved(*case).objective
    monkeypatch.setattr(program, "MAX_PARAMETERS", 0)
    monkeypatch.setattr(program, "_installed", lambda: {"CLARABEL"})
    assert solved(*case).objective == pytest.approx(expected, rel=1e-5)


def test_a_failed_solve_is_not_passed_off_as_a_fixed_point(monkeypatch):
    monkeypatch.setattr(program, "_installed", set)
    with pytest.raises(RuntimeError, match="could solve"):
        cccp_step(*draw(0, 2), np.zeros(7))


def test_results_depend_on_neither_order_nor_threads():
    cases = [draw(seed, n_channels) for seed in range(3) for n_channels in (None, 2)]
    expected = [solved(*case) for case in cases]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda case: solved(*case), cases[::-1])) == expected[::-1]


def test_the_hull_shares_a_user_between_cells_that_limit_it():
    network = Network([[9.0], [9.0]], 1.0, [10, 10], [3], backhaul=[1, 1.5])
    np.testing.assert_allclose(hull(network), [[1, 1.5]], atol=1e-5)


def test_the_hull_of_one_cell_is_its_power_step():
    network, cell, _ = draw(2, None, n_cells=1)
    np.testing.assert_allclose(hull(network)[:, 0], solved(network, cell, None).rate, atol=2e-3)
