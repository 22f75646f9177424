"""Episodes on a network that stands still: a few rounds in which to improve its allocation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hetnet_gym._checks import integer
from hetnet_gym._jit import kernel, subroutine
from hetnet_gym.envs.engine import Course, Engine, Source
from hetnet_gym.envs.observations import ACTING
from hetnet_gym.model.allocation import Allocation
from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import Floats32, Ints, Records
from hetnet_gym.scenarios import Scenario, draw_tables, make_network
from hetnet_gym.solvers.assignments import assign_plainly
from hetnet_gym.solvers.sortinghat import sortinghat


class Rounds(Course):
    """The course of the static ids. Networks and experts are built only when needed."""

    def __init__(self, rounds: int) -> None:
        self.rounds = integer("rounds", rounds)
        self._networks: dict[int, Network | tuple[Scenario, int]] = {}
        self._experts: dict[int, Allocation] = {}

    def settings(self) -> dict[str, Any]:
        return {"rounds": self.rounds}

    def load(
        self, engine: Engine, rows: Ints, seeds: Sequence[int], sources: Sequence[Source]
    ) -> None:
        for b, seed, source in zip(rows.tolist(), seeds, sources, strict=True):
            network = (source, seed) if isinstance(source, Scenario) else source.pick(seed)
            if network is not self._networks.get(b):
                self._networks[b] = network
                self._experts.pop(b, None)
        actions, first = engine.actions, sources[0]
        alike = isinstance(first, Scenario) and sources.count(first) == len(rows)
        allowed_cells = first.parts.allowed_cells if isinstance(first, Scenario) and alike else None
        needs_expert = actions.needs_expert(allowed_cells)
        if isinstance(first, Scenario) and alike and not (needs_expert or engine.baseline):
            engine.load(rows, draw_tables(first, seeds))
            if not (actions.cells and actions.channels):
                assign_plainly(engine.tables, engine.links, rows, True, True)
            return
        for b in rows.tolist():
            network = self.network(b)
            engine.load(slice(b, b + 1), network._tables)
            if engine.baseline is not None:
                engine.episodes["expert_objective"][b] = self.expert(engine, b).objective
            if needs_expert and actions.needs_expert(network.allowed_cells):
                expert = self.expert(engine, b)
                engine.links["cell"][b] = expert.cell
                engine.links["channel"][b] = 0 if expert.channel is None else expert.channel
            elif not (actions.cells and actions.channels):
                assign_plainly(engine.tables, engine.links, np.array([b]), True, True)

    def open(self, engine: Engine, rows: Ints) -> None:
        self._record(engine, rows, True)

    def settle(self, engine: Engine, action: object) -> None:
        self._record(engine, engine.rows, False)

    def _record(self, engine: Engine, rows: Ints, first: bool) -> None:
        _record(
            engine.tables.users, engine.links, engine.scores, engine.episodes, engine.order, rows,
            first, engine.baseline is None, self.rounds,
            engine.observer.per_user, engine.observer.progress,
        )  # fmt: skip

    def network(self, b: int) -> Network:
        network = self._networks[b]
        if not isinstance(network, Network):
            network = self._networks[b] = make_network(*network)
        return network

    def expert(self, engine: Engine, b: int) -> Allocation:
        if b not in self._experts:
            self._experts[b] = sortinghat(self.network(b), solver=engine.solver)
        return self._experts[b]


@subroutine
def _order_by_slack(users: Records, links: Records, order: Ints) -> None:
    """Sort the users by falling slack. Differences within rounding leave them in their order."""
    for j in range(len(order)):
        slack, place = users[j].demand - links[j].rate, j
        while place > 0:
            ahead = order[place - 1]
            if users[ahead].demand - links[ahead].rate >= slack - 1e-6:
                break
            order[place] = ahead
            place -= 1
        order[place] = j


@kernel
def _record(
    users: Records,
    links: Records,
    scores: Records,
    episodes: Records,
    order: Ints,
    rows: Ints,
    first: bool,
    own_baseline: bool,
    rounds: int,
    per_user: Floats32,
    progress: Floats32,
) -> None:
    """Account for a step, or for the `first` state: reward, end, progress and who acts next."""
    turns = order.shape[1]
    length = rounds * turns if turns else rounds
    for r in range(len(rows)):
        b = rows[r]
        e = episodes[b]
        e.objective, e.throughput = scores[b].objective, scores[b].throughput
        if first:
            e.steps, e.lead, e.reward, e.invalid_action, e.scale = 0, 0.0, 0.0, False, 0.0
            for j in range(users.shape[1]):
                e.scale += users[b, j].weight * users[b, j].demand
            e.scale = e.scale if e.scale > 0.0 else 1.0
            e.expert_objective = e.objective if own_baseline else e.expert_objective
        else:
            lead = (e.expert_objective - e.objective) / e.scale
            e.steps, e.lead, e.reward = e.steps + 1, lead, lead - e.lead
        e.terminated = e.steps >= length
        progress[b, 0] = 1.0 if e.terminated else e.steps / length
        if turns:
            turn = e.steps % turns
            if turn == 0:
                _order_by_slack(users[b], links[b], order[b])
            per_user[ACTING, b, e.user] = 0.0
            e.user = order[b, turn]
            per_user[ACTING, b, e.user] = 1.0
            progress[b, 1] = turn / turns
