"""Checking that a result's scores follow from its solutions."""

import os
import warnings

from hetnet_agents.adapters.ids import STATIC
from hetnet_agents.benchmark.cases import cases_of, score_again
from hetnet_agents.benchmark.results import Result, TaskResult, made_here
from hetnet_agents.benchmark.suite import TASKS, case_scores

# In points of score. Machines differ in the last bits of a result. In an episode those can turn
# one of SortingHat's choices, and with it all later steps.
TOLERANCE, EPISODES_ELSEWHERE = 1e-3, 0.5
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
        exact = TASKS[task].kind == STATIC or made_here(result)
        try:
            score = _check(task, claimed, TOLERANCE if exact else EPISODES_ELSEWHERE)
        except ValueError as error:
            raise ValueError(f"{where}, task {task}: {error!s:.300}") from None
        if abs(score - claimed.score) > TOLERANCE:
            warnings.warn(
                f"{where} is from another machine: here {task} scores {score:.3f}, which is within "
                f"{EPISODES_ELSEWHERE} of its {claimed.score:.3f}",
                stacklevel=2,
            )
    return result


def _check(task: str, claimed: TaskResult, tolerance: float) -> float:
    """The score that the solutions have here."""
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
    if abs(claimed.score - found.score) > tolerance:
        raise ValueError(
            f"the score is given as {claimed.score:.4f}, but its solutions score {found.score:.4f}"
        )
    if abs(case_scores(task, [claimed.objective]).mean() - claimed.score) > TOLERANCE:
        raise ValueError(
            f"the objective {claimed.objective:.6g} does not give the score {claimed.score:.4f}"
        )
    (low, high), (given_low, given_high) = found.interval, claimed.interval
    if max(abs(given_low - low), abs(given_high - high)) > tolerance + RESAMPLING * (high - low):
        raise ValueError(f"the interval is [{low:.2f}, {high:.2f}], not that which is given")
    return found.score
