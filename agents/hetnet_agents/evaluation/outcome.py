"""One agent on one network: running it, timing it and scoring it again."""

import copy
import math
import sys
import time
from contextlib import suppress
from dataclasses import dataclass

from numba.core import event

from hetnet_agents.registry import Agent
from hetnet_gym import Allocation, Network, evaluate
from hetnet_gym.toolkit import tables_of


@dataclass(frozen=True)
class Outcome:
    """What an agent achieved on a network. If it failed, `error` says how, and numbers are NaN."""

    objective: float = math.nan
    throughput: float = math.nan  # bit/s/Hz
    power: float = math.nan  # in all, in the unit of max_power
    seconds: float = math.nan
    demand_met: tuple[float, ...] = ()  # rate / demand of each user who has a demand
    bound: float = math.nan  # a lower bound on the objective, if the agent proved one
    optimal: bool = False  # whether the agent closed its gap to that bound
    error: str | None = None


def run_agent(agent: Agent, network: Network, *, warm: bool = True) -> tuple[Allocation, Outcome]:
    """An agent's allocation, scored again by `evaluate`, and its outcome.

    For a `warm` time, a call that imported a module, or compiled or loaded code, is made again.
    """
    tables_of(network)  # built now, so that the first agent is not charged for it
    modules = len(sys.modules)
    with event.install_recorder("numba:compiler_lock") as compiler:
        answer, seconds = _timed(agent, network)
    if warm and (compiler.buffer or len(sys.modules) != modules):
        # On a copy, so that an agent that keeps state is asked once for each network. Where
        # that fails, the first time stands.
        with suppress(Exception):
            _, seconds = _timed(copy.deepcopy(agent), network)

    claimed, bound, optimal = answer
    if not isinstance(claimed, Allocation):
        raise ValueError(f"allocate must return an Allocation, not {type(claimed).__name__}")
    allocation = evaluate(network, claimed.cell, claimed.channel, claimed.power)
    wanting = network.demand > 0
    return allocation, Outcome(
        objective=allocation.objective,
        throughput=allocation.throughput,
        power=float(allocation.power.sum()),
        seconds=seconds,
        demand_met=tuple((allocation.rate[wanting] / network.demand[wanting]).tolist()),
        bound=float(bound),
        optimal=bool(optimal),
    )


def try_agent(agent: Agent, network: Network) -> Outcome:
    """The agent's outcome, even if it raises or returns something infeasible."""
    try:
        return run_agent(agent, network)[1]
    except Exception as error:
        return Outcome(error=f"{type(error).__name__}: {error}")


def _timed(agent: Agent, network: Network) -> tuple[tuple[object, float, bool], float]:
    """The agent's allocation, its bound and whether it is optimal; and the seconds that took."""
    # No agent can be an Optimum until its module is loaded, which would slow every other run.
    exact = sys.modules.get("hetnet_agents.baselines.exact.optimum")
    start = time.perf_counter()
    if exact is not None and isinstance(agent, exact.Optimum):
        solution = agent.solve(network)
        answer = solution.allocation, solution.lower_bound, solution.optimal
    else:
        answer = agent.allocate(network), math.nan, False
    return answer, time.perf_counter() - start
