"""The agents that set powers, on the scenarios of fixed links."""

import json
from dataclasses import replace

import numpy as np
import pytest

from hetnet_agents import compare, make_agent
from hetnet_gym import Network, evaluate, make_network
from networks import EDGE_CASES, assert_feasible
from reference import reference_file

NAMES = ("wmmse", "fp", "full-power", "random-power", "learned-power")


def links(gain, noise=1.0, **fields):
    n = len(gain)
    fields = {"n_channels": 1, "power_weight": 0, "allowed_cells": np.eye(n, dtype=bool)} | fields
    return Network(gain, noise, np.ones(n), np.full(n, 1000), **fields)


def test_fp_takes_the_closed_form_steps():
    gain, weight = np.random.default_rng(1).exponential(size=(5, 5)), np.linspace(1, 2, 5)
    own, power = gain.diagonal(), np.ones(5)
    sinr = own * power / (0.01 + power @ gain - own * power)
    for _ in range(4):
        received = 0.01 + power @ gain
        y = np.sqrt(weight * (1 + sinr) * own * power) / received
        sinr = own * power / (received - own * power)
        power = np.minimum(y**2 * weight * (1 + sinr) * own / (gain @ y**2) ** 2, 1)
    found = make_agent("fp", iterations=4).allocate(links(gain, 0.01, weight=weight))
    np.testing.assert_allclose(found.power, power, atol=1e-8)


@pytest.mark.parametrize("name", ["wmmse", "fp"])
@pytest.mark.parametrize("seed", range(5))
def test_it_ends_where_the_optimality_conditions_hold(name, seed):
    """The sum rate's slope is 0 inside the box, and points outwards at its faces."""
    gain = np.random.default_rng(seed).exponential(size=(8, 8)) + 3 * np.eye(8)
    power = make_agent(name, iterations=100_000).allocate(links(gain, 0.1)).power
    received = 0.1 + power @ gain
    floor = received - gain.diagonal() * power
    slope = gain @ (1 / received - 1 / floor) + gain.diagonal() / floor
    np.testing.assert_allclose(np.clip(power + 0.01 * slope, 0, 1), power, atol=1e-4)


@pytest.mark.parametrize("name", ["wmmse", "fp"])
def test_it_is_near_the_published_optima_and_never_above(name):
    data = json.loads(reference_file("sum_rate_optima.json").read_text())
    for n, least in ((4, 0.95), (10, 0.92), (20, 0.89)):
        networks = [links(np.array(gain)[:n, :n], data["noise"]) for gain in data["gain"]]
        rates = np.array([make_agent(name).allocate(network).throughput for network in networks])
        assert (rates <= np.array(data["optimum"][str(n)]) + data["tolerance"]).all()
        assert np.mean(rates / data["optimum"][str(n)]) > least


def test_the_published_rates_on_gaussian_links():
    found = compare(NAMES, "links-gaussian", 1000).summary()
    rates = {name: row["throughput"] for name, row in found.items()}
    assert rates["wmmse"] == pytest.approx(2.82, rel=0.04)
    assert rates["full-power"] == pytest.approx(1.43, rel=0.05)
    assert rates["random-power"] == pytest.approx(1.31, rel=0.05)
    assert rates["learned-power"] > 0.99 * rates["wmmse"]


def test_the_published_rates_on_cellular_links():
    found = compare(scenario="links-cellular", networks=60).summary()
    rates = {name: row["throughput"] / 40 for name, row in found.items()}
    assert rates["fp"] > 0.95 * 1.98
    assert rates["full-power"] == pytest.approx(0.49, rel=0.05)
    assert rates["random-power"] == pytest.approx(0.56, rel=0.05)
    assert rates["learned-power"] > 0.97 * rates["wmmse"]


@pytest.mark.parametrize("name", NAMES)
def test_they_keep_the_assignment_of_nearest_and_survive_edge_cases(name):
    agent = make_agent(name, seed=3)
    for network in (make_network("paper-ofdma", 1), *EDGE_CASES.values()):
        found, nearest = agent.allocate(network), make_agent("nearest", 3).allocate(network)
        assert_feasible(network, found)
        np.testing.assert_equal((found.cell, found.channel), (nearest.cell, nearest.channel))


@pytest.mark.parametrize(
    "name",
    ["random", "biased", "gp", "sortinghat", "sortinghat-distributed", "learned", "learned-graph",
     "greedy", "local-search", "optimum", "fp"],
)  # fmt: skip
@pytest.mark.parametrize("scenario", ["paper-cdma", "paper-ofdma"])
def test_agents_keep_to_the_allowed_cells(name, scenario):
    network = make_network(scenario, 0, n_cells=4, n_users=8)
    network = replace(network, allowed_cells=network.gain < network.gain.max(axis=0))
    options = {"moves": 200} if name in ("local-search", "optimum") else {}
    assert network.allowed_cells[make_agent(name, **options).allocate(network).cell, range(8)].all()


def test_forbidden_cells_are_named():
    network = make_network("links-gaussian", 0, n_users=3)
    with pytest.raises(ValueError, match=r"cell\[1\] is 0, which allowed_cells forbids"):
        evaluate(network, [0, 0, 2], [0] * 3, [0] * 3)
    with pytest.raises(ValueError, match=r"allowed_cells.*user 2"):
        replace(network, allowed_cells=np.diag([True, True, False]))


@pytest.mark.parametrize("study", ["links-gaussian", "links-cellular"])
def test_reproduce_sets_our_figures_beside_the_published(study, hetnet, tmp_path):
    rows = json.loads(hetnet(f"reproduce {study} --quick --json --output", tmp_path)[0])["rates"]
    first = rows[0]
    rates = compare("wmmse", study, 2, n_users=first["links"]).values("wmmse", "throughput")
    assert first["ours"] == pytest.approx(rates.mean() / (40 if "cellular" in study else 1))
    assert first["ratio"] == first["ours"] / first["published"]
    assert len(rows) == 15
