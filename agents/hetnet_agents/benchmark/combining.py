"""Several training seeds as one figure, as Agarwal and others (NeurIPS 2021) advise."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from hetnet_agents.benchmark.results import Result
from hetnet_agents.benchmark.verifying import verify
from hetnet_agents.evaluation.statistics import RESAMPLES
from hetnet_agents.evaluation.tables import Column, Table
from hetnet_gym.toolkit import Floats

Estimate = tuple[float, float, float]  # a figure, and the ends of its 95% interval


@dataclass(frozen=True)
class Combined:
    """Interquartile means of scores. An interval resamples the runs within each task."""

    score: float  # over all runs and tasks
    interval: tuple[float, float]
    tasks: Mapping[str, Estimate]  # the same for each task alone
    runs: int

    def table(self) -> Table:
        column = Column("score", "interquartile mean\n[95% interval]", "z.1f", interval=True)
        estimates = {**self.tasks, "all": (self.score, *self.interval)}
        rows = [
            {"task": task, **dict(zip(column.keys, one, strict=True))}
            for task, one in estimates.items()
        ]
        return Table([Column("task", "task"), column], rows, f"Scores of {self.runs} runs")

    def __str__(self) -> str:
        return self.table().to_text().rstrip()


def combine(results: Iterable[Result | str | os.PathLike[str]]) -> Combined:
    """Combine the results of several training seeds on the same tasks. Files are verified first."""
    listed = [results] if isinstance(results, Result | str | os.PathLike) else list(results)
    if len(listed) < 2:
        raise ValueError("combining takes at least two results, one for each training seed")
    runs = [one if isinstance(one, Result) else verify(one) for one in listed]
    labels = [f"a result of {one.agent}" if isinstance(one, Result) else one for one in listed]
    for (label, one), (other_label, other) in combinations(zip(labels, runs, strict=True), 2):
        if one.tasks.keys() != other.tasks.keys() or one.track != other.track or not one.tasks:
            raise ValueError(
                f"results must share their tasks and track: {label} has "
                f"{', '.join(one.tasks)} ({one.track}), and {other_label} has "
                f"{', '.join(other.tasks)} ({other.track})"
            )
        if all(one.tasks[task].solutions == other.tasks[task].solutions for task in one.tasks):
            warnings.warn(f"{label} and {other_label} hold the same solutions", stacklevel=2)
    if len(names := dict.fromkeys(run.agent for run in runs)) > 1:
        warnings.warn(f"taking {', '.join(names)} for seeds of one agent", stacklevel=2)
    first = runs[0]
    scores = np.array([[run.tasks[task].score for run in runs] for task in first.tasks])
    score, low, high = _estimate(scores)
    each = {task: _estimate(row[None]) for task, row in zip(first.tasks, scores, strict=True)}
    return Combined(score, (low, high), each, len(runs))


def _estimate(scores: Floats) -> Estimate:
    """Of (tasks, runs) scores."""
    from scipy.stats import trim_mean

    drawn: Any = np.random.default_rng(0).integers(scores.shape[1], size=(RESAMPLES, *scores.shape))
    resampled = np.take_along_axis(scores[None], drawn, axis=2).reshape(RESAMPLES, -1)
    low, high = np.percentile(trim_mean(resampled, 0.25, axis=1), [2.5, 97.5])
    return float(trim_mean(scores, 0.25, axis=None)), float(low), float(high)
