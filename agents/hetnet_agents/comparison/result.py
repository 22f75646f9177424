"""The results of a comparison: network by network, in summary, and on disk."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hetnet_agents.comparison.outcome import Outcome
from hetnet_agents.comparison.saving import save_report, strict_json
from hetnet_agents.comparison.statistics import jain_index, paired_interval
from hetnet_agents.comparison.tables import Column, Table
from hetnet_agents.seeds import VALIDATION_SEED
from hetnet_gym import __version__
from hetnet_gym._checks import one_of
from hetnet_gym.model.tables import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT, FORMAT_VERSION = "hetnet-gym comparison", 1
METRICS = ("objective", "throughput", "power", "seconds", "bound")
SIZES = ("n_cells", "n_users", "n_channels")
# A user with less than this share of its demand is left with nothing: solvers stop short of 0.
NOTHING = 1e-3


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """Each agent's outcome on each network. `print` it for the table."""

    results: Mapping[str, tuple[Outcome, ...]]  # by label, one for each network
    expert: tuple[Outcome, ...]  # SortingHat's, whether or not it is among the agents
    scenario: Mapping[str, Any] | None  # its settings; None for given networks
    seeds: tuple[int, ...] | None  # the networks'; None for given networks
    agent_seed: int
    version: str = __version__  # of the package that ran it

    def values(self, agent: str, metric: str = "objective") -> Floats:
        """One number for each network, NaN where the agent failed."""
        one_of("metric", metric, METRICS)
        return np.array([getattr(outcome, metric) for outcome in self._outcomes(agent)])

    def differences(self, agent: str) -> Floats:
        """The agent's objective less SortingHat's, on the networks that both solved."""
        differences: Floats = self.values(agent) - [outcome.objective for outcome in self.expert]
        return differences[~np.isnan(differences)]

    def demand_met(self, agent: str) -> Floats:
        """Rate over demand, for every user with a demand in every network that it solved."""
        return np.concatenate([outcome.demand_met for outcome in self._outcomes(agent)])

    def failures(self, agent: str) -> dict[int, str]:
        """The agent's errors, by the index of the network."""
        return {i: o.error for i, o in enumerate(self._outcomes(agent)) if o.error is not None}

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
        rows = [{"agent": agent, **row} for agent, row in self.summary().items()]
        columns = [
            Column("agent", "agent"),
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
        if any(map(self.failures, self.results)):
            columns.insert(1, Column("failures", "failed", "d"))
        return Table(columns, rows, self.title(), self._notes())

    def title(self) -> str:
        count = len(self.expert)
        if self.scenario is None or self.seeds is None:
            return _counted(count, "given network")
        kind = "validation" if self.seeds[0] >= VALIDATION_SEED else "test"
        size = size_in_words(*(self.scenario[key] for key in SIZES))
        return f"{self.scenario['name']} ({size}), {_counted(count, f'{kind} network')}"

    def plot(self) -> "Figure":
        """Throughput, the difference from SortingHat, and the distribution of demand met."""
        from hetnet_agents.comparison.plot import plot_comparison

        return plot_comparison(self)

    def to_json(self) -> str:
        """Everything, with the summary, as `load` reads it. NaN is written as null."""
        return strict_json(
            {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                "version": self.version,
                "scenario": self.scenario,
                "seeds": self.seeds,
                "agent_seed": self.agent_seed,
                "reference": self.reference,
                "summary": self.summary(),
                "results": {label: list(map(vars, row)) for label, row in self.results.items()},
                "expert": list(map(vars, self.expert)),
            }
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write what the suffix names: .json, a table (.csv, .md, .tex, .txt) or a picture."""
        save_report(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Comparison":
        """Read a comparison that was saved as JSON."""
        try:
            data = json.loads(Path(path).read_bytes())
            if data["format"] != FORMAT:
                raise ValueError(f"its format is {data['format']!r}")
            if data["format_version"] != FORMAT_VERSION:
                raise ValueError(f"format version {data['format_version']!r} is not supported")
            results = {label: tuple(map(_outcome, row)) for label, row in data["results"].items()}
            expert = tuple(map(_outcome, data["expert"]))
            seeds = None if data["seeds"] is None else tuple(map(int, data["seeds"]))
            counts = {*map(len, results.values()), len(expert), len(seeds or expert)}
            if len(counts) > 1 or not (results and expert):
                raise ValueError("it does not hold one result for each agent and network")
            loaded = cls(
                results, expert, data["scenario"], seeds, data["agent_seed"], data["version"]
            )
            loaded.title()  # reads what it needs of the scenario
            return loaded
        except (
            OSError,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            RecursionError,
        ) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"cannot read {path} as a saved comparison: {cause}") from None

    def __str__(self) -> str:
        return self.table().to_text().rstrip()

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.results)}: {self.title()}>"

    @property
    def _share_key(self) -> str:
        return "share_of_" + self.reference.replace(" ", "_")

    def _outcomes(self, agent: str) -> tuple[Outcome, ...]:
        return self.results[one_of("agent", agent, self.results)]

    def _best(self) -> list[Outcome]:
        """On each network, the outcome with the lowest objective."""
        return [
            min(outcomes, key=lambda o: o.objective if o.error is None else math.inf)
            for outcomes in zip(*self.results.values(), self.expert, strict=True)
        ]

    def _summarise(self, agent: str, best: list[Outcome]) -> dict[str, float]:
        solved = [i for i, outcome in enumerate(self.results[agent]) if outcome.error is None]
        own = {metric: self.values(agent, metric)[solved] for metric in METRICS}
        attainable = sum(best[i].throughput for i in solved)
        differences = self.differences(agent)
        low, high = paired_interval(differences)
        met = self.demand_met(agent)
        fairness = np.array([jain_index(outcome.demand_met) for outcome in self.results[agent]])
        return {
            "throughput": _mean(own["throughput"]),
            self._share_key: (
                float(own["throughput"].sum() / attainable) if attainable else math.nan
            ),
            "objective": _mean(own["objective"]),
            "difference": _mean(differences),
            "difference_low": low,
            "difference_high": high,
            "median_met": _percentile(met, 50),
            "p10_met": _percentile(met, 10),
            "unserved": _mean(met < NOTHING),
            "jain": _mean(fairness[~np.isnan(fairness)]),
            "power": _mean(own["power"]),
            "time_ms": 1e3 * _percentile(own["seconds"], 50),
            "failures": len(self.expert) - len(solved),
        }

    def _notes(self) -> list[str]:
        notes = ["A lower objective is better. Met: the share of a user's demand that it gets."]
        if self.reference != "optimum":
            notes.append("Best known: on each network, the lowest objective found in this run.")
            bounds = np.fmax.reduce([self.values(agent, "bound") for agent in self.results])
            if not np.isnan(bounds).any():
                gap = _mean(np.array([outcome.objective for outcome in self._best()]) - bounds)
                notes.append(f"It is on average {gap:z.2f} above the proven lower bound.")
        return notes + self.failure_notes()

    def failure_notes(self) -> list[str]:
        """A sentence on each agent that failed."""
        notes = []
        for agent in self.results:
            if failures := self.failures(agent):
                i, error = next(iter(failures.items()))
                where = f"network {i}" + (f" (seed {self.seeds[i]})" if self.seeds else "")
                notes.append(
                    f"{agent} failed on {len(failures)} of {len(self.expert)} networks, which its "
                    f"row leaves out; first on {where}: {error[:300]}"
                )
        return notes


def size_in_words(n_cells: int, n_users: int, n_channels: int | None) -> str:
    access = "CDMA" if n_channels is None else _counted(n_channels, "subchannel")
    return f"{_counted(n_cells, 'cell')}, {_counted(n_users, 'user')}, {access}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _outcome(saved: Mapping[str, Any]) -> Outcome:
    numbers = {name: math.nan if saved[name] is None else float(saved[name]) for name in METRICS}
    return Outcome(
        **numbers,
        demand_met=tuple(map(float, saved["demand_met"])),
        optimal=saved["optimal"] is True,
        error=None if saved["error"] is None else str(saved["error"]),
    )


def _mean(values: Any) -> float:
    return float(np.mean(values)) if len(values) else math.nan


def _percentile(values: Floats, percent: float) -> float:
    return float(np.percentile(values, percent)) if len(values) else math.nan
