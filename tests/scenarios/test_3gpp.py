"""The 3GPP channel models and scenarios, against published values and closed forms."""

import json
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist

from hetnet_gym import allocate_power, make_network, sortinghat
from hetnet_gym.scenarios.path_loss import UMA, UMI, line_of_sight_probability, loss_38901_db
from hetnet_gym.solvers.assignments import round_robin_channels, strongest_cell
from reference import reference_file


def db(ratio):
    return 10 * np.log10(ratio)


def placed(cell_xy, user_xy):
    return {
        "n_cells": len(cell_xy),
        "n_users": len(user_xy),
        "placement": lambda *_: (cell_xy, user_xy),
    }


def test_path_loss_matches_published_values():
    cases = json.loads(reference_file("pathloss_38901.json").read_text())
    assert len(cases) == 16
    for case in cases:
        model = UMA if case["scenario"] == "UMa" else UMI
        assert model.cell_height_m == case["bs_height_m"]
        arguments = ("distance_2d_m", "line_of_sight", "frequency_hz", "ut_height_m")
        loss = loss_38901_db(model, *(case[name] for name in arguments))
        assert loss == pytest.approx(case["path_loss_db"], abs=0.01)


def test_hetnet_link_budgets():
    geometry = placed([(0, 0)] * 3, [(1000, 0), (0, 10), (0, 0)])
    tier = ["macro", "pico", "femto"]
    network = make_network("3gpp-hetnet", 0, tier=tier, shadowing_db=0, **geometry)
    at_35_m = 14 - 20 - (128.1 + 37.6 * np.log10(0.035))
    expected = [
        [14 - 20 - 128.1, at_35_m, at_35_m],
        [5 - 20 - 140.7, 5 - 20 - 67.3, 5 - 20 - 67.3],
        [-40 - 127, -67, -(127 + 30 * np.log10(0.003))],
    ]
    np.testing.assert_allclose(db(network.gain), expected)
    np.testing.assert_allclose(db(network.max_power) + 30, [46, 30, 20])
    assert db(network.noise) + 30 == pytest.approx(-174 + 9 + db(180e3))


def test_settings_are_in_their_units():
    base = make_network("3gpp-hetnet", 0, n_cells=2)
    network = make_network(
        "3gpp-hetnet",
        0,
        n_cells=2,
        channel_width_hz=1e6,
        noise_figure_db=4,
        max_power_dbm={"pico": 20},
        backhaul_mbps={"pico": 10},
        demand_mbps=2,
        antenna_gain_dbi={"macro": 17},
        wall_loss_db=10,
    )
    assert db(network.noise) + 30 == pytest.approx(-110)
    assert network.max_power == pytest.approx([base.max_power[0], 0.1])
    assert network.backhaul.tolist() == [np.inf, 10]
    assert set(network.demand) == {2}
    np.testing.assert_allclose(db(network.gain / base.gain).T, [[13, 10]] * 100)


@pytest.mark.parametrize(("tier", "sigma"), [("macro", 8), ("pico", 10)])
def test_shadowing_is_normal_with_gudmundsons_correlation(tier, sigma):
    apart = np.array([0, 5, 20, 40, 80, 400])
    geometry = placed([(0, 0)] * 5000, [(500 + 0.6 * d, 0.8 * d) for d in apart]) | {"tier": tier}
    mean = make_network("3gpp-hetnet", 0, shadowing_db=0, **geometry).gain
    gains = [
        make_network("3gpp-hetnet", seed, shadowing_distance_m=40, **geometry).gain[:200]
        for seed in range(40)
    ]
    shadowing = db(np.array(gains) / mean[:200]).reshape(-1, len(apart))
    assert stats.kstest(shadowing[:, 0], stats.norm(0, sigma).cdf).pvalue > 1e-3
    assert shadowing.std(axis=0) == pytest.approx(sigma, rel=0.03)
    assert np.corrcoef(shadowing.T)[0] == pytest.approx(np.exp(-apart / 40), abs=0.06)
    assert abs(np.corrcoef(shadowing[1:, 0], shadowing[:-1, 0])[0, 1]) < 0.04


@pytest.mark.parametrize(
    ("tier", "model", "antenna_dbi", "chance", "sigmas"),
    [("macro", UMA, 14, 0.3477, (4, 6)), ("micro", UMI, 5, 0.2310, (4, 7.82))],
)
def test_urban_line_of_sight_and_shadowing(tier, model, antenna_dbi, chance, sigmas):
    geometry = placed([(0, 0)] * 5000, [(100, 0)]) | {"tier": tier}
    mean = db(make_network("3gpp-urban", 0, shadowing_db=0, **geometry).gain).ravel()
    in_sight = mean > mean.mean()
    np.testing.assert_allclose(mean, antenna_dbi - loss_38901_db(model, 100, in_sight, 3.5e9))
    assert line_of_sight_probability(model, [5, 100]) == pytest.approx([1, chance], abs=1e-4)
    assert in_sight.mean() == pytest.approx(chance, abs=0.02)
    shadowing = db(make_network("3gpp-urban", 0, **geometry).gain).ravel() - mean
    found = shadowing[in_sight].std(), shadowing[~in_sight].std()
    assert found == pytest.approx(sigmas, rel=0.06)
    assert abs(shadowing[in_sight].mean()) < 0.4


@pytest.mark.parametrize(("n_sites", "n_neighbours"), [(3, 3), (7, 12), (19, 42), (37, 90)])
def test_macro_sites_are_hexagonal(n_sites, n_neighbours):
    network = make_network("3gpp-hetnet", 0, n_cells=n_sites, tier="macro", site_distance_m=300)
    distances = pdist(network.cell_xy)
    assert distances.min() == pytest.approx(300)
    assert np.isclose(distances, 300).sum() == n_neighbours


def test_users_are_uniform_on_the_hexagons_or_in_hotspots():
    network = make_network("3gpp-hetnet", 0, n_users=10_000, hotspot_share=0)
    is_macro = np.array(network.tier) == "macro"
    assert Counter(network.tier) == {"macro": 3, "pico": 9, "femto": 6}
    to_site = cdist(network.cell_xy[is_macro], network.user_xy).min(axis=0)
    assert to_site.max() <= 500 / 3**0.5
    assert (to_site < 250).mean() == pytest.approx(np.pi / 12**0.5, abs=0.015)
    small_to_site = cdist(network.cell_xy[is_macro], network.cell_xy[~is_macro]).min(axis=0)
    assert ((small_to_site >= 75) & (small_to_site <= 250)).all()

    crowded = make_network("3gpp-hetnet", 0, n_users=10_000)
    moved = (crowded.user_xy != network.user_xy).any(axis=1)
    assert moved.mean() == pytest.approx(2 / 3, abs=0.015)
    assert cdist(crowded.cell_xy[~is_macro], crowded.user_xy[moved]).min(axis=0).max() <= 40


def test_traffic_mix():
    network = make_network(
        "3gpp-urban",
        0,
        n_users=5000,
        traffic_mix={"voice": 1, "video": 3},
        traffic_mbps={"video": 9},
    )
    demands, counts = np.unique(network.demand, return_counts=True)
    assert demands * 0.18 == pytest.approx([0.064, 9])
    assert counts / 5000 == pytest.approx([0.25, 0.75], abs=0.02)


@pytest.mark.parametrize("name", ["3gpp-hetnet", "3gpp-urban"])
def test_allocation_matters_at_the_default_load(name):
    shares = []
    for seed in range(5):
        network = make_network(name, seed)
        cell = strongest_cell(network)
        simple = allocate_power(network, cell, round_robin_channels(network, cell))
        shares.append([simple.throughput, sortinghat(network).throughput] / network.demand.sum())
    simple, expert = np.mean(shares, axis=0)
    assert simple + 0.03 < expert < 0.98
