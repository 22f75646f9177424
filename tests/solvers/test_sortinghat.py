from itertools import pairwise, product

import numpy as np
import pytest

from hetnet_agents import make_agent
from hetnet_gym import Network, allocate_power, make_network, sortinghat, sortinghat_steps
from hetnet_gym.solvers.channels import first_channels, greedy_moves
from hetnet_gym.solvers.power import Solution
from networks import EDGE_CASES, assert_feasible, random_assignment, random_network
from reference import reference_networks


@pytest.mark.parametrize("solver", ["native", "ecos"])
@pytest.mark.parametrize(
    ("scenario", "share"), [("paper-cdma", 0.993), ("paper-backhaul", 0.985), ("paper-ofdma", 0.95)]
)
def test_share_of_the_best_reference_throughput(scenario, share, solver):
    pairs = reference_networks(scenario)
    found = sum(sortinghat(network, solver=solver).throughput for network, _ in pairs)
    assert found >= share * sum(record["best"]["throughput"] for _, record in pairs)


def test_close_to_brute_force_on_tiny_networks():
    found = best = at_stake = 0.0
    for seed in range(20):
        network = random_network(seed, 3, 5)
        found += sortinghat(network).objective
        best += min(allocate_power(network, c).objective for c in product(range(3), repeat=5))
        at_stake += network.weight @ network.demand
    assert best <= found <= best + 0.02 * at_stake


@pytest.mark.parametrize("seed", range(9))
def test_steps_improve_and_end_at_the_power_step_of_their_assignment(seed):
    network = random_network(seed, 14, 30, [None, 4, 4][seed % 3], selective=seed % 3 == 2)
    steps = list(sortinghat_steps(network))
    assert all(after.objective <= before.objective for before, after in pairwise(steps))
    assert steps[-1] == sortinghat(network)
    assert steps[-1] == allocate_power(network, steps[-1].cell, steps[-1].channel)
    assert_feasible(network, steps[-1])


@pytest.mark.parametrize("scenario", ["paper-cdma", "paper-ofdma"])
def test_a_start_is_beaten_or_kept(scenario):
    network = make_network(scenario, 5)
    poor = allocate_power(network, *random_assignment(network, 0))
    assert sortinghat(network, start=poor).objective < poor.objective
    good = make_agent("local-search").allocate(network)
    assert sortinghat(network, start=good).objective <= good.objective


@pytest.mark.parametrize("scenario", ["3gpp-hetnet", "3gpp-urban"])
def test_beats_the_usual_baselines_on_3gpp_networks(scenario):
    networks = [make_network(scenario, seed) for seed in range(10)]
    found = sum(sortinghat(network).objective for network in networks)
    for name in ("nearest", "biased"):
        assert found < sum(make_agent(name).allocate(network).objective for network in networks)


def test_greedy_movers_take_different_subchannels():
    network = Network(np.ones((1, 3)), 1, [3], [9, 9, 9], n_channels=3)
    assert sorted(first_channels(network, np.zeros(3, int), np.ones(3))) == [0, 1, 2]
    crowded = Solution.of(network, [0, 0, 0], [0, 0, 0], "native")
    assert len(set(greedy_moves(crowded, np.array([0, 1]))["channel"][0, :2])) == 2


@pytest.mark.parametrize("solver", ["native", "fast", "ecos"])
@pytest.mark.parametrize("case", EDGE_CASES)
def test_edge_cases(case, solver):
    assert_feasible(EDGE_CASES[case], sortinghat(EDGE_CASES[case], solver=solver, iterations=3))


def test_bad_arguments_are_refused_before_the_first_step():
    network = make_network("paper-ofdma", 0)
    other = sortinghat(make_network("paper-cdma", 0))
    for name, value in (("solver", "x"), ("iterations", -1), ("start", other), ("start", 3)):
        with pytest.raises(ValueError, match=name):
            sortinghat_steps(network, **{name: value})
