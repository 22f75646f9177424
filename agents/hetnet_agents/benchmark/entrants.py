"""From what a user enters to the agent for one task, and the track that this is on."""

import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hetnet_agents.adapters.ids import find_spec, kind_of
from hetnet_agents.adapters.policy_agent import PolicyAgent
from hetnet_agents.baselines.online import EveryStep
from hetnet_agents.benchmark.results import TRACKS
from hetnet_agents.benchmark.suite import Task
from hetnet_agents.learning.graph.agent import GraphAgent
from hetnet_agents.learning.loading import own_agent
from hetnet_agents.learning.sequential.agent import Learned, TrainedAgent, default_env
from hetnet_agents.learning.sequential.greedy import Greedy
from hetnet_agents.registry import AGENTS, make
from hetnet_gym import Network
from hetnet_gym.toolkit import one_of

NAMES = sorted({name for agents in AGENTS.values() for name in agents})
_PLAY_AN_ENVIRONMENT = (PolicyAgent, GraphAgent, TrainedAgent, Learned, Greedy)


@dataclass(frozen=True)
class Entrant:
    """What `run` was given. Its docstring says what each field may be."""

    given: Any
    track: str | None
    env_id: str | None
    shared: Mapping[str, Any]  # the seed and the solver
    options: Mapping[str, Any]

    def __post_init__(self) -> None:
        if self.track is not None:
            one_of("track", self.track, TRACKS)
        if isinstance(self.given, str) and not os.path.exists(self.given):
            one_of("agent", self.given.removeprefix("static-"), NAMES)

    @property
    def name(self) -> str:
        given = self.given
        if not isinstance(given, str | os.PathLike):
            given = getattr(given, "name", getattr(given, "__name__", type(given).__name__))
        return ":".join([str(given), *(f"{key}={value}" for key, value in self.options.items())])

    def agent_for(self, task: Task, case: object, named: bool) -> tuple[Any, str]:
        """The agent and its track. A policy plays as a solver only a task that was `named`.

        Raises:
            ValueError: It cannot play the task, or not on the track that was asked for.
        """
        if self.env_id is not None and kind_of(self.env_id) != task.kind:
            raise ValueError(f"the task is not played in {self.env_id}")
        agent = self._made(task)
        if cause := _why_a_solver(agent, task, case):
            if self.track in TRACKS[:2] or not (named or self.track):
                raise ValueError(f"{cause}, so it would be on the track solver")
            track = "solver"
        elif isinstance(agent, PolicyAgent) and isinstance(case, Network):
            track = agent.track_on(case)
        else:
            track = one_of("track", getattr(agent, "track", "solver"), TRACKS)
        if TRACKS.index(track) > TRACKS.index(self.track or track):
            raise ValueError(
                f"it is on the track {track}, not {self.track}, which is for a model or a "
                "function that is handed the observation and the mask alone"
            )
        return agent, self.track or track

    def _made(self, task: Task) -> Any:
        given, env_id, options = self.given, self.env_id or task.env_id, self.options
        if isinstance(given, str) and (given in NAMES or not os.path.exists(given)):
            return make(task.kind, given, self.shared, **options)
        says_its_env = isinstance(given, str | os.PathLike) and not zipfile.is_zipfile(given)
        told = self.env_id if says_its_env else env_id
        agent = own_agent(task.kind, given, told, self.shared["solver"], **options)
        if isinstance(agent, PolicyAgent) and agent is not given and self.track in TRACKS[:2]:
            agent.features = agent.features or self.track
        return agent


def _why_a_solver(agent: Any, task: Task, case: object) -> str | None:
    """Why a policy's score on this task would not be its own, if that is so."""
    if isinstance(agent, EveryStep) and hasattr(agent.agent, "track"):
        return "it is run afresh on each step's network"
    if isinstance(agent, _PLAY_AN_ENVIRONMENT) and isinstance(case, Network):
        env_id = getattr(agent, "env_id", None) or default_env(case)
        if left := sorted(_chosen_in(task.env_id) - _chosen_in(env_id)):
            return f"in {env_id} an optimiser chooses each user's {' and '.join(left)}"
    return None


def _chosen_in(env_id: str) -> set[str]:
    return set(find_spec(env_id).kwargs["choose"].replace("both", "cell+channel").split("+"))
