"""The table of docs/solvers.md: `sortinghat-distributed` against central SortingHat."""

import numpy as np

from hetnet_agents import make_agent
from hetnet_agents.seeds import TEST_SEED
from hetnet_gym import make_network, sortinghat

print("| Scenario | Share of SortingHat's throughput | Broadcasts | Reports |\n|---|---|---|---|")
for scenario in ("paper-cdma", "paper-backhaul", "paper-ofdma"):
    agent, rows = make_agent("sortinghat-distributed"), []
    for i in range(100):
        network = make_network(scenario, TEST_SEED + i)
        found, central = agent.allocate(network).throughput, sortinghat(network).throughput
        rows.append((found, central, agent.messages.broadcasts, agent.messages.reports))
    found, central, broadcasts, reports = np.mean(rows, axis=0)
    print(f"| `{scenario}` | {found / central:.1%} | {broadcasts:,.0f} | {reports:,.0f} |")
