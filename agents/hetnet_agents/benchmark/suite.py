"""The suite: its tasks, and the networks, best known allocations and bounds that ship with it."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hetnet_agents.adapters.ids import ONLINE, POWER, SCHEDULING, kind_of
from hetnet_agents.learning.tensors import Arrays, load_tensors
from hetnet_agents.seeds import held_out_seeds
from hetnet_gym import Allocation, Network, evaluate
from hetnet_gym.scenarios import World
from hetnet_gym.toolkit import Floats, one_of

SUITE = "v1"
FOLDER = Path(__file__).with_name(SUITE)
KIND = "benchmark task"
_PAIRING, _JOINT = "hetnet/PairingSequential-v0", "hetnet/JointSequential-v0"


class Task(NamedTuple):
    scenario: str
    cases: int  # the first test seeds
    env_id: str  # what a policy plays, unless it is told another
    zero: str  # the agent whose score is 0
    settings: dict[str, Any] = {}  # noqa: RUF012

    @property
    def kind(self) -> str:
        return kind_of(self.env_id)

    @property
    def seeds(self) -> tuple[int, ...]:
        return held_out_seeds(self.cases, validation=False)


TASKS = {
    "pairing": Task("paper-cdma", 100, _PAIRING, "nearest"),
    "backhaul": Task("paper-backhaul", 100, _PAIRING, "nearest"),
    "joint": Task("paper-ofdma", 100, _JOINT, "nearest"),
    "hetnet": Task("3gpp-hetnet", 20, _JOINT, "nearest"),
    "city": Task("3gpp-uma", 4, _JOINT, "nearest"),
    "power": Task("links-gaussian", 100, POWER, "full-power", {"n_users": 20}),
    "power-cellular": Task("links-cellular", 100, POWER, "full-power"),
    "online": Task("paper-ofdma", 20, ONLINE, "hysteresis"),
    "stream": Task("paper-ofdma", 20, SCHEDULING, "equal"),
}


def task_names(tasks: str | Iterable[str]) -> list[str]:
    """One name or several, checked, and in the suite's order."""
    several = isinstance(tasks, Iterable) and not isinstance(tasks, str)
    given = {one_of("task", name, TASKS) for name in (tasks if several else [tasks])}
    if not given:
        raise ValueError("tasks must name at least one task")
    return [name for name in TASKS if name in given]


def networks(task: str) -> list[Network]:
    """The task's networks, as they are stored in the package."""
    arrays, record = _static(task)
    fields = {key[8:]: array for key, array in arrays.items() if key.startswith("network/")}
    return [
        Network(**{name: array[case] for name, array in fields.items()}, **scalars)
        for case, scalars in enumerate(record["networks"])
    ]


def best_known(task: str) -> list[Allocation]:
    """The best known allocation of each network. Their mean objective scores 100."""
    arrays, _ = _static(task)
    channels = arrays.get("channel", [None] * TASKS[task].cases)
    parts = zip(networks(task), arrays["cell"], channels, arrays["power"], strict=True)
    return [evaluate(*one) for one in parts]


def bounds(task: str) -> list[float]:
    """For each network, a proven number that no allocation's objective is below."""
    found: list[float] = _static(task)[0]["bound"].tolist()
    return found


def case_scores(task: str, objectives: Iterable[float]) -> Floats:
    """Numbers whose mean is the score, and whose spread is its doubt.

    The score is a ratio of two leads, the agent's and the best known's. These are its first-order
    terms, so a case counts only by how far it departs from that ratio.
    """
    arrays, _ = stored(task)
    lead = arrays["zero"] - np.fromiter(objectives, np.float64)
    span = arrays["zero"] - arrays["best"]
    ratio = lead.mean() / span.mean()
    scores: Floats = 100 * (ratio + (lead - ratio * span) / span.mean())
    return scores


def fingerprint(world: World, steps: int) -> Floats:
    """Sums over a world's gains and demands, which mind their order but not their last bits."""
    total = np.zeros(2)
    for step in range(steps):
        for place, part in enumerate((np.log(world.network.gain).ravel(), world.network.demand)):
            total[place] += part @ (2 + np.cos(step + np.arange(len(part))))
        world.advance()
    return total


@cache
def stored(task: str) -> tuple[Arrays, dict[str, Any]]:
    return load_tensors(FOLDER / f"{one_of('task', task, TASKS)}.safetensors", KIND)


def _static(task: str) -> tuple[Arrays, dict[str, Any]]:
    if "networks" not in (found := stored(one_of("task", task, TASKS)))[1]:
        raise ValueError(f"{task} is a task of episodes, which has no fixed networks")
    return found
