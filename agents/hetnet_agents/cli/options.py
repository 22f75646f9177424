"""The options that the commands share, and the scenario and agents that they describe."""

import functools
import inspect
import tomllib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hetnet_agents.cli.output import say

if TYPE_CHECKING:
    from hetnet_gym import Network, Scenario

JsonOption = Annotated[bool, Option("--json", metavar="", help="Print JSON, and nothing else.")]
EnvOption = Annotated[
    str | None,
    Option("--env", metavar="ID", help="The environment that an --agent PATH was trained on."),
]
JobsOption = Annotated[
    int | None, Option("--jobs", metavar="N", help="Processes to use; -1 is one for each core.")
]
RayOption = Annotated[
    str | None,
    Option("--ray", metavar="ADDRESS", help="Spread the work over a running Ray cluster."),
]
NetworkOption = Annotated[
    Path | None,
    Option(
        "--network",
        metavar="FILE",
        help="A saved network or a folder of them, in place of a scenario.",
    ),
]

# By the name of the setting: its flag, type, placeholder and help.
_SCENARIO_FLAGS: dict[str, tuple[str, Any, str, str]] = {
    "scenario": (
        "--scenario",
        str,
        "NAME|FILE",
        "paper-ofdma (the default), paper-cdma, paper-backhaul, 3gpp-hetnet, 3gpp-urban, "
        "3gpp-uma, 3gpp-umi, links-gaussian, links-cellular, "
        "a TOML file, or a folder of saved networks.",
    ),
    "n_channels": ("--channels", str, "K", "The number of subchannels; none is CDMA."),
    "solver": ("--solver", str, "NAME", "native, fast or ecos. By default fast on large networks."),
    "settings": ("--set", list[str], "NAME=VALUE", "Any setting, such as n_users=50. Repeatable."),
}
_LAYOUT_FLAGS: dict[str, tuple[str, Any, str, str]] = {
    "cells": ("--cells", str, "FILE", "Cell sites: CSV, xlsx, JSON, KML, GIS or .mat."),
    "users": ("--users", str, "FILE", "Users; by default they are drawn from the seed."),
    "trace": ("--trace", str, "FILE", "Users who move: id, time and position, or SUMO's output."),
    "span": ("--span", str, "FROM,TO", "A part of the trace, in seconds or as dates."),
    "trace_columns": ("--trace-columns", str, "ROLE=COLUMN,...", "What the trace's columns hold."),
    "trace_sheet": ("--trace-sheet", str, "NAME", "The trace's sheet."),
    "around": ("--around", str, "LAT,LON", "Keep only what lies near this point."),
    "radius_m": ("--radius", float, "METRES", "How near, for --around."),
    "columns": ("--columns", str, "ROLE=COLUMN,...", "What the cells' columns hold: lat=N,lon=E."),
    "user_columns": ("--user-columns", str, "ROLE=COLUMN,...", "The same for the users."),
    "sheet": ("--sheet", str, "NAME", "The cells' sheet, layer or array."),
    "user_sheet": ("--user-sheet", str, "NAME", "The users' sheet."),
    "crs": ("--crs", str, "CODE", "The coordinate system of x and y, such as EPSG:25833."),
    "decimal": ("--decimal", str, "MARK", "The decimal mark, a point or a comma."),
    "encoding": ("--encoding", str, "NAME", "The code page of a file that is not Unicode."),
    "skip_unplaced": ("--skip-unplaced", bool, "", "Leave out rows without a position."),
    "antennas": ("--antennas", bool, "", "Read the cells' azimuths and heights too."),
}
_GAIN_FLAGS: dict[str, tuple[str, Any, str, str]] = {
    "gains": ("--gains", Path, "FILE", "Cells by users: .npy, .npz, .mat, xlsx or CSV."),
    "db": ("--db", bool, "", "The values are in dB."),
    "loss": ("--loss/--no-loss", bool, "", "Whether values in dB are path losses."),
    "transpose": ("--transpose", bool, "", "Rows are users."),
    "axes": ("--axes", str, "AXIS,...", "The array's axes, of sample, cell, user and channel."),
    "variable": ("--variable", str, "NAME", "Which array, struct field (s.H), sheet or column."),
    "header": ("--header/--no-header", bool, "", "Whether the first row holds labels."),
    "index": ("--index/--no-index", bool, "", "Whether the first column does."),
}


@dataclass(frozen=True)
class GainChoice:
    """`--gains`, and the other flags as keyword arguments of `read_gains`."""

    path: Path
    options: dict[str, Any]


@dataclass(frozen=True)
class ScenarioChoice:
    """`--scenario`, and the other flags as keyword arguments of `make_scenario`."""

    name: str | None
    overrides: dict[str, Any]
    solver: str | None

    def solver_for(self, like: "Scenario | Network") -> str:
        """`--solver`, or else the one that suits networks of this size."""
        from hetnet_gym.toolkit import SOLVERS, is_crowded, one_of

        if self.solver is not None:
            return one_of("solver", self.solver, SOLVERS)
        if not is_crowded(like.n_users, like.n_channels):
            return "native"
        say("using --solver fast, for so many users on each subchannel; --solver native takes long")
        return "fast"

    def refuse_beside(self, flag: str) -> None:
        """Raise if anything was chosen, since `flag` would have it ignored."""
        if self.name is not None or self.overrides:
            given = "--scenario" if self.name is not None else next(iter(self.overrides))
            raise ValueError(f"{flag} holds a whole network, so {given} cannot go with it")


def with_scenario_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the scenario's and layout files' flags, as its first argument."""
    flags = _SCENARIO_FLAGS | _LAYOUT_FLAGS

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in flags}
        scenario, overrides = given.pop("scenario"), parse_settings(given.pop("settings") or ())
        for name in overrides.keys() & {"scenario", "seed"}:
            raise ValueError(f"the {name} is chosen with --{name}, not with --set")
        for name, value in given.items():
            if value is not None and value is not False:
                if name in overrides:
                    raise ValueError(f"{name} is set twice, by {flags[name][0]} and by --set")
                overrides[name] = _value(value) if name == "n_channels" else value
        for name in ("cells", "users"):
            refuse_count(f"--{name}", given[name], f"--set n_{name}=")
        if scenario and Path(scenario).suffix.lower() != ".toml" and Path(scenario).is_file():
            raise ValueError(
                f"--scenario takes a name, a TOML file or a folder; for sites, --cells {scenario}, "
                "and for gains, --gains"
            )
        solver = overrides.pop("solver", None)
        command(ScenarioChoice(scenario, overrides, solver), **arguments)

    parameters = list(inspect.signature(command).parameters.values())[1:]
    parameters += _parameters(_SCENARIO_FLAGS, "Scenario")
    return _signed(wrapper, parameters + _parameters(_LAYOUT_FLAGS, "Layout files"))


def with_gain_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command `--gains` and its flags, as its keyword argument `gains`, or None."""

    @functools.wraps(command)
    def wrapper(*first: Any, **arguments: Any) -> None:
        given = {name: value for name in _GAIN_FLAGS if (value := arguments.pop(name)) is not None}
        path = given.pop("gains", None)
        if path is None and given:
            raise ValueError(f"--{next(iter(given))} goes with --gains")
        command(*first, gains=None if path is None else GainChoice(path, given), **arguments)

    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "gains"]
    return _signed(wrapper, parameters + _parameters(_GAIN_FLAGS, "Gain matrices"))


def _parameters(flags: dict[str, tuple[str, Any, str, str]], panel: str) -> list[inspect.Parameter]:
    parameters = []
    for name, (flag, kind, placeholder, text) in flags.items():
        option = Option(flag, metavar=placeholder, help=text, rich_help_panel=panel)
        annotation: Any = Annotated[kind | None, option]
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))
    return parameters


def _signed(
    wrapper: Callable[..., None], parameters: list[inspect.Parameter]
) -> Callable[..., None]:
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def refuse_count(flag: str, value: object, instead: str) -> None:
    """Raise if a flag that takes a file was given a number, for which there is another."""
    if str(value).isdecimal() and not Path(str(value)).exists():
        raise ValueError(f"{flag} takes a file; for a number, use {instead}{value}")


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """NAME=VALUE pairs. A value is read as in TOML, or is `none`, or else is plain text."""
    parsed: dict[str, Any] = {}
    for setting in settings:
        name, equals, text = setting.partition("=")
        name = name.strip().replace("-", "_")
        if not (name and equals):
            raise ValueError(f"a setting is written NAME=VALUE, not {setting!r}")
        if name in parsed:
            raise ValueError(f"{name} is set twice")
        parsed[name] = _value(text)
    return parsed


@contextmanager
def workers(jobs: int | None, ray: str | None) -> Iterator[int]:
    """Join any cluster, and give the number of processes that `--jobs` and `--ray` ask for."""
    if ray is None:
        yield 1 if jobs is None else jobs
        return
    from hetnet_agents.adapters.ray_cluster import ray_backend

    with ray_backend(ray):
        yield -1 if jobs is None else jobs


def _value(text: str) -> Any:
    words = {"none": None, "null": None, "true": True, "false": False}
    if text.lower() in words:
        return words[text.lower()]
    for read in (int, float, _toml):
        with suppress(ValueError):
            return read(text)
    return text


def _toml(text: str) -> Any:
    # The brackets let a list go without its own, which shells like to expand.
    values = tomllib.loads(f"values = [{text}]")["values"]
    return values if len(values) > 1 else values[0] if values else text
