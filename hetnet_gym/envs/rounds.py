"""Episodes on a network that stands still: a few rounds in which to improve its allocation."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from hetnet_gym._checks import integer
from hetnet_gym._jit import lean_kernel, subroutine
from hetnet_gym.envs.batch import Batch
from hetnet_gym.envs.observations import ACTING
from hetnet_gym.model.allocation import Allocation
from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import Floats32, Ints, Records
from hetnet_gym.scenarios import Scenario, draw_tables, make_network
from hetnet_gym.solvers.assignments import assign_plainly
from hetnet_gym.solvers.sortinghat import sortinghat


class Rounds(Batch):
    """The six static environments. Networks and experts are built only when needed."""

    def __init__(
        self, source: Scenario | Network, size: int, rounds: int | None, **settings: Any
    ) -> None:
        super().__init__(source, size, **settings)
        sequential = self.actions.sequential
        self.rounds = (2 if sequential else 3) if rounds is None else integer("rounds", rounds)
        self.order = np.zeros((size, source.n_users if sequential else 0), np.int64)
        self._all_rows = np.arange(size)
        self._seeds = [0] * size
        self._networks: list[Network | None] = [None] * size
        self._experts: list[Allocation | None] = [None] * size

    def network(self, b: int) -> Network:
        network = self._networks[b]
        if network is None:
            assert isinstance(self.source, Scenario)
            network = self._networks[b] = make_network(self.source, self._seeds[b])
        return network

    def expert(self, b: int) -> Allocation:
        expert = self._experts[b]
        if expert is None:
            expert = self._experts[b] = sortinghat(self.network(b), solver=self.solver)
        return expert

    def reset(self, rows: Ints, seeds: Sequence[int], network: Network | None = None) -> None:
        if network is None and isinstance(self.source, Network):
            network = self.source
        cells, channels = self.actions.cells, self.actions.channels or not self.ofdma
        needs_expert = self.baseline is not None or not (cells and channels)
        for b, seed in zip(rows.tolist(), seeds, strict=True):
            if network is None or network is not self._networks[b]:
                self._seeds[b], self._networks[b], self._experts[b] = seed, network, None
            if needs_expert or network is not None:
                self._load(slice(b, b + 1), self.network(b)._tables)
            if self.baseline is not None:
                self.episodes["expert_objective"][b] = self.expert(b).objective
            if not cells:
                self.links["cell"][b] = self.expert(b).cell
            if not channels:
                self.links["channel"][b] = self.expert(b).channel
        if network is None and not needs_expert:
            assert isinstance(self.source, Scenario)
            self._load(rows, draw_tables(self.source, seeds))
        assign_plainly(self.tables.gain, self.tables.allowed, self.links, rows, cells, channels)
        self._solve()
        self.observer.see_networks(self.tables, self.episodes, rows, frame=True)
        self._record(rows, True)

    def step(self, choices: Ints) -> None:
        self._apply(choices)
        self._record(self._all_rows, False)

    def _record(self, rows: Ints, first: bool) -> None:
        tables, observer = self.tables, self.observer
        _record(
            tables.users, self.links, self.scores, self.episodes, self.order, rows,
            first, self.baseline is None, self.rounds, observer.per_user, observer.progress,
        )  # fmt: skip
        observer.see_links(tables, self.links, self.episodes)
        if not self.actions.sequential:
            return
        if self.threads == 1:
            observer.see_candidates(tables, self.links, self.episodes)
        else:
            self._in_threads(partial(observer.see_candidates_in, tables, self.links, self.episodes))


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


@lean_kernel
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
