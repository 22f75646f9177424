"""The online agents that have names."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

from hetnet_agents.baselines.online import EveryStep, Expert, Hysteresis, OnlinePolicy, Stay
from hetnet_agents.evaluation.episodes import OnlineAgent
from hetnet_agents.learning.loading import load_policy
from hetnet_agents.learning.online.agent import Learned
from hetnet_agents.registry import AGENTS, make_agent
from hetnet_gym.toolkit import integer, one_of

_OWN: dict[str, Callable[..., OnlineAgent]] = {
    "stay": Stay,
    "hysteresis": Hysteresis,
    "sortinghat": Expert,
    "learned": Learned,
}
# Every static agent plays too, with a prefix where its name is taken.
_STATIC = {f"static-{name}" if name in _OWN else name: name for name in AGENTS}
ONLINE_AGENTS = (*_OWN, *_STATIC)
DEFAULT_AGENTS = ("random", "stay", "nearest", "hysteresis", "sortinghat", "learned")


def make_online_agent(name: str, seed: int = 0, **options: Any) -> OnlineAgent:
    """The online agent of that name. Only static agents draw from `seed`.

    Raises:
        ValueError: The name or an option is unknown, or an option's value is not allowed.
    """
    if one_of("agent", name, ONLINE_AGENTS) in _STATIC:
        return EveryStep(make_agent(_STATIC[name], seed, **options))
    integer("seed", seed, 0)
    for option in options:
        one_of(f"option of {name}", option, {"seed", *inspect.signature(_OWN[name]).parameters})
    return _OWN[name](**options)


def load_online_agent(path: Path) -> OnlineAgent:
    """The agent in a training run's folder or policy file, or in a Stable-Baselines3 zip file."""
    return OnlinePolicy(load_policy(path)) if path.suffix.lower() == ".zip" else Learned(path)


def as_online_agent(agent: Any, seed: int) -> OnlineAgent:
    """The online agent for a name, an online or static agent, a model or a function."""
    if isinstance(agent, str):
        return make_online_agent(agent, seed)
    if not isinstance(agent, type):
        if hasattr(agent, "start") and hasattr(agent, "act"):
            return cast(OnlineAgent, agent)
        if hasattr(agent, "allocate"):
            return EveryStep(agent)
        if callable(getattr(agent, "predict", agent)):
            return OnlinePolicy(agent)
    raise ValueError(
        "agents must be names, functions of the observation, or objects with the methods start "
        f"and act, allocate or predict, not {agent!r}"
    )
