"""The power step: the best powers for a given assignment."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from hetnet_gym._checks import integer, one_of
from hetnet_gym.model.allocation import Allocation, checked_links, evaluate, read_allocation
from hetnet_gym.model.network import Network
from hetnet_gym.model.rates import score_powers
from hetnet_gym.model.tables import SCORE, Floats, Ints, Records, Tables
from hetnet_gym.solvers.native.cdma import solve_cdma
from hetnet_gym.solvers.native.ofdma import FIRST_BARRIER, RESTART_BARRIER, find_powers

SOLVERS = ("native", "ecos")


def allocate_power(
    network: Network,
    cell: ArrayLike,
    channel: ArrayLike | None = None,
    *,
    solver: str = "native",
    starts: int = 1,
) -> Allocation:
    """Minimise the objective over the powers. The same arguments always give the same result.

    In CDMA the result is the optimum. In OFDMA the problem is not convex, and the result is a
    local optimum: a fixed point of the paper's convex-concave procedure.

    Args:
        network: The network.
        cell: (N,) each user's cell.
        channel: (N,) each user's subchannel; None in CDMA.
        solver: "native" (compiled) or "ecos" (the paper's convex programs, in cvxpy).
        starts: In OFDMA, how many starting points to try. They come from a fixed seed, so more
            starts are never worse.
    """
    links = checked_links(network, cell, channel)
    one_of("solver", solver, SOLVERS)
    integer("starts", starts)
    best = _from_start(network, links, solver, None)
    if starts > 1 and network.n_channels is not None:
        rng = np.random.default_rng(0)
        for _ in range(starts - 1):
            links["solved_cell"] = -1
            trial = _from_start(network, links, solver, _random_shares(rng, network, links[0]))
            best = better(best, trial)
    return best


def better(incumbent: Allocation, trial: Allocation) -> Allocation:
    """`trial` if it has the lower objective by more than rounding, and otherwise `incumbent`."""
    return trial if _gains(incumbent.objective, trial.objective) else incumbent


def try_moves(
    network: Network, cell: Ints, moves: Iterable[tuple[int, int]], solver: str
) -> Allocation:
    """In CDMA, from the pairing `cell`, make each move of (user, cell) that helps, in turn."""
    links, scores = checked_links(network, cell, None), np.empty(1, SCORE)
    chosen, (gain, cells, users, _) = links["cell"][0], network._tables
    current = cell.tolist()

    def objective() -> float:
        if solver != "native":
            return allocate_power(network, chosen, solver=solver).objective
        solve_cdma(gain, cells, users, links, scores)  # only in the cells that changed
        return float(scores.item(0)[0])

    best = objective()
    for j, i in moves:
        if i != current[j]:
            chosen[j] = i
            if _gains(best, trial := objective()):
                best, current[j] = trial, i
            else:
                chosen[j] = current[j]
    return _from_start(network, links, solver, None)


def _gains(objective: float, trial: float) -> bool:
    return trial < objective - 1e-9 * abs(objective)


def solve_batch(tables: Tables, links: Records, scores: Records, ofdma: bool) -> None:
    """The native power step on a batch: sets powers, rates and scores where choices changed."""
    gain, cells, users, _ = tables
    if ofdma:
        find_powers(gain, cells, users, links, _equal_shares(links.shape[1]), FIRST_BARRIER)
        score_powers(gain, cells, users, links, scores, True)
    else:
        solve_cdma(gain, cells, users, links, scores)


def _from_start(network: Network, links: Records, solver: str, shares: Floats | None) -> Allocation:
    """One run, in which each user starts at its share of an equal part of its cell's power."""
    ofdma = network.n_channels is not None
    if solver == "ecos":
        from hetnet_gym.solvers.conic.power import conic_power

        cell = links["cell"][0].copy()
        channel = links["channel"][0].copy() if ofdma else None
        start = None
        if shares is not None:
            start = shares * network.max_power[cell] / np.bincount(cell)[cell]
        return evaluate(network, cell, channel, conic_power(network, cell, channel, start))
    scores = np.empty(1, SCORE)
    if shares is not None:
        find_powers(*network._tables[:3], links, shares, RESTART_BARRIER)
    solve_batch(network._tables, links, scores, ofdma)
    return read_allocation(network.demand, links[0], scores[0], ofdma)


@lru_cache(maxsize=16)
def _equal_shares(n_users: int) -> Floats:
    return np.ones(n_users)


def _random_shares(rng: np.random.Generator, network: Network, links: Records) -> Floats:
    """A start with a few users of each subchannel on, mostly strong ones, and the rest near off.

    Under heavy interference, that is what the best solutions look like.
    """
    channel, n = links["channel"], network.n_users
    gain = network._tables.gain[0]
    own = gain[channel % len(gain), np.arange(n), links["cell"]]
    order = np.lexsort((-own * rng.exponential(size=n), channel))
    sharing = np.bincount(channel)
    rank = np.arange(n) - (np.cumsum(sharing) - sharing)[channel[order]]
    on = np.ceil(np.sqrt(sharing) ** (2 * rng.random(len(sharing)) ** 2) - 0.5)
    shares = np.empty(n)
    shares[order] = np.where(rank < on[channel[order]], 1.0, 1e-4)
    return shares
