"""Episodes on a network that changes, where a handover costs a share of the step's rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hetnet_gym._checks import integer, number
from hetnet_gym.envs.batch import Batch
from hetnet_gym.model.allocation import Allocation
from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import Floats, Ints
from hetnet_gym.scenarios import Scenario
from hetnet_gym.scenarios.world import Dynamics, World
from hetnet_gym.solvers.assignments import assign_plainly
from hetnet_gym.solvers.sortinghat import sortinghat_steps

# A velocity is observed as v / (|v| + this), so that walking and driving both show.
VELOCITY_UNIT_MPS = 5.0


class Outcome(NamedTuple):
    """An allocation after its handovers are paid for."""

    cost: float
    throughput: float
    handovers: int


def lost_rate(last_cell: Ints, now: Allocation, share: float) -> Floats:
    """Each user whose cell is not its `last_cell` loses `share` of its rate."""
    return np.where(now.cell != last_cell, share * now.rate, 0.0)


def pay_handovers(network: Network, last_cell: Ints, now: Allocation, share: float) -> Outcome:
    lost, handovers = lost_rate(last_cell, now, share), np.count_nonzero(now.cell != last_cell)
    cost = now.objective + float((network.weight * lost).sum())
    return Outcome(cost, now.throughput - float(lost.sum()), int(handovers))


@dataclass
class _Course:
    """How far the expert has played along one episode's course."""

    seed: int
    expert: Allocation  # at first, the starting allocation
    expert_step: int = -1
    outcome: Outcome = Outcome(0.0, 0.0, 0)  # noqa: RUF009


class Online(Batch):
    """Between steps, the state is the agent's last assignment, solved on the coming network."""

    info_keys = (*Batch.info_keys, "handovers", "expert_handovers")
    extra_keys = ("velocity_x", "velocity_y")

    def __init__(
        self,
        source: Scenario | Network,
        size: int,
        dynamics: Dynamics,
        horizon: int = 100,
        handover_cost: float = 0.1,
        **settings: Any,
    ) -> None:
        if not isinstance(source, Scenario):
            raise ValueError(_NO_NETWORK)
        choose = "cell" if source.n_channels is None else "both"
        super().__init__(source, size, choose, sequential=False, **settings)
        self.scenario, self.dynamics = source, dynamics
        self.horizon = integer("horizon", horizon)
        self.handover_cost = number("handover_cost", handover_cost)
        if self.handover_cost > 1:
            raise ValueError(f"handover_cost is a share, from 0 to 1, not {handover_cost}")
        self.played: dict[int, Allocation] = {}  # the last step's allocations
        self._worlds: dict[int, World] = {}
        self._courses: dict[int, _Course] = {}

    def check_network(self, network: object) -> None:
        raise ValueError(_NO_NETWORK)

    def network(self, b: int) -> Network:
        return self._worlds[b].network

    def expert(self, b: int) -> Allocation:
        course, now = self._courses[b], int(self.episodes["steps"][b])
        if course.expert_step < now - 1:  # with no baseline, it plays only when asked
            world = World(self.scenario, course.seed, self.dynamics)
            for step in range(now):
                if step > course.expert_step:
                    self._play_expert(course, world.network)
                world.advance()
        if course.expert_step < now:
            self._play_expert(course, self.network(b))
        return course.expert

    def _play_expert(self, course: _Course, network: Network) -> None:
        """SortingHat from its own last assignment, which it keeps when that costs less."""
        stay, *moves = sortinghat_steps(network, solver=self.solver, start=course.expert)
        outcome = pay_handovers(network, stay.cell, moves[-1], self.handover_cost)
        if outcome.cost < stay.objective:
            course.expert, course.outcome = moves[-1], outcome
        else:
            course.expert, course.outcome = stay, Outcome(stay.objective, stay.throughput, 0)
        course.expert_step += 1

    def reset(self, rows: Ints, seeds: Sequence[int], network: Network | None = None) -> None:
        episodes = self.episodes
        for b, seed in zip(rows.tolist(), seeds, strict=True):
            world = self._worlds[b] = World(self.scenario, seed, self.dynamics)
            episodes[b] = 0
            episodes["scale"][b] = world.expected_weighted_demand or 1.0
            episodes["left"][b], episodes["bottom"][b] = world.bounds[0]
            episodes["side"][b] = np.ptp(world.bounds, axis=0).max() or 1.0
            self._show_world(b)
        assign_plainly(self.tables.gain, self.tables.allowed, self.links, rows, True, True)
        self._solve()
        self._observe(rows)
        for b, seed in zip(rows.tolist(), seeds, strict=True):
            start = self.allocation(b)
            self._courses[b] = _Course(seed, start)
            episodes["expert_objective"][b] = start.objective
            self._report(b, Outcome(start.objective, start.throughput, 0))

    def step(self, choices: Ints) -> None:
        last_cell, episodes = self.links["cell"].copy(), self.episodes
        self._apply(choices)
        for b in range(self.size):
            now = self.played[b] = self.allocation(b)
            self._report(b, pay_handovers(self.network(b), last_cell[b], now, self.handover_cost))
            self._worlds[b].advance()
            self._show_world(b)
        episodes["reward"] = (episodes["expert_objective"] - episodes["objective"]) / episodes[
            "scale"
        ]
        episodes["steps"] += 1
        episodes["truncated"] = episodes["steps"] >= self.horizon
        self.links["solved_cell"] = -1
        self._solve()
        self._observe(np.arange(self.size))

    def _report(self, b: int, outcome: Outcome) -> None:
        episode = self.episodes[b]
        episode["objective"], episode["throughput"], episode["handovers"] = outcome
        if self.baseline is not None:
            self.expert(b)
            episode["expert_objective"], _, episode["expert_handovers"] = self._courses[b].outcome

    def _show_world(self, b: int) -> None:
        world = self._worlds[b]
        self._load(slice(b, b + 1), world.network._tables)
        velocity = world.velocity.T
        self.observer.per_user[-2:, b] = velocity / (np.hypot(*velocity) + VELOCITY_UNIT_MPS)

    def _observe(self, rows: Ints) -> None:
        self.observer.see_networks(self.tables, self.episodes, rows, frame=False)
        self.observer.see_links(self.tables, self.links, self.episodes)
        self.observer.progress[:, 0] = np.minimum(self.episodes["steps"] / self.horizon, 1.0)


_NO_NETWORK = (
    "the online environment needs a scenario, not a fixed network: "
    "a Network does not say how gains change as users move"
)
