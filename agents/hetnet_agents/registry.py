"""The agents that have names, and making agents of what users give."""

import inspect
from collections.abc import Iterable, Mapping
from pkgutil import resolve_name
from typing import Any

from hetnet_agents.adapters.ids import ONLINE, SCHEDULING, STATIC
from hetnet_agents.agents import Agent, OnlineAgent
from hetnet_agents.baselines.online import EveryStep, OnlinePolicy
from hetnet_gym.toolkit import integer, one_of

# By kind of task. Listed as text, so that no agent's dependencies load until it is asked for.
AGENTS = {
    STATIC: {
        "random": "baselines.rules:Random",
        "nearest": "baselines.rules:Nearest",
        "biased": "baselines.rules:Biased",
        "random-channels": "baselines.rules:RandomChannels",
        "gp": "baselines.gp:GeometricProgram",
        "wmmse": "baselines.wmmse:Wmmse",
        "fp": "baselines.wmmse:FractionalProgram",
        "full-power": "baselines.rules:FullPower",
        "random-power": "baselines.rules:RandomPower",
        "sortinghat": "baselines.rules:SortingHat",
        "sortinghat-cccp": "baselines.rules:ConicSortingHat",
        "sortinghat-printed": "baselines.printed:PrintedSortingHat",
        "sortinghat-distributed": "baselines.distributed:DistributedSortingHat",
        "learned": "learning.sequential.agent:Learned",
        "learned-graph": "learning.graph.agent:LearnedGraph",
        "learned-power": "learning.graph.agent:LearnedPower",
        "greedy": "learning.sequential.greedy:Greedy",
        "local-search": "baselines.search:LocalSearch",
        "optimum": "baselines.exact.optimum:Optimum",
    },
    ONLINE: {
        "stay": "baselines.online:Stay",
        "hysteresis": "baselines.online:Hysteresis",
        "sortinghat": "baselines.online:Expert",
        "learned": "learning.online.agent:Learned",
    },
    SCHEDULING: {
        "equal": "baselines.priorities:Equal",
        "rule": "baselines.priorities:Rule",
        "max-weight": "baselines.priorities:MaxWeight",
        "learned": "learning.graph.agent:LearnedPriorities",
    },
}
EXPERTS = {STATIC: "sortinghat", ONLINE: "sortinghat", SCHEDULING: "rule"}
# What a comparison runs unless told otherwise: those that are quick and need no PyTorch.
QUICK_AGENTS = {
    STATIC: ("random", "nearest", "biased", "sortinghat", "learned"),
    ONLINE: ("random", "stay", "nearest", "hysteresis", "sortinghat", "learned"),
}
POWER_AGENTS = ("random-power", "full-power", "wmmse", "fp", "learned-power")  # the same for powers


def named_agents(kind: str) -> dict[str, str]:
    """Every static agent plays online too, with a prefix where its name is taken."""
    own, static = AGENTS[kind], AGENTS[STATIC] if kind == ONLINE else {}
    return own | {f"static-{name}" if name in own else name: at for name, at in static.items()}


def make(kind: str, name: str, shared: Mapping[str, Any], /, **options: Any) -> Any:
    """The agent of that name for a kind of task. It gets those `shared` options that it takes."""
    known = named_agents(kind)
    for other in AGENTS if name not in known else ():
        if name in AGENTS[other] and kind == SCHEDULING:
            raise ValueError(f"{name} sets no priorities: choose from {', '.join(known)}")
        if name in AGENTS[other]:
            raise ValueError(f"{name} is for compare_online, or hetnet compare --env {other}")
    build = resolve_name(f"hetnet_agents.{known[one_of('agent', name, known)]}")
    parameters = inspect.signature(build).parameters
    for option in options:
        one_of(f"option of {name}", option, {"seed", *parameters})
    integer("seed", (given := {**shared, **options})["seed"], 0)
    return as_agent(kind, build(**{key: given[key] for key in given.keys() & parameters}), shared)


def make_agent(name: str, seed: int = 0, **options: Any) -> Agent:
    """The agent of that name. Its result depends on `seed`, `options` and the network alone.

    Raises:
        ValueError: The name or an option is unknown, or an option's value is not allowed.
    """
    agent: Agent = make(STATIC, name, {"seed": seed}, **options)
    return agent


def make_online_agent(name: str, seed: int = 0, **options: Any) -> OnlineAgent:
    """The same for `Online-v0` and `Scheduling-v0`. Only static agents draw from `seed`."""
    kind = SCHEDULING if name in [*AGENTS[SCHEDULING].keys() - AGENTS[ONLINE]] else ONLINE
    agent: OnlineAgent = make(kind, name, {"seed": seed}, **options)
    return agent


def as_agent(kind: str, given: Any, shared: Mapping[str, Any]) -> Any:
    """The agent for a name or an agent; online, also for a static agent, a model or a function."""
    if isinstance(given, str):
        return make(kind, given, shared)
    if not isinstance(given, type):
        static = callable(getattr(given, "allocate", None))
        online = hasattr(given, "start") and hasattr(given, "act")
        if static if kind == STATIC else online:
            return given
        if online:
            raise ValueError(
                f"an online agent is for compare_online, or compare --env {ONLINE}; "
                f"one that sets priorities needs --env {SCHEDULING}"
            )
        if static and kind == SCHEDULING:
            raise ValueError(f"the action of {kind} is priorities, and an allocation gives none")
        if static:
            return EveryStep(given)
        if kind != STATIC and callable(getattr(given, "predict", given)):
            return OnlinePolicy(given)
    if kind == STATIC:
        raise ValueError(f"agents must be names or objects with an allocate method, not {given!r}")
    raise ValueError(
        "agents must be names, functions of the observation, or objects with the methods start "
        f"and act, allocate or predict, not {given!r}"
    )


def labelled(kind: str, agents: object, shared: Mapping[str, Any]) -> dict[str, Any]:
    """Agents by label: a name, or an object's `name` or class, numbered where it repeats."""
    entries: list[tuple[object, Any]]
    if isinstance(agents, Mapping):
        entries = list(agents.items())
    else:
        several = isinstance(agents, Iterable) and not isinstance(agents, str)
        listed: list[Any] = list(agents) if several else [agents]  # type: ignore[call-overload]
        entries = [
            (a if isinstance(a, str) else getattr(a, "name", type(a).__name__), a) for a in listed
        ]
    if not entries:
        raise ValueError("agents must hold at least one agent")
    players: dict[str, Any] = {}
    for name, agent in entries:
        label, repeat = str(name), 1
        while label in players:
            repeat += 1
            label = f"{name} ({repeat})"
        players[label] = as_agent(kind, agent, shared)
    return players
