"""The kinds of traffic of `hetnet/Scheduling-v0`. docs/envs/scheduling.md describes them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from hetnet_gym.model.tables import Floats

__all__ = ["Full", "Queue", "Stream", "Traffic"]

ROOM = 10  # of a buffer, in steps of its user's need
URGENCY = 5  # the rules' priorities change by a factor of e over this many
MOST_RATE = 8.0
_POISSON_SHARES = np.cumsum([1 / (math.e * math.factorial(count)) for count in range(20)])


class Traffic(ABC):
    """What users ask of a network, and what they lose without it.

    It keeps nothing itself. Every argument and result has one number for each user: its `state`,
    its `need` in a step, and so on.
    """

    def start(self, need: Floats) -> Floats:
        """The first states."""
        return np.zeros_like(need)

    def arrive(self, state: Floats, need: Floats, random: Floats) -> tuple[Floats, Floats]:
        """Before a step: the states that it finds, and any loss. `random` is uniform on (0, 1)."""
        return state, np.zeros_like(state)

    @abstractmethod
    def ask(self, state: Floats, need: Floats) -> Floats:
        """The step's demands."""

    @abstractmethod
    def serve(self, state: Floats, need: Floats, rate: Floats) -> tuple[Floats, Floats]:
        """After a step's rates: the states, and the loss."""

    @abstractmethod
    def priority(self, state: Floats, need: Floats) -> Floats:
        """The expert's rule, from 0 to 1."""

    def show(self, state: Floats, need: Floats) -> Floats:
        """The observation `buffer`, from 0 to 1."""
        return _in_steps(state, need) / ROOM


@dataclass(frozen=True)
class Stream(Traffic):
    """The state is a play-out buffer. A user loses what it cannot play."""

    def ask(self, state: Floats, need: Floats) -> Floats:
        return (ROOM + 1) * need - state

    def serve(self, state: Floats, need: Floats, rate: Floats) -> tuple[Floats, Floats]:
        played = np.minimum(state + rate, need)
        return state + rate - played, need - played

    def priority(self, state: Floats, need: Floats) -> Floats:
        return np.exp(-_in_steps(state, need) / URGENCY)


@dataclass(frozen=True)
class Queue(Traffic):
    """The state is a backlog of packets, which arrive at random. A user loses what overflows."""

    def arrive(self, state: Floats, need: Floats, random: Floats) -> tuple[Floats, Floats]:
        backlog = state + np.searchsorted(_POISSON_SHARES, random) * need
        kept = np.minimum(backlog, ROOM * need)
        return kept, backlog - kept

    def ask(self, state: Floats, need: Floats) -> Floats:
        return state

    def serve(self, state: Floats, need: Floats, rate: Floats) -> tuple[Floats, Floats]:
        return state - rate, np.zeros_like(state)

    def priority(self, state: Floats, need: Floats) -> Floats:
        return np.exp((_in_steps(state, need) - ROOM) / URGENCY)


@dataclass(frozen=True)
class Full(Traffic):
    """Users always have data. The state is a mean rate, and the rule is proportional fairness."""

    def start(self, need: Floats) -> Floats:
        return need

    def ask(self, state: Floats, need: Floats) -> Floats:
        return np.full_like(state, MOST_RATE)

    def serve(self, state: Floats, need: Floats, rate: Floats) -> tuple[Floats, Floats]:
        mean = 0.9 * state + 0.1 * rate
        return mean, -np.log(mean + 0.01)

    def priority(self, state: Floats, need: Floats) -> Floats:
        priority: Floats = (state.min() + 0.01) / (state + 0.01)
        return priority

    def show(self, state: Floats, need: Floats) -> Floats:
        return state / MOST_RATE


TRAFFIC: dict[str, Traffic] = {"stream": Stream(), "queue": Queue(), "full": Full()}


def _in_steps(state: Floats, need: Floats) -> Floats:
    return state / np.maximum(need, 1e-300)
