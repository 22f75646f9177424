from dataclasses import replace

import numpy as np
import pytest

from hetnet_agents import make_agent
from hetnet_gym import make_network, sortinghat
from networks import EDGE_CASES, assert_feasible, random_network


@pytest.mark.parametrize(("scenario", "share"), [("paper-cdma", 0.98), ("paper-backhaul", 0.96)])
def test_share_of_central_throughput(scenario, share):
    networks = [make_network(scenario, seed) for seed in range(20)]
    agent = make_agent("sortinghat-distributed")
    found = sum(agent.allocate(network).throughput for network in networks)
    assert found >= share * sum(sortinghat(network).throughput for network in networks)


@pytest.mark.parametrize("n_channels", [None, 3])
def test_nothing_crosses_to_an_island_out_of_earshot(n_channels):
    network = random_network(0, 6, 16, n_channels, plain=True)
    here = np.arange(16) < 8
    network = replace(network, gain=network.gain * ((np.arange(6) < 3)[:, None] == here))
    changed = replace(
        network, demand=np.where(here, network.demand, 9), weight=np.where(here, 1, 5)
    )
    first, second = (make_agent("sortinghat-distributed").allocate(n) for n in (network, changed))
    np.testing.assert_array_equal(first.cell[here], second.cell[here])
    np.testing.assert_array_equal(first.power[here], second.power[here])
    assert not np.array_equal(first.power[~here], second.power[~here])


def test_messages_are_counted():
    agent = make_agent("sortinghat-distributed", rounds=30)
    agent.allocate(random_network(0, n_cells=1, n_users=7))
    assert (agent.messages.broadcasts, agent.messages.reports) == (30, 7)
    agent.allocate(random_network(0, n_cells=4, n_users=7))
    assert agent.messages.broadcasts == 120
    assert agent.messages.reports > 7


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", EDGE_CASES)
def test_edge_cases(case):
    network = EDGE_CASES[case]
    assert_feasible(network, make_agent("sortinghat-distributed", rounds=20).allocate(network))
