"""Playing one case of a task, and scoring its solution again."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from hetnet_agents.adapters.ids import STATIC
from hetnet_agents.agents import OnlineAgent
from hetnet_agents.benchmark.suite import TASKS, fingerprint, networks, stored
from hetnet_agents.evaluation.episodes import Step, steps
from hetnet_agents.evaluation.networks import run_agent
from hetnet_agents.evaluation.run import episodes_task
from hetnet_gym import Network, Scenario, evaluate
from hetnet_gym.scenarios import World
from hetnet_gym.toolkit import Floats, HetNetEnv, Moving, Observation

Case = Network | int  # a network, or the seed of an episode


def cases_of(name: str) -> Sequence[Case]:
    """The task's networks; or its seeds, if they still give the worlds that the suite has."""
    if (task := TASKS[name]).kind == STATIC:
        return networks(name)
    if not np.allclose(fingerprints(name), stored(name)[0]["fingerprint"], rtol=1e-9, atol=0):
        raise ValueError(f"{name}: this installation draws other worlds than those of the suite")
    return task.seeds


def fingerprints(name: str) -> Floats:
    env = _env(name)
    scenario, course = cast(Scenario, env.scenario), cast(Moving, env.engine.course)
    worlds = (World(scenario, seed, course.dynamics) for seed in TASKS[name].seeds)
    return np.array([fingerprint(world, course.horizon) for world in worlds])


def play_case(name: str, agent: Any, case: Case) -> tuple[float, float, dict[str, Any]]:
    """The agent's objective, its seconds and its solution."""
    if isinstance(case, Network):
        allocation, outcome = run_agent(agent, case)
        parts = {key: getattr(allocation, key) for key in ("cell", "channel", "power")}
        solution = {key: None if part is None else part.tolist() for key, part in parts.items()}
        return outcome.objective, outcome.seconds, solution
    played = _episode(name, _Rounded(agent), case)
    actions = [step.action.tolist() for step in played]
    return _objective(played), sum(step.seconds for step in played), {"actions": actions}


def score_again(name: str, solution: Mapping[str, Any], case: Case) -> float:
    """The objective of a stored solution. It is only ever read as numbers."""
    if isinstance(case, Network):
        return evaluate(case, solution["cell"], solution["channel"], solution["power"]).objective
    return _objective(_episode(name, _Replay(solution["actions"]), case))


def _env(name: str) -> HetNetEnv:
    task = TASKS[name]
    return episodes_task(task.env_id, task.scenario, **task.settings).env


def _episode(name: str, agent: OnlineAgent, seed: int) -> list[Step]:
    return list(steps(agent, _env(name), seed))


def _objective(played: Sequence[Step]) -> float:
    key = "cost" if "cost" in played[0].info else "objective"
    return float(np.mean([step.info[key] for step in played]))


class _Rounded:
    """Plays an agent's actions as a file will hold them: priorities have four decimals."""

    def __init__(self, agent: OnlineAgent) -> None:
        self._agent = agent

    def start(self, env: HetNetEnv) -> None:
        self._check = env.engine.actions.checked
        self._agent.start(env)

    def act(self, observation: Observation) -> Any:
        return self._check(self._agent.act(observation))[0].round(4)


class _Replay:
    def __init__(self, actions: Any) -> None:
        self._actions = actions

    def start(self, env: HetNetEnv) -> None:
        horizon = cast(Moving, env.engine.course).horizon
        if not isinstance(self._actions, list) or len(self._actions) != horizon:
            raise ValueError(f"actions must hold one for each of the {horizon} steps")
        self._coming = iter(self._actions)

    def act(self, observation: Observation) -> Any:
        return next(self._coming)
