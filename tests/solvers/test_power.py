import json
from dataclasses import replace

import numpy as np
import pytest

from hetnet_gym import Network, allocate_power, evaluate, make_network
from hetnet_gym.solvers.conic.power import cccp_step
from networks import EDGE_CASES, assert_feasible, random_assignment, random_network
from reference import reference_file, reference_networks


def test_water_filling_in_closed_form():
    network = Network([[1, 0.5, 0.1]], 1, [3], [9, 9, 9], power_weight=0)
    assert allocate_power(network, [0, 0, 0]).power == pytest.approx([2, 1, 0])
    capped = replace(network, demand=[1, 9, 9])
    assert allocate_power(capped, [0, 0, 0]).power == pytest.approx([1, 2, 0])
    costly = replace(network, power_weight=1 / (1.5 * np.log(2)))
    assert allocate_power(costly, [0, 0, 0]).power == pytest.approx([0.5, 0, 0])


@pytest.mark.parametrize("seed", range(60))
def test_cdma_solvers_agree(seed):
    network = random_network(seed, plain=seed % 5 == 0)
    if seed % 3 == 0:
        weight = np.random.default_rng(seed).uniform(0.1, 5, network.n_users)
        network = replace(network, weight=weight, power_weight=[0, 0.2][seed % 2])
    cell, _ = random_assignment(network, seed)
    native, conic = (allocate_power(network, cell, solver=s) for s in ("native", "ecos"))
    assert_feasible(network, native)
    assert native.objective == pytest.approx(conic.objective, rel=1e-5)
    assert native.objective <= conic.objective * (1 + 1e-9)


@pytest.mark.parametrize("solver", ["native", "ecos"])
@pytest.mark.parametrize("scenario", ["paper-cdma", "paper-backhaul"])
def test_cdma_matches_the_reference_objectives(scenario, solver):
    for network, record in reference_networks(scenario):
        for solution in (record["nearest"], record["best"]):
            found = allocate_power(network, solution["cell"], solver=solver)
            assert found.objective == pytest.approx(solution["objective"], rel=1e-5)


def gain_of_one_more_step(network, seed):
    cell, channel = random_assignment(network, seed)
    found = allocate_power(network, cell, channel)
    assert_feasible(network, found)
    further = evaluate(network, cell, channel, cccp_step(network, cell, channel, found.power))
    return (found.objective - further.objective) / network.demand.sum()


@pytest.mark.parametrize(
    ("scenario", "count"), [("paper-ofdma", 1000), ("3gpp-hetnet", 100), ("3gpp-urban", 100)]
)
def test_ofdma_ends_at_a_fixed_point_of_the_cccp(scenario, count):
    gains = [gain_of_one_more_step(make_network(scenario, s), s) for s in range(count)]
    assert np.mean(np.array(gains) < 1e-3) >= 0.99


def test_so_it_does_with_weights_backhaul_and_selective_gains():
    networks = [random_network(s, 5, 16, 3, selective=s % 2) for s in range(100)]
    gains = [gain_of_one_more_step(network, s) for s, network in enumerate(networks)]
    assert np.mean(np.array(gains) < 1e-3) >= 0.99


def test_ofdma_is_as_good_as_the_cccp_on_average():
    totals = {"native": 0.0, "ecos": 0.0}
    for seed in range(30):
        network = make_network("paper-ofdma", seed)
        assignment = random_assignment(network, seed)
        for solver in totals:
            totals[solver] += allocate_power(network, *assignment, solver=solver).objective
    assert totals["native"] <= 1.005 * totals["ecos"]


@pytest.mark.parametrize("seed", range(10))
def test_ofdma_without_sharing_is_cdma(seed):
    cdma = random_network(seed)
    cell, _ = random_assignment(cdma, seed)
    found = allocate_power(replace(cdma, n_channels=10), cell, np.arange(10))
    assert found.objective == pytest.approx(allocate_power(cdma, cell).objective, rel=1e-4)


@pytest.mark.parametrize("n_channels", [None, 3])
@pytest.mark.parametrize("seed", range(8))
def test_labels_and_units_do_not_matter(seed, n_channels):
    network = random_network(seed, n_channels=n_channels)
    cell, channel = random_assignment(network, seed)
    found = allocate_power(network, cell, channel)
    assert allocate_power(network, cell, channel) == found
    order = np.random.default_rng(seed).permutation(network.n_users)
    relabelled = replace(
        network,
        gain=network.gain[:, order] * 1e-12,
        noise=network.noise * 1e-9,
        max_power=network.max_power * 1e3,
        power_weight=network.power_weight * 1e-3 * 7,
        demand=network.demand[order],
        weight=network.weight[order] * 7,
    )
    again = allocate_power(relabelled, cell[order], None if channel is None else channel[order])
    assert again.objective == pytest.approx(7 * found.objective, rel=1e-4)


@pytest.mark.parametrize("solver", ["native", "ecos"])
@pytest.mark.parametrize("case", EDGE_CASES)
def test_edge_cases(case, solver):
    network = EDGE_CASES[case]
    found = allocate_power(network, *random_assignment(network, 0), solver=solver, starts=2)
    assert_feasible(network, found)
    assert found.objective <= network.weight @ network.demand * (1 + 1e-9)


def test_no_assignment_however_poor_fails():
    rng = np.random.default_rng(0)
    for seed in range(400):
        m, n, k = rng.integers(1, [6, 25, 4])
        network = Network(
            10 ** rng.uniform(-15, rng.uniform(-14, 0), (m, n)) * (rng.random((m, n)) > 0.1),
            10 ** rng.uniform(-15, -3),
            10 ** rng.uniform(-3, 3, m),
            10 ** rng.uniform(-3, 1.5, n),
            backhaul=10 ** rng.uniform(-2, 3, m),
            n_channels=int(k) if seed % 4 else None,
            weight=10 ** rng.uniform(-2, 2, n),
            power_weight=rng.choice([0, 0.01, 10]),
        )
        found = allocate_power(network, *random_assignment(network, seed))
        assert_feasible(network, found)
        assert found.objective <= network.weight @ network.demand * (1 + 1e-3)


@pytest.mark.parametrize("links", [4, 10, 20])
def test_many_starts_reach_the_published_optima(links):
    data = json.loads(reference_file("sum_rate_optima.json").read_text())
    shares = []
    for gain, optimum in zip(data["gain"], data["optimum"][str(links)], strict=True):
        network = Network(
            np.array(gain)[:links, :links],
            data["noise"],
            np.full(links, data["max_power"]),
            np.full(links, 100.0),
            n_channels=1,
            power_weight=0,
        )
        found = allocate_power(network, np.arange(links), np.zeros(links, int), starts=64)
        assert found.throughput <= optimum + data["tolerance"] + 1e-6
        shares.append(found.throughput / optimum)
    assert np.mean(shares) >= 0.99


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "ecoss"}, "did you mean 'ecos'"),
        ({"starts": 0}, "starts"),
        ({"channel": [0]}, "CDMA"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        allocate_power(Network([[1]], 1, [1], [1]), [0], **options)
