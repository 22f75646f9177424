"""SortingHat, by Hong, Mehlman and O'Neill. docs/solvers.md says where it leaves the paper."""

from collections import deque
from collections.abc import Iterator

from hetnet_gym._checks import integer
from hetnet_gym._progress import report_progress
from hetnet_gym.model.allocation import Allocation
from hetnet_gym.model.network import Network, require_network
from hetnet_gym.solvers.assignments import strongest_cell
from hetnet_gym.solvers.channels import first_channels, greedy_moves, neediest
from hetnet_gym.solvers.pairing import pair, pair_again, without_interference
from hetnet_gym.solvers.power import Solution, better, check_solver


def sortinghat(
    network: Network,
    *,
    solver: str = "native",
    start: Allocation | None = None,
    iterations: int = 20,
) -> Allocation:
    """Choose cells, subchannels and powers together. Deterministic.

    The result equals `allocate_power` of its own assignment; with "fast", only nearly.

    Args:
        network: The network.
        solver: As for `allocate_power`.
        start: An allocation whose assignment is the one to beat.
        iterations: In OFDMA, the most rounds of greedy moves to try.
    """
    return deque(_steps(network, solver, start, iterations), maxlen=1)[0].allocation()


def sortinghat_steps(
    network: Network,
    *,
    solver: str = "native",
    start: Allocation | None = None,
    iterations: int = 20,
) -> Iterator[Allocation]:
    """Yield SortingHat's first allocation, and then the one after each iteration.

    Takes the arguments of `sortinghat`, whose result is the last. The objective never rises.
    """
    return (step.allocation() for step in _steps(network, solver, start, iterations))


def _steps(
    network: Network, solver: str, start: Allocation | None, iterations: int
) -> Iterator[Solution]:
    require_network(network)
    check_solver(solver, network)
    integer("iterations", iterations, minimum=0)
    given = None
    if start is not None:
        if not isinstance(start, Allocation):
            raise ValueError(f"start must be an Allocation, not {type(start).__name__}")
        try:
            given = Solution.of(network, start.cell, start.channel, solver)
        except ValueError as error:
            raise ValueError(f"start does not fit the network: {error}") from None
    if network.n_channels is None:
        return _cdma(network, solver, given)
    return _ofdma(network, solver, given, iterations, max(network.n_channels - 1, 1))


def _cdma(network: Network, solver: str, start: Solution | None) -> Iterator[Solution]:
    paired = pair(network, strongest_cell(network), solver)
    if start is not None:
        yield start
    yield paired if start is None else better(start, paired)


def _ofdma(
    network: Network, solver: str, start: Solution | None, iterations: int, movers: int
) -> Iterator[Solution]:
    yield (now := start or _first_solution(network, solver))
    waiting = neediest(now)  # line 3
    for iteration in range(iterations):
        report_progress(iteration, iterations)
        users, waiting = waiting[:movers], waiting[movers:]
        moved = now.or_moved(greedy_moves(now, users))  # lines 4 to 7, (20), and lines 8 to 10
        if moved is not now or iteration == 0:
            now = moved.or_moved(pair_again(moved))
            waiting = neediest(now)
        yield now
        if len(waiting) == 0:
            return


def _first_solution(network: Network, solver: str) -> Solution:
    """The hull's pairing or, where interference defeats that, the strongest cells."""
    alone, strongest = without_interference(network), strongest_cell(network)
    pairings = pair(alone, strongest, solver), Solution.of(alone, strongest, None, solver)
    hull, plain = (
        Solution.of(network, p.cell, first_channels(network, p.cell, p.power), solver)
        for p in map(Solution.allocation, pairings)
    )
    return better(hull, plain)
