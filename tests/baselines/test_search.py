from itertools import product

import pytest

from hetnet_agents import make_agent
from hetnet_gym import allocate_power, sortinghat
from networks import EDGE_CASES, assert_feasible, random_network
from reference import reference_networks


@pytest.mark.parametrize(
    ("scenario", "share"), [("paper-cdma", 0.997), ("paper-backhaul", 0.997), ("paper-ofdma", 0.99)]
)
def test_share_of_the_best_reference_throughput(scenario, share):
    pairs, agent = reference_networks(scenario), make_agent("local-search")
    found = sum(agent.allocate(network).throughput for network, _ in pairs)
    assert found >= share * sum(record["best"]["throughput"] for _, record in pairs)


@pytest.mark.parametrize("seed", range(5))
def test_equals_brute_force_on_tiny_networks(seed):
    network = random_network(seed, 3, 5)
    best = min(allocate_power(network, cell).objective for cell in product(range(3), repeat=5))
    assert make_agent("local-search").allocate(network).objective == pytest.approx(best)


def test_the_budget_counts_and_the_result_repeats():
    network = random_network(1, 5, 15, 3, selective=True)
    assert make_agent("local-search", moves=0).allocate(network) == sortinghat(network)
    found = make_agent("local-search", moves=500).allocate(network)
    assert found == make_agent("local-search", moves=500).allocate(network)
    assert found.objective < sortinghat(network).objective
    assert_feasible(network, found)


@pytest.mark.parametrize("case", EDGE_CASES)
def test_edge_cases(case):
    network = EDGE_CASES[case]
    assert_feasible(network, make_agent("local-search", moves=100).allocate(network))
