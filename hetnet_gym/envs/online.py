"""Episodes on a network that changes, where a handover costs a share of the step's rate."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hetnet_gym._checks import integer, number
from hetnet_gym.envs.engine import INFO_KEYS, Engine, Source
from hetnet_gym.model.allocation import Allocation
from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import Ints
from hetnet_gym.scenarios import Dynamics, Scenario, World
from hetnet_gym.solvers.sortinghat import sortinghat_steps

# A velocity is observed as v / (|v| + this), so that walking and driving both show.
VELOCITY_UNIT_MPS = 5.0


class Played(NamedTuple):
    """A step, after its handovers are paid for."""

    allocation: Allocation
    handovers: int = 0


def pay_handovers(network: Network, last_cell: Ints, now: Allocation, share: float) -> Played:
    """Each user whose cell is not its `last_cell` loses `share` of its rate."""
    moved = now.cell != last_cell
    lost = np.where(moved, share * now.rate, 0.0)
    cost = now.objective + float((network.weight * lost).sum())
    rates = now.rate - lost, now.slack + lost
    net = Allocation(now.cell, now.channel, now.power, *rates, cost, now.throughput - lost.sum())
    return Played(net, int(np.count_nonzero(moved)))


@dataclass
class _Record:
    """One episode's last step, and how far the expert has played along it."""

    own: Played
    expert: Played
    expert_choice: Allocation  # before it paid for its handovers
    expert_step: int = -1


class Online:
    """Between steps, the state is the agent's last assignment, solved on the coming network."""

    moves: ClassVar[bool] = True
    info_keys: ClassVar[tuple[str, ...]] = (*INFO_KEYS, "handovers", "expert_handovers")
    user_keys: ClassVar[tuple[str, ...]] = ("velocity_x", "velocity_y")

    def __init__(self, horizon: int = 100, handover_cost: float = 0.1, **dynamics: Any) -> None:
        self.dynamics = Dynamics(**dynamics)
        self.horizon = integer("horizon", horizon)
        self.handover_cost = number("handover_cost", handover_cost)
        if self.handover_cost > 1:
            raise ValueError(f"handover_cost is a share, from 0 to 1, not {handover_cost}")
        self._seeds: dict[int, int] = {}
        self._worlds: dict[int, World] = {}
        self._records: dict[int, _Record] = {}

    def settings(self) -> dict[str, Any]:
        return asdict(self.dynamics) | {
            "horizon": self.horizon,
            "handover_cost": self.handover_cost,
        }

    def load(
        self, engine: Engine, rows: Ints, seeds: Sequence[int], sources: Sequence[Source]
    ) -> None:
        episodes = engine.episodes
        for b, seed, source in zip(rows.tolist(), seeds, sources, strict=True):
            assert isinstance(source, Scenario)
            self._seeds[b] = seed
            world = self._worlds[b] = World(source, seed, self.dynamics)
            episodes[b] = 0
            episodes["scale"][b] = world.expected_weighted_demand or 1.0
            episodes["left"][b], episodes["bottom"][b] = world.bounds[0]
            episodes["side"][b] = np.ptp(world.bounds, axis=0).max() or 1.0
            self._show_world(engine, b)

    def open(self, engine: Engine, rows: Ints) -> None:
        for b in rows.tolist():
            start = engine.allocation(b)
            self._records[b] = _Record(Played(start), Played(start), start)
            engine.episodes["expert_objective"][b] = start.objective
            self._report(engine, b)

    def settle(self, engine: Engine) -> None:
        for b, record in self._records.items():
            last_cell, now = record.own.allocation.cell, engine.allocation(b)
            record.own = pay_handovers(self.network(b), last_cell, now, self.handover_cost)
            self._report(engine, b)
            engine.episodes["steps"][b] += 1
            self._worlds[b].advance()
            self._show_world(engine, b)
        episodes = engine.episodes
        lead = episodes["expert_objective"] - episodes["objective"]
        episodes["reward"] = lead / episodes["scale"]
        episodes["truncated"] = episodes["steps"] >= self.horizon

    def network(self, b: int) -> Network:
        return self._worlds[b].network

    def played(self, engine: Engine, b: int) -> Allocation:
        return self._records[b].own.allocation

    def expert_played(self, b: int) -> Allocation:
        """The expert's latest step, net of its handovers."""
        return self._records[b].expert.allocation

    def expert(self, engine: Engine, b: int) -> Allocation:
        record, now = self._records[b], self._worlds[b].step
        if record.expert_step < now - 1:  # with no baseline, it plays only when asked
            world = World(self._worlds[b].scenario, self._seeds[b], self.dynamics)
            for step in range(now):
                if step > record.expert_step:
                    self._play_expert(record, world.network, engine.solver)
                world.advance()
        if record.expert_step < now:
            self._play_expert(record, self.network(b), engine.solver)
        return record.expert_choice

    def _play_expert(self, record: _Record, network: Network, solver: str) -> None:
        """SortingHat from its own last assignment, which it keeps when that costs less."""
        stay, *moves = sortinghat_steps(network, solver=solver, start=record.expert_choice)
        moved = pay_handovers(network, stay.cell, moves[-1], self.handover_cost)
        if moved.allocation.objective < stay.objective:
            record.expert_choice, record.expert = moves[-1], moved
        else:
            record.expert_choice, record.expert = stay, Played(stay)
        record.expert_step += 1

    def _report(self, engine: Engine, b: int) -> None:
        episode, record = engine.episodes[b], self._records[b]
        own, episode["handovers"] = record.own
        episode["objective"], episode["throughput"] = own.objective, own.throughput
        if engine.baseline is not None:
            self.expert(engine, b)
            expert, episode["expert_handovers"] = record.expert
            episode["expert_objective"] = expert.objective

    def _show_world(self, engine: Engine, b: int) -> None:
        world, view = self._worlds[b], engine.observer.view
        engine.load(slice(b, b + 1), world.network._tables)
        velocity = world.velocity.T
        shown = velocity / (np.hypot(*velocity) + VELOCITY_UNIT_MPS)
        view("velocity_x")[b], view("velocity_y")[b] = shown
        engine.observer.progress[b] = min(world.step / self.horizon, 1.0)
