"""An agent's result on the suite, and its file."""

import json
import math
import os
import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from hetnet_agents.benchmark.suite import SUITE, TASKS, case_scores
from hetnet_agents.evaluation.saving import strict_json
from hetnet_agents.evaluation.statistics import paired_interval
from hetnet_agents.evaluation.tables import Column, Table
from hetnet_gym import __version__
from hetnet_gym.toolkit import check_target, number, one_of, write_text

FORMAT, FORMAT_VERSION = "hetnet-gym benchmark result", 1
TRACKS = ("measured", "guided", "solver")  # each allows all that those before it do
MOST_BYTES = 20_000_000  # a result with every task has under a tenth of that
_UNREADABLE = (OSError, ValueError, TypeError, AttributeError, RecursionError, OverflowError)


@dataclass(frozen=True)
class TaskResult:
    """An agent's result on one task."""

    score: float  # 0 is the task's plain agent, and 100 the best known
    interval: tuple[float, float]  # 95%, by a bootstrap over the cases
    objective: float  # the mean objective, or cost of a step
    seconds: float  # the agent's mean time for a case
    solutions: Sequence[Mapping[str, Any]] = field(repr=False)  # allocations, or actions

    @classmethod
    def of(cls, task: str, cases: Sequence[tuple[float, float, Any]]) -> "TaskResult":
        """From each case's objective, seconds and solution."""
        objectives, seconds, solutions = zip(*cases, strict=True)
        scores, count = case_scores(task, objectives), len(cases)
        means = math.fsum(objectives) / count, math.fsum(seconds) / count
        return cls(float(scores.mean()), paired_interval(scores), *means, list(solutions))


def _versions() -> dict[str, str]:
    found = {"hetnet-gym": __version__, "python": platform.python_version()}
    for name in ("numpy", "numba", "gymnasium", "torch"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def _hardware() -> dict[str, Any]:
    name = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next(line for line in lines if line.startswith("model name")).partition(": ")[2]
    config: Any = np.show_config(mode="dicts")
    return {
        "processor": name,
        "instructions": config.get("SIMD Extensions", {}).get("found", []),
        "cores": os.cpu_count(),
        "system": " ".join([platform.system(), *platform.libc_ver()]).strip(),
    }


@dataclass(frozen=True)
class Result:
    """An agent's scores, with the solutions that they follow from. `print` it for the table."""

    agent: str
    track: str
    tasks: Mapping[str, TaskResult]
    settings: Mapping[str, Any] = field(default_factory=dict)  # of the run, such as its seed
    unfinished: Sequence[str] = ()  # the tasks that an interrupted run has yet to play
    versions: Mapping[str, str] = field(default_factory=_versions)
    hardware: Mapping[str, Any] = field(default_factory=_hardware)
    suite: str = SUITE

    def table(self) -> Table:
        columns = [
            Column("task", "task"),
            Column("score", "score\n[95% interval]", "z.1f", interval=True),
            Column("objective", "objective", ".3f"),
            Column("time_ms", "time for a\ncase (ms)", ",.2f"),
        ]
        rows = [
            dict(zip(columns[1].keys, (one.score, *one.interval), strict=True))
            | {"task": task, "objective": one.objective, "time_ms": 1e3 * one.seconds}
            for task, one in self.tasks.items()
        ]
        notes = ["0 is the task's plain agent, and 100 the best known."]
        notes += [f"Unfinished: {', '.join(self.unfinished)}."] * bool(self.unfinished)
        return Table(columns, rows, f"{self.agent}: suite {self.suite}, track {self.track}", notes)

    def to_json(self) -> str:
        tasks = {name: vars(one) for name, one in self.tasks.items()}
        record = {key: value for key, value in vars(self).items() if key != "tasks"}
        heading = {"format": FORMAT, "format_version": FORMAT_VERSION}
        return strict_json(heading | record | {"tasks": tasks})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result file, which is JSON."""
        write_text(check_target(path, [".json"]), self.to_json() + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        """Read a result file as it is. `verify` checks its scores too."""
        try:
            if Path(path).stat().st_size > MOST_BYTES:
                raise ValueError("it is far too large to be a result")
            try:
                data = json.loads(Path(path).read_bytes())
            except (ValueError, RecursionError) as error:
                raise ValueError(f"it is damaged, or is not JSON ({error})") from None
            return cls._read(data)
        except (*_UNREADABLE, KeyError) as error:
            cause = f"it is damaged: it has no {error}" if isinstance(error, KeyError) else error
            cause = getattr(error, "strerror", cause)
            raise ValueError(f"cannot read {path}: {cause!s:.300}") from None

    @classmethod
    def _read(cls, data: Any) -> "Result":
        if not isinstance(data, dict) or data.get("format") != FORMAT:
            raise ValueError("it is not a benchmark result")
        if data["format_version"] != FORMAT_VERSION:
            raise ValueError(f"its format version is {data['format_version']!r}, not 1")
        if data["suite"] != SUITE:
            raise ValueError(f"it is for the suite {data['suite']!r}, and this package has {SUITE}")
        kinds = dict.fromkeys(("tasks", "settings", "versions", "hardware"), dict)
        for key, kind in (kinds | {"agent": str, "unfinished": list}).items():
            _require(key, data[key], kind)
        tasks = {}
        for name, one in data["tasks"].items():
            _require(one_of("task", name, TASKS), one, dict)
            _require(f"{name}: solutions", one["solutions"], list)
            if not isinstance(one["interval"], list) or len(one["interval"]) != 2:
                raise ValueError(f"it is damaged: the interval of {name} is not two numbers")
            low, high = (number(f"{name}: interval", end, signed=True) for end in one["interval"])
            score, objective, seconds = (
                number(f"{name}: {key}", one[key], signed=key != "seconds")
                for key in ("score", "objective", "seconds")
            )
            tasks[name] = TaskResult(score, (low, high), objective, seconds, one["solutions"])
        unfinished = [one_of("task", name, TASKS) for name in data["unfinished"]]
        track = one_of("track", data["track"], TRACKS)
        others = data["settings"], tuple(unfinished), data["versions"], data["hardware"]
        return cls(data["agent"], track, tasks, *others)

    def __str__(self) -> str:
        return self.table().to_text().rstrip()


def made_here(result: Result) -> bool:
    """Whether it says that it was computed as this installation computes."""
    versions = _versions().items()
    same = all(result.versions.get(name) == one for name, one in versions if name != "torch")
    return same and result.hardware == _hardware()


def _require(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise ValueError(f"it is damaged: {name} is no {kind.__name__}")
