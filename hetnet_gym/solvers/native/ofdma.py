"""The OFDMA power step: a primal-dual interior-point method on the powers.

It minimises `cost @ power - weight @ rate(power)`. "No more than the demand" is linear in the
powers, as the cells' power limits are, so only backhaul is a curved constraint. Each Newton system
is block-diagonal over subchannels plus one row per limit, and is solved in that form.
"""

import math

import numpy as np

from hetnet_gym._jit import kernel, procedure, subroutine
from hetnet_gym.model.rates import group
from hetnet_gym.model.tables import Floats, Ints, Records, Solved
from hetnet_gym.solvers.native import blocks, coupling
from hetnet_gym.solvers.native.rows import padded, solve_positive
from hetnet_gym.solvers.native.streams import (
    SITE,
    is_solved,
    list_limits,
    revive,
    select,
    settle,
    start_block,
    write_powers,
)

# Barrier weights, as shares of a typical user's weight.
FIRST_BARRIER = 0.1
RESTART_BARRIER = 1e-3  # too low to wash out the point that it starts from
LAST_BARRIER = 1e-5
POLISH_BARRIER = 1e-9
MAX_ITERATIONS = 300
MAX_RESTARTS = 3
HOPE = 2.0  # how far a value may still fall, as a multiple of its gap and error


@subroutine
def _next_barrier(barrier: float, last: float, gap: float, error: float, length: float) -> float:
    """Lower the barrier as far as the last step's length and the remaining error justify."""
    wanted = gap * ((1.0 - length) ** 2 if length < 0.86 else 0.02)
    if wanted < 0.3 * error:
        wanted = 0.3 * error
    if wanted < last:
        wanted = last
    return wanted if wanted < barrier else barrier


@subroutine
def _descend(
    streams: Records,
    limits: Records,
    first: Ints,
    links: Records,
    matrices: tuple[Floats, Floats, Floats, Floats, Floats],
    barriers: tuple[float, float, float],
    kept: float,
    to_beat: float,
) -> float:
    """Follow the barrier down, handing over powers that beat `kept`; return the value kept.

    It gives up, and returns minus infinity, once the value is unlikely to fall to `to_beat`.
    """
    cross, inverse, hessian, work, system = matrices
    barrier, last, polish = barriers
    n, m, keep = len(streams), len(limits), 0.01
    restarted = kept < math.inf
    coupling.centre(streams, limits, barrier)
    for _ in range(MAX_ITERATIONS):
        coupling.open_system(limits, barrier, system)
        for k in range(len(first) - 1):
            block, rows = streams[first[k] : first[k + 1]], cross[first[k] :]
            if len(block) > 0:
                blocks.linearise(block, rows, limits, barrier, hessian, work)
                blocks.convexify(block, hessian, inverse[first[k] :])
                blocks.couple(block, rows, inverse[first[k] :], system, m, work)
        if not solve_positive(system, m):
            break
        for r in range(m):
            limits[r].new_price = system[r, m]
        decrease = length = 0.0
        for k in range(len(first) - 1):
            block, rows = streams[first[k] : first[k + 1]], cross[first[k] :]
            decrease += blocks.direct(block, rows, inverse[first[k] :], limits, work)
            length += blocks.advance(block, rows, limits, barrier, keep) * len(block) / n
        gap, error, growing = coupling.update_limits(streams, limits, barrier)
        error = (error + decrease) / n
        value = coupling.penalised_objective(streams, limits)
        if value - HOPE * n * (gap + error) > to_beat:
            return -math.inf
        done = barrier == last and gap < 3.0 * last and error < 10.0 * last and not growing
        # A restart, or the bold polishing step, counts only once it is done and if it helps.
        if barrier < last or restarted:
            helps = value < kept and (done or barrier < last)
        else:
            helps = value < math.inf
        if helps:
            write_powers(streams, limits, links)
            kept = value
        if barrier < last:
            break
        if done:
            barrier, keep = polish, 1e-5  # one last step, onto the bounds
        else:
            barrier = _next_barrier(barrier, last, gap, error, length)
    return kept


@procedure
def solve_links(
    solved: Solved, shares: Floats, barrier: float, last: float, to_beat: float
) -> bool:
    """Set the powers of one network, as the barrier falls from `barrier` to `last`.

    User j starts from `shares[j]` of an equal part of its cell's power. The lower the first
    `barrier`, the more that start matters. It returns False, and any powers, once the objective is
    unlikely to get below `to_beat`.
    """
    links, n_cells = solved.links, len(solved.cells)
    streams, limits = np.empty(len(links), blocks.STREAM), np.empty(2 * n_cells, blocks.LIMIT)
    first, members = group(links["channel"])
    widest = select(solved, first, members, streams)
    if widest == 0:
        return True
    n, width, sites = first[len(first) - 1], padded(widest), np.empty(n_cells, SITE)
    streams = streams[:n]
    m = list_limits(solved, streams, sites, limits)
    limits = limits[:m]
    cross, inverse = np.empty((n, width)), np.empty((n, width))
    hessian, work = np.empty((widest, width)), np.zeros((3, width))
    matrices = cross, inverse, hessian, work, np.empty((m, padded(m + 1)))
    scale, kept = 0.0, math.inf
    for j in range(len(links)):
        to_beat -= solved.users[j].weight * solved.users[j].demand
    for run in range(1 + MAX_RESTARTS):
        worthwhile = run == 0
        for k in range(len(first) - 1):
            block, rows = streams[first[k] : first[k + 1]], cross[first[k] :]
            if run == 0:
                scale += start_block(solved, sites, limits, shares, block, rows) / n
            else:
                worthwhile |= revive(block, rows, limits)
        if not worthwhile:
            break
        for k in range(len(first) - 1):
            settle(streams[first[k] : first[k + 1]], cross[first[k] :])
        barriers = (
            scale * (barrier if run == 0 else 3.0 * last),
            last * scale,
            POLISH_BARRIER * scale,
        )
        kept = _descend(streams, limits, first, links, matrices, barriers, kept, to_beat)
        if kept == -math.inf:
            return False
    return True


@kernel
def find_powers(
    gain: Floats, cells: Records, users: Records, links: Records, shares: Floats, barrier: float
) -> None:
    """`solve_links`, for each network in a batch whose assignment has changed."""
    for b in range(len(links)):
        if not is_solved(links[b]):
            solve_links(
                Solved(gain[b], cells[b], users[b], links[b]),
                shares,
                barrier,
                LAST_BARRIER,
                math.inf,
            )
