"""The agents that have names."""

import inspect
from importlib import import_module
from typing import Any, Protocol

from hetnet_gym import Allocation, Network
from hetnet_gym.toolkit import integer, one_of

# Listed as text, so that no agent's dependencies are imported until it is asked for.
AGENTS = {
    "random": "hetnet_agents.baselines.rules:Random",
    "nearest": "hetnet_agents.baselines.rules:Nearest",
    "biased": "hetnet_agents.baselines.rules:Biased",
    "random-channels": "hetnet_agents.baselines.rules:RandomChannels",
    "gp": "hetnet_agents.baselines.gp:GeometricProgram",
    "wmmse": "hetnet_agents.baselines.wmmse:Wmmse",
    "sortinghat": "hetnet_agents.baselines.rules:SortingHat",
    "sortinghat-cccp": "hetnet_agents.baselines.rules:ConicSortingHat",
    "sortinghat-printed": "hetnet_agents.baselines.printed:PrintedSortingHat",
    "sortinghat-distributed": "hetnet_agents.baselines.distributed:DistributedSortingHat",
    "learned": "hetnet_agents.learning.sequential.agent:Learned",
    "local-search": "hetnet_agents.baselines.search:LocalSearch",
    "optimum": "hetnet_agents.baselines.exact.optimum:Optimum",
}

# What a comparison runs unless told otherwise: those that are quick and need no PyTorch.
QUICK_AGENTS = ("random", "nearest", "biased", "sortinghat", "learned")


class Agent(Protocol):
    def allocate(self, network: Network) -> Allocation: ...


def make_agent(name: str, seed: int = 0, **options: Any) -> Agent:
    """The agent of that name. Its result depends on `seed`, `options` and the network alone.

    Raises:
        ValueError: The name or an option is unknown, or an option's value is not allowed.
    """
    module, _, class_name = AGENTS[one_of("agent", name, AGENTS)].partition(":")
    seed = integer("seed", seed, 0)
    kind = getattr(import_module(module), class_name)
    known = set(inspect.signature(kind).parameters)
    for option in options:
        one_of(f"option of {name}", option, known)
    agent: Agent = kind(seed=seed, **options)
    return agent
