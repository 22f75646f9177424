"""A batch of episodes: the state that the single, vector and multi-agent forms all step."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from hetnet_gym._checks import integer, one_of
from hetnet_gym.envs.actions import Actions, apply_choices
from hetnet_gym.envs.observations import Observer
from hetnet_gym.model.allocation import Allocation, read_allocation
from hetnet_gym.model.network import Network
from hetnet_gym.model.rates import score_powers
from hetnet_gym.model.tables import LINK, SCORE, Bools, Ints, Tables, empty_tables
from hetnet_gym.scenarios import Scenario
from hetnet_gym.solvers.power import SOLVERS, allocate_power, solve_batch

EPISODE = np.dtype(
    [
        # What a step returns, with the keys of `info` in order.
        ("reward", "f8"),
        ("terminated", "?"),
        ("truncated", "?"),
        ("objective", "f8"),
        ("expert_objective", "f8"),
        ("throughput", "f8"),
        ("invalid_action", "?"),
        ("handovers", "i8"),
        ("expert_handovers", "i8"),
        ("steps", "i8"),
        ("user", "i8"),  # who acts next, in the sequential form
        ("scale", "f8"),  # what rewards are divided by
        ("lead", "f8"),  # the rewards so far
        # The units of the observation.
        *((name, "f8") for name in ("left", "bottom", "side")),
        *((name, "f8") for name in ("top_power", "top_weight", "rate_unit")),
    ],
    align=True,
)


class Batch(ABC):
    """`size` episodes on networks of one size. Subclasses say how an episode begins and goes on."""

    info_keys: ClassVar[tuple[str, ...]] = (
        "objective",
        "expert_objective",
        "throughput",
        "invalid_action",
    )
    extra_keys: ClassVar[tuple[str, ...]] = ()  # further observations, one value a user

    def __init__(
        self,
        source: Scenario | Network,
        size: int,
        choose: str,
        sequential: bool,
        solver: str,
        baseline: str | None,
        threads: int,
    ) -> None:
        self.source, self.size = source, size
        self.solver = one_of("solver", solver, SOLVERS)
        self.baseline = None if baseline is None else one_of("baseline", baseline, ["sortinghat"])
        self.threads = min(integer("threads", threads), size)
        self.ofdma = source.n_channels is not None
        one_of("choose", choose, ("cell", "channel", "both"))
        if choose != "cell" and not self.ofdma:
            raise ValueError(
                "this environment chooses subchannels, but the scenario is CDMA and has none: "
                "set n_channels, or use a Pairing environment"
            )
        m, n, k = source.n_cells, source.n_users, source.n_channels or 1
        selective = (
            source.gain.ndim == 3 if isinstance(source, Network) else source.selective_fading
        )
        layers = k if selective else 1
        self.actions = Actions(m, n, k, choose != "channel", choose != "cell", sequential)
        self.observer = Observer(self.actions, self.ofdma, layers, size, self.extra_keys)
        self.tables = empty_tables(size, m, n, k, layers)
        self.links = np.zeros((size, n), LINK)
        self.scores = np.zeros(size, SCORE)
        self.episodes = np.zeros(size, EPISODE)

    @abstractmethod
    def reset(self, rows: Ints, seeds: Sequence[int], network: Network | None = None) -> None:
        """Begin an episode in each of `rows`, on the network of its seed or on the one given."""

    @abstractmethod
    def step(self, choices: Ints) -> None:
        """Take checked choices in every episode."""

    @abstractmethod
    def network(self, b: int) -> Network: ...

    @abstractmethod
    def expert(self, b: int) -> Allocation: ...

    def check_network(self, network: object) -> None:
        """Refuse a network that this batch cannot play."""
        if not isinstance(network, Network):
            raise ValueError(f"network must be a Network, not {type(network).__name__}")
        for name in ("n_cells", "n_users", "n_channels"):
            found, needed = getattr(network, name), getattr(self.source, name)
            if found != needed:
                raise ValueError(f"network has {name}={found}, but the environment has {needed}")

    def allocation(self, b: int) -> Allocation:
        demand = self.tables.users["demand"][b]
        return read_allocation(demand, self.links[b], self.scores[b], self.ofdma)

    def expert_choices(self, b: int) -> Any:
        expert = self.expert(b)
        choices = self.actions.encode(expert.cell, expert.channel)
        return choices[self.episodes["user"][b]] if self.actions.sequential else choices.copy()

    def masks(self) -> Bools:
        links = self.links
        if self.actions.sequential:
            links = links[np.arange(self.size), self.episodes["user"], None]
        return self.actions.masks(self.tables.allowed, links)

    def simulate(self, b: int, choices: Ints) -> Allocation:
        """The allocation that (1, users that act) `choices` would give in episode b."""
        row = slice(b, b + 1)
        links, episodes = self.links[row].copy(), self.episodes[row].copy()
        chosen = self.actions.cells, self.actions.channels
        apply_choices(choices, self.tables.allowed[row], links, episodes, *chosen)
        return self._allocate(b, links[0])

    def caption(self, b: int) -> str:
        """A line above the picture of episode b."""
        episode = self.episodes[b]
        text = f"Step {episode['steps']}: objective {episode['objective']:.2f}"
        return text + (f", SortingHat {episode['expert_objective']:.2f}" if self.baseline else "")

    def _allocate(self, b: int, links: Any) -> Allocation:
        channel = links["channel"] if self.ofdma else None
        return allocate_power(self.network(b), links["cell"], channel, solver=self.solver)

    def _load(self, rows: Any, drawn: Tables) -> None:
        """Copy networks into `rows`."""
        layers = drawn.gain.shape[1]
        if layers > self.tables.gain.shape[1]:
            self.tables = self.tables._replace(gain=self.tables.gain.repeat(layers, axis=1))
        for table, new in zip(self.tables, drawn, strict=True):
            table[rows] = new

    def _apply(self, choices: Ints) -> None:
        chosen = self.actions.cells, self.actions.channels
        apply_choices(choices, self.tables.allowed, self.links, self.episodes, *chosen)
        self._solve()

    def _solve(self) -> None:
        """Run the power step in every episode whose assignment or network has changed."""
        if self.solver != "native":
            self._solve_conic()
        elif self.threads == 1:
            solve_batch(self.tables, self.links, self.scores, self.ofdma)
        else:
            self._in_threads(self._solve_part)

    def _in_threads(self, job: Callable[[slice], None]) -> None:
        """Run `job` on each thread's share of the episodes. This thread takes the first."""
        cuts = [self.size * t // self.threads for t in range(self.threads + 1)]
        own, *others = (slice(*ends) for ends in pairwise(cuts))
        running = [_pool(os.getpid(), len(others)).submit(job, rows) for rows in others]
        try:
            job(own)
        finally:
            for future in running:
                future.result()

    def _solve_part(self, rows: slice) -> None:
        solve_batch(self.tables.rows(rows), self.links[rows], self.scores[rows], self.ofdma)

    def _solve_conic(self) -> None:
        links = self.links
        stale = (links["cell"] != links["solved_cell"]) | (
            links["channel"] != links["solved_channel"]
        )
        for b in np.flatnonzero(stale.any(axis=1)).tolist():
            links["power"][b] = self._allocate(b, links[b]).power
        links["solved_cell"], links["solved_channel"] = links["cell"], links["channel"]
        score_powers(*self.tables[:3], links, self.scores, self.ofdma)


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, so each `process` has a pool of its own."""
    return ThreadPoolExecutor(threads)
