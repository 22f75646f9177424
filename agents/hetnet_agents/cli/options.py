"""The options that the commands share, and the scenario that they describe."""

import tomllib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from hetnet_gym.scenarios import Scenario

DEFAULT_SCENARIO = "paper-ofdma"
PANEL = "Scenario"


def _option(name: str, metavar: str, text: str) -> Any:
    return Option(name, metavar=metavar, help=text, rich_help_panel=PANEL, show_default=False)


ScenarioOption = Annotated[
    str | None,
    _option(
        "--scenario",
        "NAME|FILE",
        "paper-ofdma (the default), paper-cdma, paper-backhaul, 3gpp-hetnet, 3gpp-urban, "
        "or a TOML file.",
    ),
]
CellsOption = Annotated[
    Path | None, _option("--cells", "FILE", "Cell sites: CSV, TSV, GeoJSON or xlsx.")
]
UsersOption = Annotated[
    Path | None, _option("--users", "FILE", "Users' positions; drawn from the seed otherwise.")
]
AroundOption = Annotated[
    str | None, _option("--around", "LAT,LON", "Keep only the sites near this point.")
]
RadiusOption = Annotated[float | None, _option("--radius", "METRES", "How near, for --around.")]
ChannelsOption = Annotated[int | None, _option("--channels", "K", "The number of subchannels.")]
SetOption = Annotated[
    list[str] | None,
    _option(
        "--set",
        "NAME=VALUE",
        "Any setting of the scenario or the file readers, such as n_users=50. Repeatable.",
    ),
]
JsonOption = Annotated[bool, Option("--json", help="Print JSON, and nothing else.")]


def parse_settings(settings: Iterable[str] | None) -> dict[str, Any]:
    """NAME=VALUE pairs. A value is read as in TOML, or is `none`, or else is plain text."""
    parsed: dict[str, Any] = {}
    for setting in settings or ():
        name, equals, text = setting.partition("=")
        name = name.strip().replace("-", "_")
        if not (name and equals):
            raise ValueError(f"a setting is written NAME=VALUE, not {setting!r}")
        if name in parsed:
            raise ValueError(f"{name} is set twice")
        parsed[name] = _value(text)
    return parsed


def scenario_overrides(
    cells: Path | None = None,
    users: Path | None = None,
    around: str | None = None,
    radius: float | None = None,
    channels: int | None = None,
    settings: list[str] | None = None,
) -> dict[str, Any]:
    """The options that were given, as keyword arguments of `make_scenario` that JSON can hold."""
    overrides = parse_settings(settings)
    for flag, name, value in (
        ("--cells", "cells", None if cells is None else str(cells)),
        ("--users", "users", None if users is None else str(users)),
        ("--around", "around", None if around is None else _point(around)),
        ("--radius", "radius_m", radius),
        ("--channels", "n_channels", channels),
    ):
        if value is not None:
            if name in overrides:
                raise ValueError(f"{name} is set twice, by {flag} and by --set")
            overrides[name] = value
    return overrides


def build_scenario(
    scenario: str | None, overrides: dict[str, Any], default: str = DEFAULT_SCENARIO
) -> "Scenario":
    """`--scenario` with its overrides; without it, the recipe for a layout file, or `default`."""
    from hetnet_gym.scenarios import layout_scenario, make_scenario

    if scenario is None and "cells" in overrides:
        return layout_scenario(**overrides)
    return make_scenario(default if scenario is None else scenario, **overrides)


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


def _point(text: str) -> tuple[float, float]:
    try:
        latitude, longitude = map(float, text.split(","))
    except ValueError:
        raise ValueError(
            f"--around takes LAT,LON in degrees, such as 52.52,13.40, not {text!r}"
        ) from None
    return latitude, longitude
