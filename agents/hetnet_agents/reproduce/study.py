"""The runs behind the figures and the claims."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

import numpy as np

from hetnet_agents.baselines.exact.optimum import Optimum
from hetnet_agents.baselines.gp import geometric_power
from hetnet_agents.baselines.printed import PrintedSortingHat, one_cell_start
from hetnet_agents.baselines.rules import random_channels
from hetnet_agents.registry import make_agent
from hetnet_agents.seeds import TEST_SEED, network_rng
from hetnet_gym import (
    Allocation,
    Network,
    allocate_power,
    evaluate,
    make_network,
    sortinghat,
    sortinghat_steps,
)
from hetnet_gym.toolkit import Floats, Ints, integer

SCENARIOS = ("paper-cdma", "paper-backhaul", "paper-ofdma")
# Cells that start with every user. The first is the paper's own, a macro cell that it numbers 7.
STARTS = (6, 2, 1, 4, 0)
ALGORITHMS = ("printed", "repaired")


@dataclass
class Trial:
    """Everything that was run on one network."""

    network: Network
    allocations: dict[str, Allocation] = field(default_factory=dict)
    # Rates of no one Allocation: the geometric program's own, and a strawman's mean over starts.
    rates: dict[str, Floats] = field(default_factory=dict)
    # For each algorithm and start, the start and then every iteration's Allocation.
    courses: dict[str, list[list[Allocation]]] = field(default_factory=dict)
    proven: bool = True  # whether "optimum" is

    def rate(self, name: str) -> Floats:
        return self.rates[name] if name in self.rates else self.allocations[name].rate


@dataclass(frozen=True)
class Trials:
    """One scenario's trials."""

    trials: list[Trial]

    def throughput(self, name: str) -> Floats:
        """(networks,)"""
        return np.array([trial.rate(name).sum() for trial in self.trials])

    def slack(self, name: str) -> Floats:
        """(networks,) sums over users."""
        return np.array([(trial.network.demand - trial.rate(name)).sum() for trial in self.trials])

    def demand_met(self, name: str) -> Floats:
        """Every user's rate as a share of its demand, over all networks."""
        return np.concatenate([trial.rate(name) / trial.network.demand for trial in self.trials])

    def limited_backhaul(self, name: str) -> float:
        """The mean throughput of the cells whose backhaul is limited."""
        carried = [
            trial.rate(name) @ np.isfinite(trial.network.backhaul)[trial.allocations[name].cell]
            for trial in self.trials
        ]
        return float(np.mean(carried))

    def final_slack(self, algorithm: str) -> Floats:
        """(networks, starts) sums over users, at the best iteration."""
        return np.array(
            [[_best(course).slack.sum() for course in t.courses[algorithm]] for t in self.trials]
        )


@dataclass(frozen=True)
class Study:
    cdma: Trials
    backhaul: Trials
    ofdma: Trials
    unserved: Trials  # `ofdma` again, with the strawmen of the paper's Figure 9


def run_study(
    networks: int, *, quick: bool = False, advance: Callable[[], None] = lambda: None
) -> Study:
    """Run the first `networks` test networks of each scenario, calling `advance` after each.

    `quick` takes two starts and few iterations, and stops the optimum early.
    """
    networks = integer("networks", networks, 2)
    results = []
    for scenario in SCENARIOS:
        trials = []
        for i in range(networks):
            trials.append(_trial(make_network(scenario, TEST_SEED + i), quick))
            advance()
        results.append(trials)
    cdma, backhaul, ofdma = results
    shared, unserved = ([_with_strawmen(t, share) for t in ofdma] for share in (True, False))
    return Study(*map(Trials, (cdma, backhaul, shared, unserved)))


def strawman(network: Network, cell: Ints, share: bool) -> Allocation:
    """Random subchannels. A cell's users beyond its subchannels `share` them, or go unserved."""
    channel = random_channels(network, cell, network_rng(0, network))
    turn = np.tril(cell[:, None] == cell).sum(axis=1)  # in its cell's deal, from 1
    served = replace(network, demand=network.demand * (share | (turn <= network.n_channels)))
    return evaluate(network, cell, channel, allocate_power(served, cell, channel).power)


def _with_strawmen(trial: Trial, share: bool) -> Trial:
    """Strawman 1 has the nearest cells, and strawman 2 the pairing of what it is set against."""
    network, found, rates = trial.network, dict(trial.allocations), {}
    found["nearest"] = strawman(network, found["nearest"].cell, share)
    for name in ("sortinghat", "printed"):
        found[f"{name}-strawman"] = strawman(network, found[name].cell, share)
    for name, courses in trial.courses.items():
        each = [strawman(network, _best(course).cell, share).rate for course in courses]
        rates[f"{name}-mean-strawman"] = np.mean(each, axis=0)
    return replace(trial, allocations=found, rates=rates)


def _trial(network: Network, quick: bool) -> Trial:
    trial = Trial(network)
    found = trial.allocations
    found["sortinghat"] = sortinghat(network)
    found["nearest"] = make_agent("nearest").allocate(network)

    # The paper varies the start only where backhaul is unlimited.
    limited = np.isfinite(network.backhaul).any()
    starts = [
        one_cell_start(network, cell) for cell in STARTS[: 1 if limited else 2 if quick else 5]
    ]
    iterations = 3 if quick else 20
    printed = partial(PrintedSortingHat, iterations=iterations, rollback="after")
    trial.courses["printed"] = [list(printed(start=start).steps(network)) for start in starts]
    # Its first yield is the start again, with better powers, and no iteration.
    trial.courses["repaired"] = [
        [start, *islice(sortinghat_steps(network, start=start, iterations=iterations), 1, None)]
        for start in starts
    ]
    found["printed"] = _best(trial.courses["printed"][0])

    if network.n_channels is not None:
        return trial
    for name, pairing in (("gp", "nearest"), ("gp-paired", "sortinghat")):
        found[name], estimate = geometric_power(network, found[pairing].cell, None)
        trial.rates[f"{name}-estimate"] = np.maximum(estimate, 0.0)
    solution = Optimum(time_limit=0.1 if quick else 60.0).solve(network)
    found["optimum"], trial.proven = solution.allocation, solution.optimal
    if not limited:
        for ties in ("stay", "residue"):
            found[f"printed-{ties}"] = printed(start=starts[0], ties=ties).allocate(network)
    return trial


def _best(course: list[Allocation]) -> Allocation:
    return min(course, key=lambda allocation: allocation.objective)
