import copy
import dataclasses
import pickle

import numpy as np
import pytest

from hetnet_gym import Network, evaluate
from networks import assert_feasible, random_assignment, random_network
from reference import PAPER_SCENARIOS, reference_networks

GOOD = {"gain": [[1.0, 2.0], [3.0, 4.0]], "noise": 1.0, "max_power": [5, 5], "demand": [9, 9]}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("gain", [[1, np.nan], [1, 1]]),
        ("gain", [[1, -1], [1, 1]]),
        ("gain", [[1, 1], [1]]),
        ("gain", [1, 1]),
        ("gain", [["a", "b"]]),
        ("gain", np.ones((2, 2, 3))),
        ("gain", np.full((2, 2), 1e40)),
        ("gain", np.broadcast_to(1.0, (5000, 20000))),
        ("noise", 0),
        ("noise", [1, 1]),
        ("noise", 10**400),
        ("max_power", [1, np.inf]),
        ("demand", [1, 1, 1]),
        ("backhaul", [np.nan, 1]),
        ("n_channels", 2.5),
        ("n_channels", True),
        ("allowed_channels", [[True], [True]]),
        ("weight", [1, -1]),
        ("power_weight", np.nan),
        ("sinr_scale", 0),
        ("cell_xy", [[0, 0]]),
        ("tier", "ab"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_the_argument(name, value):
    with pytest.raises(ValueError, match=name):
        Network(**GOOD | {name: value})


def test_a_network_is_frozen_and_so_are_its_copies():
    gain = np.ones((2, 2))
    network = Network(**GOOD | {"gain": gain, "backhaul": [None, 3]})
    gain[0, 0] = 7
    assert network.gain[0, 0] == 1
    assert network.backhaul.tolist() == [np.inf, 3]
    for twin in (network, copy.deepcopy(network), pickle.loads(pickle.dumps(network))):
        assert twin == network
        with pytest.raises(ValueError, match="read-only"):
            twin.demand[0] = 1
        with pytest.raises(dataclasses.FrozenInstanceError):
            twin.noise = 2
    assert dataclasses.replace(network, noise=2.0) != network


def test_rates_by_hand():
    cdma = evaluate(Network(**GOOD), [0, 1], None, [3, 0.25])
    assert cdma.rate == pytest.approx([2, 1])
    assert cdma.objective == pytest.approx(0.0325 + 15)
    ofdma = Network(**GOOD, n_channels=2, sinr_scale=2.0)
    assert evaluate(ofdma, [0, 1], [0, 0], [2, 1]).rate == pytest.approx(np.log2([2, 2.6]))
    assert evaluate(ofdma, [0, 0], [1, 1], [2, 1]).rate == pytest.approx(np.log2([3, 1.8]))
    assert evaluate(ofdma, [0, 1], [0, 1], [2, 1]).rate == pytest.approx(np.log2([5, 9]))


def test_backhaul_serves_higher_weights_first_and_equal_ones_alike():
    network = Network([[1e3] * 4], 1, [4], [2, 3, 1, 1], backhaul=[4], weight=[5, 2, 2, 1])
    assert evaluate(network, [0] * 4, None, [1] * 4).rate == pytest.approx([2, 1.5, 0.5, 0])


@pytest.mark.parametrize("seed", range(12))
def test_evaluate_follows_the_formulas(seed):
    network = random_network(seed, n_channels=[None, 3, 3][seed % 3], selective=seed % 3 == 2)
    cell, channel = random_assignment(network, seed)
    power = network.max_power[cell] / np.bincount(cell)[cell]
    assert_feasible(network, evaluate(network, cell, channel, power))


@pytest.mark.parametrize(
    ("cell", "channel", "power", "message"),
    [
        ([0, 0], [0, 0], [3, 3], "power at cell 0"),
        ([0, 1], [0, 0], [-1, 1], r"power\[0\]"),
        ([0, 1], [0, 0], [1, np.nan], r"power\[1\]"),
        ([0, 2], [0, 0], [1, 1], r"cell\[1\]"),
        ([-1, 0], [0, 0], [1, 1], r"cell\[0\]"),
        ([0.0, 1.0], [0, 0], [1, 1], "cell must hold integers"),
        ([0], [0, 0], [1, 1], "cell must have shape"),
        ([0, 1], None, [1, 1], "channel is needed"),
        ([0, 1], [0, 2], [1, 1], r"channel\[1\] is 2, outside"),
        ([0, 1], [0, 1], [1, 1], "forbids at cell 1"),
    ],
)
def test_evaluate_refuses_what_is_infeasible(cell, channel, power, message):
    network = Network(**GOOD, n_channels=2, allowed_channels=[[True, True], [True, False]])
    with pytest.raises(ValueError, match=message):
        evaluate(network, cell, channel, power)


@pytest.mark.parametrize("scenario", PAPER_SCENARIOS)
def test_reference_solutions_score_as_recorded(scenario):
    for network, record in reference_networks(scenario):
        best = record["best"]
        found = evaluate(network, best["cell"], best.get("channel"), best["power"])
        assert found.objective == pytest.approx(best["objective"], rel=1e-6)
