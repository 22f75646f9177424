"""SortingHat, by Hong, Mehlman and O'Neill. docs/solvers.md says where it leaves the paper."""

from collections import deque
from collections.abc import Iterator

from hetnet_gym._checks import integer
from hetnet_gym._progress import report_progress
from hetnet_gym.model.allocation import Allocation, checked_links
from hetnet_gym.model.network import Network, require_network
from hetnet_gym.model.tables import Ints
from hetnet_gym.solvers.assignments import strongest_cell
from hetnet_gym.solvers.channels import first_channels, greedy_moves, neediest
from hetnet_gym.solvers.pairing import pair, pair_again, without_interference
from hetnet_gym.solvers.power import Solution, allocate_power, better, check_solver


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
    steps = sortinghat_steps(network, solver=solver, start=start, iterations=iterations)
    return deque(steps, maxlen=1)[0]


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
    require_network(network)
    check_solver(solver, network)
    integer("iterations", iterations, minimum=0)
    if start is not None:
        if not isinstance(start, Allocation):
            raise ValueError(f"start must be an Allocation, not {type(start).__name__}")
        try:
            checked_links(network, start.cell, start.channel)
        except ValueError as error:
            raise ValueError(f"start does not fit the network: {error}") from None
    given = None if start is None else Solution.of(network, start.cell, start.channel, solver)
    if network.n_channels is None:
        return _cdma(network, solver, None if given is None else given.allocation)
    return _ofdma(network, solver, given, iterations, max(network.n_channels - 1, 1))


def _cdma(network: Network, solver: str, start: Allocation | None) -> Iterator[Allocation]:
    paired = pair(network, strongest_cell(network), solver)
    if start is not None:
        yield start
    yield paired if start is None else better(start, paired)


def _ofdma(
    network: Network, solver: str, start: Solution | None, iterations: int, movers: int
) -> Iterator[Allocation]:
    current = start or _first_solution(network, solver)
    yield (now := current.allocation)
    waiting = neediest(network, now)  # line 3
    for iteration in range(iterations):
        report_progress(iteration, iterations)
        users, waiting = waiting[:movers], waiting[movers:]
        moved = _attempt(current, now.cell, greedy_moves(network, now, users))  # lines 4 to 7
        if moved is not current or iteration == 0:
            cell = pair_again(network, moved.allocation, solver)
            current = _attempt(moved, cell, moved.allocation.channel)
            waiting = neediest(network, current.allocation)
        yield (now := current.allocation)
        if len(waiting) == 0:
            return


def _attempt(current: Solution, cell: Ints, channel: Ints | None) -> Solution:
    """The power step (20), rolled back if the objective is no better (lines 8 to 10)."""
    if _same(cell, current.allocation.cell) and _same(channel, current.allocation.channel):
        return current
    return _better(current, current.moved(cell, channel))


def _first_solution(network: Network, solver: str) -> Solution:
    """The hull's pairing or, where interference defeats that, the strongest cells."""
    alone, strongest = without_interference(network), strongest_cell(network)
    trials = (
        Solution.of(network, p.cell, first_channels(network, p.cell, p.power), solver)
        for p in (pair(alone, strongest, solver), allocate_power(alone, strongest, solver=solver))
    )
    return _better(*trials)


def _better(first: Solution, second: Solution) -> Solution:
    return first if better(first.allocation, second.allocation) is first.allocation else second


def _same(first: Ints | None, second: Ints | None) -> bool:
    """`np.array_equal`, in a tenth of its time."""
    return first is not None and second is not None and first.tobytes() == second.tobytes()
