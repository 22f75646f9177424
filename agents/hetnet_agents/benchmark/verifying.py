"""Checking that a result's scores follow from its solutions."""

import os

from hetnet_agents.benchmark.cases import cases_of, score_again
from hetnet_agents.benchmark.results import Result, TaskResult

# In points of score. Processors differ in the last bits of a result.
TOLERANCE = 1e-3
# The share of its width by which an interval may differ, should NumPy draw other resamples.
RESAMPLING = 0.1


def verify(result: Result | str | os.PathLike[str]) -> Result:
    """Score the solutions of a result, or of its file, again. No code of the agent's runs.

    The track and the times are its author's word.

    Raises:
        ValueError: The file is damaged, or a figure does not follow. The message says which.
    """
    where = "the result" if isinstance(result, Result) else str(result)
    result = result if isinstance(result, Result) else Result.load(result)
    if not result.tasks:
        raise ValueError(f"{where} holds no task")
    for task, claimed in result.tasks.items():
        try:
            _check(task, claimed)
        except ValueError as error:
            raise ValueError(f"{where}, task {task}: {error!s:.300}") from None
    return result


def _check(task: str, claimed: TaskResult) -> None:
    cases, scored = cases_of(task), []
    if (count := len(claimed.solutions)) != len(cases):
        cause = "a case is missing" if count < len(cases) else "it has too many cases"
        raise ValueError(f"{cause}: there are {count} solutions for {len(cases)} cases")
    for place, (solution, case) in enumerate(zip(claimed.solutions, cases, strict=True)):
        if not isinstance(solution, dict):
            raise ValueError(f"case {place} is missing: it has no solution")
        try:
            scored.append((score_again(task, solution, case), 0.0, solution))
        except KeyError as error:
            raise ValueError(f"case {place} is damaged: its solution has no {error}") from None
        except (ValueError, OverflowError) as error:
            raise ValueError(f"case {place} is infeasible: {error}") from None
    found = TaskResult.of(task, scored)
    if abs(claimed.score - found.score) > TOLERANCE:
        raise ValueError(
            f"the score is given as {claimed.score:.4f}, but its solutions score {found.score:.4f}"
        )
    if abs(claimed.objective - found.objective) > 1e-5 * abs(found.objective):
        raise ValueError(f"the objective is {found.objective:.6g}, not {claimed.objective:.6g}")
    (low, high), (given_low, given_high) = found.interval, claimed.interval
    if max(abs(given_low - low), abs(given_high - high)) > TOLERANCE + RESAMPLING * (high - low):
        raise ValueError(f"the interval is [{low:.2f}, {high:.2f}], not that which is given")
