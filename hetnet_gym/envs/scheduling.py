"""Episodes in which users have buffers, and the agent sets their priorities."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hetnet_gym._checks import number, one_of, real_array
from hetnet_gym.envs.engine import Engine, Scene, Source
from hetnet_gym.envs.moving import Moving
from hetnet_gym.model.allocation import Allocation
from hetnet_gym.model.network import Network, with_values
from hetnet_gym.model.tables import Bools, Floats, Floats32, Ints
from hetnet_gym.scenarios import Scenario, streams
from hetnet_gym.solvers.sortinghat import sortinghat
from hetnet_gym.traffic import TRAFFIC, Traffic

MOST_LOAD = 1e6


class Books(NamedTuple):
    """The users of one player, agent or expert, between two steps."""

    played: Allocation
    state: Floats  # as the coming step finds it
    dropped: Floats  # the loss on arrival, which the coming step pays
    loss: Floats  # of the last step
    cost: float


class Scheduling(Moving):
    """A user who has no demand in a step, as outside its span of a trace, stays as it is."""

    info_keys: ClassVar[tuple[str, ...]] = ("cost", "expert_cost", "throughput")
    user_keys: ClassVar[tuple[str, ...]] = (*Moving.user_keys, "buffer")
    usual_dynamics: ClassVar[dict[str, Any]] = {"speed_mps": 3.0, "demand_off_s": 0.0}

    def __init__(
        self,
        like: Scenario,
        size: int,
        traffic: str | Traffic = "stream",
        load: float = 0.5,
        **world: Any,
    ) -> None:
        super().__init__(like, size, **world)
        if not isinstance(traffic, Traffic | str):
            raise ValueError(f"traffic must be a name or a Traffic, not {traffic!r}")
        self.traffic = (
            TRAFFIC[one_of("traffic", traffic, TRAFFIC)] if isinstance(traffic, str) else traffic
        )
        self.share = number("load", load)
        if self.share > MOST_LOAD:
            raise ValueError(f"load must be at most {MOST_LOAD:g}, not {load}")
        self.need = np.zeros((size, like.n_users))
        self.books: dict[int, Books] = {}
        self._experts: dict[int, Books] = {}

    def settings(self) -> dict[str, Any]:
        kind = type(self.traffic)
        names = {type(traffic): name for name, traffic in TRAFFIC.items()}
        name = names.get(kind, f"{kind.__module__}.{kind.__qualname__}")
        return super().settings() | {"traffic": name, "load": self.share}

    def load(
        self, engine: Engine, rows: Ints, seeds: Sequence[int], sources: Sequence[Source]
    ) -> None:
        super().load(engine, rows, seeds, sources)
        for b in rows.tolist():
            static = self.worlds.origins[b].static
            self.need[b] = self.share * static.demand
            engine.episodes["scale"][b] = static.weight @ self.need[b] or 1.0

    def open(self, engine: Engine, rows: Ints) -> None:
        for b in rows.tolist():
            first = self._checked("start", self.traffic.start(self.need[b].copy()))
            nothing = np.zeros_like(first)
            books = self._arrive(b, Books(engine.allocation(b), first, nothing, nothing, 0.0))
            self.books[b] = self._experts[b] = books
            self._show(engine, b)

    def settle(self, engine: Engine, action: Floats) -> None:
        # Nothing is kept until every step has been played, since a user's traffic may raise.
        rows = range(engine.size)
        own = [self._play(engine, b, self.books[b], action[b]) for b in rows]
        experts = [
            self._play(engine, b, self._experts[b], self._rule(b, self._experts[b]))
            for b in (rows if engine.baseline else ())
        ]
        self._advance(engine)
        episodes = engine.episodes
        for b, books in enumerate(experts):
            self._experts[b], episodes["expert_cost"][b] = self._arrive(b, books), books.cost
        for b, books in enumerate(own):
            self.books[b] = self._arrive(b, books)
            self._show(engine, b)
        episodes["reward"] = (episodes["expert_cost"] - episodes["cost"]) / episodes["scale"]

    def allocation(self, engine: Engine, b: int) -> Allocation:
        return self.books[b].played

    played = allocation

    def expert_action(self, engine: Engine, b: int) -> Floats32:
        return self._rule(b, self.books[b])

    def expert(self, engine: Engine, b: int) -> Allocation:
        return self.simulate(engine, b, self.expert_action(engine, b)[None])

    def simulate(self, engine: Engine, b: int, action: Any) -> Allocation:
        return self._play(engine, b, self.books[b], action[0]).played

    def scene(self, engine: Engine, b: int) -> Scene:
        """The last step's rates, against what users need."""
        episode, played = engine.episodes[b], self.books[b].played
        title = f"Step {episode['steps']}: cost {episode['cost']:.2f}"
        title += f", the rule {episode['expert_cost']:.2f}" if engine.baseline else ""
        need = engine.tables.users["demand"][b].copy()
        shown = replace(played, slack=np.maximum(need - played.rate, 0.0))
        network = with_values(self.network(b), demand=need)
        return Scene(network, shown, title, engine.observer.view("buffer")[b].astype(np.float64))

    def random(self, b: int) -> Floats:
        """What decides the coming step's arrivals. The demands' own stream has room for it."""
        step, n_users = int(self.worlds.state["step"][b]), self.need.shape[1]
        start = streams.DEMAND + (step + 1) * n_users
        return streams.uniform(self.worlds.origins[b].word, start, n_users)

    def _play(self, engine: Engine, b: int, books: Books, levels: Any) -> Books:
        network, need, active = self.network(b), self.need[b].copy(), self._active(b)
        asked = self._checked("ask", self.traffic.ask(books.state.copy(), need))
        priority = (levels.astype(np.float64) + 1) / 2
        posed: Network = with_values(
            network, demand=np.maximum(asked, 0.0) * active, weight=network.weight * priority
        )
        played = sortinghat(posed, solver=engine.solver, start=books.played)
        state, loss = self.traffic.serve(books.state.copy(), need, played.rate)
        state = np.where(active, self._checked("serve", state), books.state)
        loss = self._checked("serve", loss) * active + books.dropped
        cost = network.power_weight * played.power.sum() + network.weight @ loss
        return Books(played, state, books.dropped, loss, float(cost))

    def _arrive(self, b: int, books: Books) -> Books:
        state, dropped = self.traffic.arrive(
            books.state.copy(), self.need[b].copy(), self.random(b)
        )
        active = self._active(b)
        return books._replace(
            state=np.where(active, self._checked("arrive", state), books.state),
            dropped=self._checked("arrive", dropped) * active,
        )

    def _rule(self, b: int, books: Books) -> Floats32:
        priority = self.traffic.priority(books.state.copy(), self.need[b].copy())
        return np.array(2 * self._checked("priority", priority).clip(0, 1) - 1, np.float32)

    def _active(self, b: int) -> Bools:
        walkers = self.worlds.walkers[b]
        active: Bools = walkers["on"] & walkers["present"] & (walkers["demand"] > 0)
        return active

    def _checked(self, method: str, values: Any) -> Floats:
        """What a method of the traffic gave. Only a user's own kind can be wrong."""
        if type(self.traffic).__module__ == Traffic.__module__:
            return values  # type: ignore[no-any-return]
        name = f"{type(self.traffic).__name__}.{method}()"
        return real_array(name, values, self.need.shape[1:], signed=True)

    def _show(self, engine: Engine, b: int) -> None:
        books, links = self.books[b], engine.links[b]
        played = books.played
        links["cell"], links["power"], links["rate"] = played.cell, played.power, played.rate
        links["channel"] = 0 if played.channel is None else played.channel
        links["solved_cell"], links["solved_channel"] = links["cell"], links["channel"]
        engine.episodes["cost"][b], engine.episodes["throughput"][b] = books.cost, played.throughput
        shown = self.traffic.show(books.state.copy(), self.need[b].copy())
        engine.observer.view("buffer")[b] = self._checked("show", shown).clip(0, 1)

    def _show_worlds(self, engine: Engine, rows: Ints) -> None:
        super()._show_worlds(engine, rows)
        engine.tables.users["demand"][rows] *= self.share
