"""The results of a comparison: network by network, and in summary."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hetnet_agents.evaluation.outcome import Outcome
from hetnet_agents.evaluation.paired import Paired, mean, read_numbers
from hetnet_agents.evaluation.statistics import jain_index, paired_interval
from hetnet_agents.evaluation.tables import Column, Table
from hetnet_gym.toolkit import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A user with less than this share of its demand is left with nothing: solvers stop short of 0.
NOTHING = 1e-3


class Comparison(Paired[Outcome]):
    """Each agent's outcome on each network. `print` it for the table."""

    FORMAT = "hetnet-gym comparison"
    METRICS = ("objective", "throughput", "power", "seconds", "bound")
    NOUN = "network"

    def differences(self, agent: str) -> Floats:
        """The agent's objective less SortingHat's, on the networks that both solved."""
        differences: Floats = self.values(agent) - [outcome.objective for outcome in self.expert]
        return differences[~np.isnan(differences)]

    def demand_met(self, agent: str) -> Floats:
        """Rate over demand, for every user with a demand in every network that it solved."""
        return np.concatenate([outcome.demand_met for outcome in self._outcomes(agent)])

    @property
    def reference(self) -> str:
        """What shares are of: "optimum" if one was proven on every network, else "best known"."""
        networks = zip(*self.results.values(), strict=True)
        proven = all(any(outcome.optimal for outcome in outcomes) for outcomes in networks)
        return "optimum" if proven else "best known"

    def summary(self) -> dict[str, dict[str, float]]:
        """The table's figures by agent, each over the networks that the agent solved."""
        best = self._best()
        return {agent: self._summarise(agent, best) for agent in self.results}

    def table(self) -> Table:
        """The summary, with `to_text`, `to_csv`, `to_markdown` and `to_latex`."""
        columns = [
            Column("throughput", "throughput\n(bit/s/Hz)", ".2f"),
            Column(self._share_key, f"share of\n{self.reference}", ".1%"),
            Column("objective", "objective", ".2f"),
            Column("difference", "minus SortingHat's\n[95% interval]", "+z.2f", interval=True),
            Column("median_met", "median\nmet", ".1%"),
            Column("p10_met", "10th pct\nmet", ".1%"),
            Column("unserved", "users with\nnothing", ".1%"),
            Column("jain", "Jain's\nindex", ".3f"),
            Column("power", "power", ".1f"),
            Column("time_ms", "time\n(ms)", ".2f"),
        ]
        return self._table(columns, self._notes())

    def plot(self) -> "Figure":
        """Throughput, the difference from SortingHat, and the distribution of demand met."""
        from hetnet_agents.evaluation.plot import plot_comparison

        return plot_comparison(self)

    @classmethod
    def _read(cls, saved: Mapping[str, Any]) -> Outcome:
        return Outcome(
            **read_numbers(saved, cls.METRICS),
            demand_met=tuple(map(float, saved["demand_met"])),
            optimal=saved["optimal"] is True,
        )

    def _findings(self) -> dict[str, Any]:
        return {"reference": self.reference, **super()._findings()}

    @property
    def _share_key(self) -> str:
        return "share_of_" + self.reference.replace(" ", "_")

    def _best(self) -> list[Outcome]:
        """On each network, the outcome with the lowest objective."""
        return [
            min(outcomes, key=lambda o: o.objective if o.error is None else math.inf)
            for outcomes in zip(*self.results.values(), self.expert, strict=True)
        ]

    def _summarise(self, agent: str, best: list[Outcome]) -> dict[str, float]:
        solved = [i for i, outcome in enumerate(self.results[agent]) if outcome.error is None]
        own = {metric: self.values(agent, metric)[solved] for metric in self.METRICS}
        attainable = sum(best[i].throughput for i in solved)
        differences = self.differences(agent)
        low, high = paired_interval(differences)
        met = self.demand_met(agent)
        fairness = np.array([jain_index(outcome.demand_met) for outcome in self.results[agent]])
        return {
            "throughput": mean(own["throughput"]),
            self._share_key: (
                float(own["throughput"].sum() / attainable) if attainable else math.nan
            ),
            "objective": mean(own["objective"]),
            "difference": mean(differences),
            "difference_low": low,
            "difference_high": high,
            "median_met": _percentile(met, 50),
            "p10_met": _percentile(met, 10),
            "unserved": mean(met < NOTHING),
            "jain": mean(fairness[~np.isnan(fairness)]),
            "power": mean(own["power"]),
            "time_ms": 1e3 * _percentile(own["seconds"], 50),
            "failures": len(self.expert) - len(solved),
        }

    def _notes(self) -> list[str]:
        notes = ["A lower objective is better. Met: the share of a user's demand that it gets."]
        if self.reference != "optimum":
            notes.append("Best known: on each network, the lowest objective found in this run.")
            bounds = np.fmax.reduce([self.values(agent, "bound") for agent in self.results])
            if not np.isnan(bounds).any():
                gap = mean(np.array([outcome.objective for outcome in self._best()]) - bounds)
                notes.append(f"It is on average {gap:z.2f} above the proven lower bound.")
        return notes


def _percentile(values: Floats, percent: float) -> float:
    return float(np.percentile(values, percent)) if len(values) else math.nan
