"""Each agent's mean throughput on the reference networks, as a share of their best known.

Needs reference_networks.json in the folder that HETNET_REFERENCE_DATA names.
"""

import argparse
import os
import sys
from pathlib import Path

from hetnet_agents import make_agent
from hetnet_agents.evaluation.tables import Column, Table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from reference import PAPER_SCENARIOS, reference_networks

AGENTS = (
    "nearest",
    "gp",
    "sortinghat-printed",
    "sortinghat",
    "sortinghat-cccp",
    "sortinghat-distributed",
    "local-search",
    "optimum",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("agents", nargs="*", default=AGENTS, help="by name")
    names = parser.parse_args().agents
    if not os.environ.get("HETNET_REFERENCE_DATA"):
        sys.exit("HETNET_REFERENCE_DATA is not set")
    rows, notes = [], []
    for name in names:
        agent, row = make_agent(name), {"agent": name}
        for scenario in PAPER_SCENARIOS:
            results = [(agent.allocate(n), record) for n, record in reference_networks(scenario)]
            best = sum(record["best"]["throughput"] for _, record in results)
            row[scenario] = sum(found.throughput for found, _ in results) / best
            if name == "optimum" and "lower_bound" in results[0][1]:
                gap = max(found.objective - record["lower_bound"] for found, record in results)
                notes.append(f"On {scenario}, optimum is within {gap:.3f} of every recorded bound.")
        rows.append(row)
    columns = [Column("agent", "agent"), *(Column(name, name, ".2%") for name in PAPER_SCENARIOS)]
    print(Table(columns, rows, notes=notes).to_markdown(), end="")


if __name__ == "__main__":
    main()
