"""The episode engine, which the single, vector and multi-agent forms all step."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hetnet_gym._checks import integer, one_of
from hetnet_gym._jit import record_type
from hetnet_gym.envs.actions import Actions
from hetnet_gym.envs.candidates import TRACKS
from hetnet_gym.envs.observations import Observer
from hetnet_gym.envs.solving import PowerStep
from hetnet_gym.envs.threads import in_threads
from hetnet_gym.model.allocation import Allocation, read_allocation
from hetnet_gym.model.network import Network, require_network
from hetnet_gym.model.tables import LINK, SCORE, Bools, Floats, Ints, Tables, empty_tables
from hetnet_gym.scenarios import Scenario, ScenarioLike, make_scenario
from hetnet_gym.scenarios.given import GivenNetworks, given_networks, is_given
from hetnet_gym.solvers.power import (
    SOLVERS,
    is_crowded,
    warn_of_crowding,
)

Source: TypeAlias = Scenario | GivenNetworks
SourceLike: TypeAlias = ScenarioLike | Network | Sequence[Network] | NDArray[Any] | GivenNetworks

INFO_KEYS = ("objective", "expert_objective", "throughput", "invalid_action")
EPISODE = record_type(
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
        ("cost", "f8"),
        ("expert_cost", "f8"),
        ("steps", "i8"),
        ("user", "i8"),  # who acts next, in the sequential form
        ("scale", "f8"),  # what rewards are divided by
        ("lead", "f8"),  # the rewards so far
        # The units of the observation.
        *((name, "f8") for name in ("left", "bottom", "side")),
        *((name, "f8") for name in ("top_power", "top_weight", "rate_unit")),
    ]
)


class Scene(NamedTuple):
    """What a frame shows."""

    network: Network
    allocation: Allocation
    title: str
    buffers: Floats | None = None


class Course(ABC):
    """What becomes of the network during an episode, and so what a step earns and when it ends."""

    moves: ClassVar[bool] = False  # whether every step is played on another network
    info_keys: ClassVar[tuple[str, ...]] = INFO_KEYS
    user_keys: ClassVar[tuple[str, ...]] = ()  # further observations, of one value for each user

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """Its arguments, as JSON can hold them."""

    @abstractmethod
    def load(
        self, engine: "Engine", rows: Ints, seeds: Sequence[int], sources: Sequence[Source]
    ) -> None:
        """Put new networks into `rows`, with the part of the assignment that no agent chooses."""

    @abstractmethod
    def open(self, engine: "Engine", rows: Ints) -> None:
        """Account for the starting allocations."""

    @abstractmethod
    def settle(self, engine: "Engine", action: NDArray[Any]) -> None:
        """Account for a step in every episode, and load the next networks if they move."""

    @abstractmethod
    def network(self, b: int) -> Network: ...

    @abstractmethod
    def expert(self, engine: "Engine", b: int) -> Allocation: ...

    def allocation(self, engine: "Engine", b: int) -> Allocation:
        return engine.allocation(b)

    def played(self, engine: "Engine", b: int) -> Allocation:
        return engine.allocation(b)

    def expert_action(self, engine: "Engine", b: int) -> Any:
        return engine.action_for(b, self.expert(engine, b))

    def simulate(self, engine: "Engine", b: int, action: NDArray[Any]) -> Allocation:
        """The allocation that a checked action would give in episode b."""
        row = slice(b, b + 1)
        tables, links, scores = (
            engine.tables.rows(row),
            engine.links[row].copy(),
            engine.scores[row].copy(),
        )
        engine.actions.apply(action, tables, links, engine.episodes[row].copy())
        engine.power_step.run(tables, links, scores, lambda _: self.network(b))
        return read_allocation(tables.users["demand"][0], links[0], scores[0], engine.ofdma)

    def scene(self, engine: "Engine", b: int) -> Scene:
        episode = engine.episodes[b]
        title = f"Step {episode['steps']}: objective {episode['objective']:.2f}"
        title += f", SortingHat {episode['expert_objective']:.2f}" if engine.baseline else ""
        return Scene(self.network(b), engine.allocation(b), title)


class Engine:
    """`size` episodes on networks of one size. Its settings are the `course` and the `actions`."""

    def __init__(
        self,
        source: Source,
        size: int,
        course: Course,
        actions: Actions,
        solver: str = "native",
        baseline: str | None = "sortinghat",
        threads: int = 1,
        features: str = "guided",
    ) -> None:
        self.size, self.course, self.actions, self.ofdma = size, course, actions, actions.ofdma
        self.solver = one_of("solver", solver, SOLVERS)
        self.baseline = None if baseline is None else one_of("baseline", baseline, ["sortinghat"])
        self.threads = min(integer("threads", threads), size)
        self.power_step = PowerStep(
            None if actions.sets_powers else solver, self.ofdma, self.threads
        )
        self.sources = [source] * size  # of each row's next episode
        self.like = like = example(source)  # all networks are of its size
        if solver == "native" and is_crowded(like.n_users, like.n_channels):
            warn_of_crowding()
        m, n, k = like.n_cells, like.n_users, like.n_channels or 1
        layers = k if _is_selective(like) else 1
        features = one_of("features", features, TRACKS)
        self.observer = Observer(actions, layers, size, course.user_keys, features)
        self.tables = empty_tables(size, m, n, k, layers)
        self.links = np.zeros((size, n), LINK)
        self.scores = np.zeros(size, SCORE)
        self.episodes = np.zeros(size, EPISODE)
        self.order = np.zeros(
            (size, n if actions.sequential else 0), np.int64
        )  # of the users' turns
        self.rows = np.arange(size)
        self.started = False

    def reset(self, rows: Ints, seeds: Sequence[int], network: Network | None = None) -> None:
        """Begin an episode in each of `rows`, on the network of its seed or on the one given."""
        self.started = False
        given = None if network is None else GivenNetworks("given", [network], range(1))
        self.course.load(self, rows, seeds, [given or self.sources[b] for b in rows.tolist()])
        self.begin(rows)

    def begin(self, rows: Ints) -> None:
        """Start the episodes in `rows`, once their networks and any given assignment are loaded."""
        self.actions.start(self.tables, self.links, rows)
        self.solve()
        self.course.open(self, rows)
        self.observer.see_networks(self.tables, self.episodes, rows, frame=not self.course.moves)
        self._observe()
        self.started = True

    def step(self, action: NDArray[Any], solve: bool = True) -> None:
        """Take a checked action in every episode. Without `solve`, powers stay as they are."""
        self.actions.apply(action, self.tables, self.links, self.episodes)
        if solve and self.actions.sets_links:
            self.solve()
        self.course.settle(self, action)
        if self.course.moves:
            self.observer.see_networks(self.tables, self.episodes, self.rows, frame=False)
        self._observe()

    def solve(self) -> None:
        self.power_step.run(self.tables, self.links, self.scores, self.course.network)

    def load(self, rows: Ints | slice, drawn: Tables) -> None:
        """Copy networks into `rows`."""
        layers = drawn.gain.shape[1]
        if layers > self.tables.gain.shape[1]:
            self.tables = self.tables._replace(gain=self.tables.gain.repeat(layers, axis=1))
        for table, new in zip(self.tables, drawn, strict=True):
            table[rows] = new

    def _check_fit(self, name: str, source: Scenario | Network) -> None:
        """Refuse networks that this engine cannot play."""
        check_course(self.course.moves, source)
        for size in ("n_cells", "n_users", "n_channels"):
            found, needed = getattr(source, size), getattr(self.like, size)
            if found != needed:
                raise ValueError(f"{name} has {size}={found}, but the environment has {needed}")

    def network_option(self, options: dict[str, Any] | None) -> Network | None:
        """The network that `reset`'s options ask for, if any."""
        for name in options or ():
            one_of("reset option", name, ["network"])
        network: Network | None = options.get("network") if options else None
        if network is not None:
            require_network(network)
            self._check_fit("network", network)
        return network

    def checked_source(self, scenario: Any) -> Source:
        """A scenario for later episodes, if it leaves the spaces as they are."""
        source = given_networks(scenario, {}) if is_given(scenario) else make_scenario(scenario)
        self._check_fit("scenario", like := example(source))
        if _is_selective(like) != _is_selective(self.like):
            raise ValueError(
                "scenario differs in selective_fading, which sets the size of log_gain"
            )
        return source

    def allocation(self, b: int) -> Allocation:
        demand = self.tables.users["demand"][b]
        return read_allocation(demand, self.links[b], self.scores[b], self.ofdma)

    def action_for(self, b: int, allocation: Allocation) -> Any:
        """The action that gives episode b's acting users their part of `allocation`."""
        return self.actions.giving(allocation, self.tables.cells[b], self.episodes["user"][b])

    def masks(self, rows: slice = slice(None)) -> Bools:
        return self.actions.masks(self.tables.rows(rows), self.links[rows], self.episodes[rows])

    def _observe(self) -> None:
        self.observer.see_links(self.tables, self.links, self.episodes)
        if self.actions.sequential and self.threads == 1:
            self.observer.see_candidates(self.tables, self.links, self.episodes)
        elif self.actions.sequential:
            in_threads(self._observe_part, self.size, self.threads)

    def _observe_part(self, rows: slice) -> None:
        state = self.tables.rows(rows), self.links[rows], self.episodes[rows]
        self.observer.see_candidates(*state, self.observer.candidates[rows])


def check_course(moves: bool, source: Source | Network) -> None:
    """Refuse fixed networks in a world that `moves`, and a trace in one that does not."""
    if moves and not isinstance(source, Scenario):
        raise ValueError(
            "the online environment needs a scenario, not a fixed network: "
            "a Network does not say how gains change as users move"
        )
    if not moves and isinstance(source, Scenario) and source.trace is not None:
        raise ValueError("a trace needs a world that moves: use the environment hetnet/Online-v0")


def example(source: Source) -> Scenario | Network:
    if isinstance(source, Scenario):
        return source
    source.check_one_size()
    return source[0]


def _is_selective(source: Scenario | Network) -> bool:
    return source.gain.ndim == 3 if isinstance(source, Network) else source.selective_fading
