"""Episodes on a network that changes, where a handover costs a share of the step's rate."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from hetnet_gym._checks import integer, number
from hetnet_gym._jit import kernel
from hetnet_gym.envs.engine import INFO_KEYS, Engine, Source
from hetnet_gym.model.allocation import Allocation, read_allocation
from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import LINK, SCORE, Floats, Floats32, Ints, Records
from hetnet_gym.scenarios import Dynamics, Scenario, World
from hetnet_gym.scenarios.world import Worlds, expected_weighted_demand, trace_steps
from hetnet_gym.solvers.sortinghat import sortinghat_steps

# A velocity is observed as v / (|v| + this), so that walking and driving both show.
VELOCITY_UNIT_MPS = 5.0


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


class Online:
    """Between steps, the state is the agent's last assignment, on the coming network."""

    moves: ClassVar[bool] = True
    info_keys: ClassVar[tuple[str, ...]] = (*INFO_KEYS, "handovers", "expert_handovers")
    user_keys: ClassVar[tuple[str, ...]] = ("velocity_x", "velocity_y")

    def __init__(
        self,
        like: Scenario,
        size: int,
        horizon: int | None = None,
        handover_cost: float = 0.1,
        **dynamics: Any,
    ) -> None:
        if like.trace is not None and "speed_mps" in dynamics:
            raise ValueError("speed_mps has no effect: users move along the trace")
        self.dynamics = Dynamics(**dynamics)
        longest = trace_steps(like, self.dynamics.step_s)
        usual = 100 if like.trace is None else longest
        self.horizon = int(min(usual if horizon is None else integer("horizon", horizon), longest))
        self.handover_cost = number("handover_cost", handover_cost)
        if self.handover_cost > 1:
            raise ValueError(f"handover_cost is a share, from 0 to 1, not {handover_cost}")
        self.worlds = Worlds(size, like, self.dynamics)
        self._ends = np.zeros(size)  # each episode's last step
        self._experts: dict[int, _Expert] = {}
        # The last step, net of handovers.
        self._links, self._scores = np.zeros((size, like.n_users), LINK), np.zeros(size, SCORE)
        self._demand = np.zeros((size, like.n_users))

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
            origin = self.worlds.begin(b, source, seed)
            self._ends[b] = min(self.horizon, trace_steps(source, self.dynamics.step_s))
            episodes[b] = 0
            episodes["scale"][b] = expected_weighted_demand(origin, self.dynamics) or 1.0
            episodes["left"][b], episodes["bottom"][b] = origin.bounds[0]
            episodes["side"][b] = np.ptp(origin.bounds, axis=0).max() or 1.0
            engine.load(slice(b, b + 1), origin.static._tables)
        self._show_worlds(engine, rows)

    def open(self, engine: Engine, rows: Ints) -> None:
        self._keep(engine, rows)
        engine.episodes["expert_objective"][rows] = engine.scores["objective"][rows]
        for b in rows.tolist():
            start = engine.allocation(b)
            self._experts[b] = _Expert(start, start)
        self._report(engine, rows)

    def settle(self, engine: Engine) -> None:
        episodes, moved = engine.episodes, engine.links["cell"] != self._links["cell"]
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
        episodes["steps"] += 1
        episodes["truncated"] = episodes["steps"] >= self._ends
        self.worlds.advance()
        self._show_worlds(engine, engine.rows)

    def network(self, b: int) -> Network:
        return self.worlds.network(b)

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

    def _show_worlds(self, engine: Engine, rows: Ints) -> None:
        observer = engine.observer
        self.worlds.write(engine.tables, rows)
        _see_velocities(
            self.worlds.walkers, rows, observer.view("velocity_x"), observer.view("velocity_y")
        )
        observer.progress[rows, 0] = np.minimum(
            engine.episodes["steps"][rows] / self._ends[rows], 1
        )


@kernel
def _see_velocities(walkers: Records, rows: Ints, east: Floats32, north: Floats32) -> None:
    for b in rows:
        for j in range(walkers.shape[1]):
            x, y = walkers[b, j].velocity_x, walkers[b, j].velocity_y
            unit = math.hypot(x, y) + VELOCITY_UNIT_MPS
            east[b, j], north[b, j] = x / unit, y / unit
