"""The online agents that have names."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hetnet_agents.online.baselines import EveryStep, Expert, Hysteresis, Stay
from hetnet_agents.online.episodes import OnlineAgent
from hetnet_agents.online.learned import Learned
from hetnet_agents.registry import AGENTS, make_agent
from hetnet_gym._checks import integer, one_of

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
    """The agent in a training run's folder or policy file."""
    return Learned(path)


def as_online_agent(agent: Any, seed: int) -> OnlineAgent:
    """A name's agent, an online agent itself, or a static agent run on every step."""
    if isinstance(agent, str):
        return make_online_agent(agent, seed)

    def has(method: str) -> bool:
        return not isinstance(agent, type) and callable(getattr(agent, method, None))

    if not (has("start") and has("act")):
        if not has("allocate"):
            raise ValueError(
                "agents must be names, or objects with the methods start and act, "
                f"or with allocate, not {agent!r}"
            )
        agent = EveryStep(agent)
    online: OnlineAgent = agent
    return online
