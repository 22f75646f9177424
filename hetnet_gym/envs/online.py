"""Episodes on a network that changes, where a handover costs a share of the step's rate."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hetnet_gym._checks import number
from hetnet_gym.envs.engine import INFO_KEYS, Engine
from hetnet_gym.envs.levels import Powers
from hetnet_gym.envs.moving import Moving
from hetnet_gym.model.allocation import Allocation, read_allocation
from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import LINK, SCORE, Floats, Ints
from hetnet_gym.scenarios import Scenario, World
from hetnet_gym.solvers.sortinghat import sortinghat_steps


def lose_to_handovers(moved: Any, rate: Floats, weight: Floats, share: float) -> tuple[Any, ...]:
    """Users who `moved` lose `share` of their rate: each one's loss, their sum, and its cost."""
    lost = np.where(moved, share * rate, 0.0)
    return lost, lost.sum(axis=-1), (weight * lost).sum(axis=-1)


@dataclass
class _Expert:
    """How far the expert has played along one episode."""

    choice: Allocation  # at first, the starting allocation
    played: Allocation  # the same, net of its handovers
    handovers: int = 0
    step: int = -1


class Online(Moving):
    """Between steps, the state is the agent's last assignment, on the coming network."""

    info_keys: ClassVar[tuple[str, ...]] = (*INFO_KEYS, "handovers", "expert_handovers")

    def __init__(self, like: Scenario, size: int, handover_cost: float = 0.1, **world: Any) -> None:
        super().__init__(like, size, **world)
        self.handover_cost = number("handover_cost", handover_cost)
        if self.handover_cost > 1:
            raise ValueError(f"handover_cost is a share, from 0 to 1, not {handover_cost}")
        self._experts: dict[int, _Expert] = {}
        # The last step, net of handovers.
        self._links, self._scores = np.zeros((size, like.n_users), LINK), np.zeros(size, SCORE)
        self._demand = np.zeros((size, like.n_users))
        self._cell = np.zeros((size, like.n_users), np.int64)  # from which handovers count
        self._guided = np.zeros(size, np.bool_)  # whether the expert has anything left to choose

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"handover_cost": self.handover_cost}

    def open(self, engine: Engine, rows: Ints) -> None:
        self._cell[rows] = engine.links["cell"][rows]
        for b in rows.tolist():
            start = engine.allocation(b)
            self._experts[b] = _Expert(start, start)
            self._guided[b] = engine.actions.needs_expert(
                self.worlds.origins[b].static.allowed_cells
            )
        if self._guided[rows].any():
            self._follow_expert(engine, rows)
            engine.actions.start(engine.tables, engine.links, rows)
            engine.solve()
        self._keep(engine, rows)
        engine.episodes["expert_objective"][rows] = engine.scores["objective"][rows]
        self._report(engine, rows)

    def settle(self, engine: Engine, action: object) -> None:
        episodes, moved = engine.episodes, engine.links["cell"] != self._cell
        self._cell[:] = engine.links["cell"]
        self._keep(engine, slice(None))
        rate, weight = self._links["rate"], engine.tables.users["weight"]
        lost, total, cost = lose_to_handovers(moved, rate, weight, self.handover_cost)
        rate -= lost
        self._scores["objective"] += cost
        self._scores["throughput"] -= total
        episodes["handovers"] = moved.sum(axis=1)
        self._report(engine, engine.rows)
        lead = episodes["expert_objective"] - episodes["objective"]
        episodes["reward"] = lead / episodes["scale"]
        self._advance(engine)
        self._carry_over(engine)

    def played(self, engine: Engine, b: int) -> Allocation:
        return read_allocation(self._demand[b], self._links[b], self._scores[b], engine.ofdma)

    def expert_played(self, b: int) -> Allocation:
        """The expert's latest step, net of its handovers."""
        return self._experts[b].played

    def expert(self, engine: Engine, b: int) -> Allocation:
        expert, now = self._experts[b], int(self.worlds.state["step"][b])
        if expert.step < now - 1:  # with no baseline, it plays only when asked
            origin = self.worlds.origins[b]
            world = World(origin.scenario, origin.seed, self.dynamics)
            for step in range(now):
                if step > expert.step:
                    self._play_expert(expert, world.network, engine.solver)
                world.advance()
        if expert.step < now:
            self._play_expert(expert, self.network(b), engine.solver)
        return expert.choice

    def _play_expert(self, expert: _Expert, network: Network, solver: str) -> None:
        """SortingHat from its own last assignment, which it keeps when that costs less."""
        stay, *_, best = sortinghat_steps(network, solver=solver, start=expert.choice)
        moved = best.cell != stay.cell
        lost, total, cost = lose_to_handovers(moved, best.rate, network.weight, self.handover_cost)
        if best.objective + cost < stay.objective:
            net = (
                best.rate - lost,
                best.slack + lost,
                best.objective + cost,
                best.throughput - total,
            )
            expert.choice, expert.played = (
                best,
                Allocation(best.cell, best.channel, best.power, *net),
            )
            expert.handovers = int(moved.sum())
        else:
            expert.choice, expert.played, expert.handovers = stay, stay, 0
        expert.step += 1

    def _keep(self, engine: Engine, rows: Ints | slice) -> None:
        self._links[rows], self._scores[rows] = engine.links[rows], engine.scores[rows]
        self._demand[rows] = engine.tables.users["demand"][rows]

    def _report(self, engine: Engine, rows: Ints) -> None:
        episodes = engine.episodes
        for key in ("objective", "throughput"):
            episodes[key][rows] = self._scores[key][rows]
        for b in rows.tolist() if engine.baseline is not None else ():
            self.expert(engine, b)
            episodes["expert_objective"][b] = self._experts[b].played.objective
            episodes["expert_handovers"][b] = self._experts[b].handovers

    def _carry_over(self, engine: Engine) -> None:
        """Put the last assignment on the coming network: solved, or else with its powers."""
        links, step = engine.links, engine.power_step
        if step.keeps_powers:
            links["power"] *= engine.tables.users["demand"] > 0
            links["due"] = True
            step.score(engine.tables, links, engine.scores)
        else:
            links["solved_cell"] = -1
            self._follow_expert(engine, engine.rows)
            engine.solve()

    def _follow_expert(self, engine: Engine, rows: Ints) -> None:
        """Where the agent sets powers, the rest of the coming step is the expert's."""
        actions, tables = engine.actions, engine.tables
        if isinstance(actions, Powers):
            for b in rows[self._guided[rows]].tolist():
                expert = self.expert(engine, b)
                actions.follow(expert, tables.cells[b], tables.allowed[b], engine.links[b])
