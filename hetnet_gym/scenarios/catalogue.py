"""The named scenarios, and changing their settings."""

import math
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hetnet_gym._checks import one_of, unknown_name
from hetnet_gym.scenarios.calibration import UmaScenario, UmiScenario
from hetnet_gym.scenarios.cells import Cells, checked_sectors
from hetnet_gym.scenarios.demand import DEMAND_RANGE, TRAFFIC_MIX
from hetnet_gym.scenarios.links import CellularLinks, GaussianLinks
from hetnet_gym.scenarios.physical import HetNetScenario, UrbanScenario
from hetnet_gym.scenarios.scenario import ALTERNATIVES, Scenario
from hetnet_gym.scenarios.scenario_file import read_scenario_file
from hetnet_gym.scenarios.settings import require_tiers, tier_pattern
from hetnet_gym.scenarios.sites import Sites, announce_own_tiers, layout_arguments, read_sites

ScenarioLike: TypeAlias = str | os.PathLike[str] | Scenario

_PAPER = {"demand_range": DEMAND_RANGE}
_RECIPES: dict[str, tuple[type[Scenario], dict[str, Any]]] = {
    "paper-cdma": (Scenario, _PAPER),
    "paper-backhaul": (Scenario, _PAPER | {"noise": 0.005, "backhaul": {"macro": 4, "micro": 4}}),
    "paper-ofdma": (Scenario, _PAPER | {"noise": 0.005, "n_channels": 5}),
    "3gpp-hetnet": (HetNetScenario, {"traffic_mix": TRAFFIC_MIX}),
    "3gpp-urban": (UrbanScenario, {"traffic_mix": TRAFFIC_MIX}),
    "3gpp-uma": (UmaScenario, {"traffic_mix": TRAFFIC_MIX}),
    "3gpp-umi": (UmiScenario, {"traffic_mix": TRAFFIC_MIX}),
    "links-gaussian": (GaussianLinks, {}),
    "links-cellular": (CellularLinks, {}),
}
SCENARIOS = tuple(_RECIPES)
# Every kind's settings, but for those that go to `read_layout`.
SETTINGS = {f.name for kind, _ in _RECIPES.values() for f in fields(kind)} - {"name", "sites"}

USERS_PER_CELL = 3
MOST_DRAWN_USERS = 1_000
# Values that ask for nothing. Where one is the default too, a description leaves it out.
_OFF = {"sectors": 1, "wrap_around": False}
_BY_TIER = (
    "max_power",
    "max_power_dbm",
    "backhaul",
    "backhaul_mbps",
    "allowed_channels",
    "antenna_gain_dbi",
    "shadowing_db",
)


def make_scenario(scenario: ScenarioLike, **overrides: Any) -> Scenario:
    """A scenario with some settings changed. Everything is checked, and files are read, here.

    Args:
        scenario: A name such as "paper-ofdma", a Scenario, or the path of a TOML file.
        overrides: Settings, which docs/scenarios.md lists. One that is misspelt, or that would
            have no effect on this scenario, is an error.
    """
    if isinstance(scenario, Scenario):
        base = scenario
    elif isinstance(scenario, os.PathLike) or (
        isinstance(scenario, str) and scenario.lower().endswith(".toml")
    ):
        return _from_file(scenario, overrides)
    elif isinstance(scenario, str):
        base = _named(one_of("scenario", scenario, SCENARIOS))
    else:
        raise ValueError(
            f"scenario must be a name, a Scenario or a TOML file, not {type(scenario).__name__}"
        )
    return _override(base, overrides) if overrides else base


def layout_scenario(
    cells: str | os.PathLike[str], users: str | os.PathLike[str] | None = None, **overrides: Any
) -> Scenario:
    """The default recipe for layout files: TR 36.814 on 10 subchannels.

    Cells without a tier are macro cells. Users (three a cell, at most 1,000) and demands (1 to 4
    bit/s/Hz) that the files do not give are drawn from the seed.
    """
    if cells is None:
        raise ValueError("cells must be the path of a layout file, not None")
    base = HetNetScenario(name="layout", demand_range=DEMAND_RANGE)
    return _override(base, {"cells": cells, "users": users, **overrides})


def is_layout(overrides: Mapping[str, Any]) -> bool:
    """Whether the overrides name a layout file. With no scenario named, `layout_scenario` holds."""
    return overrides.get("cells") is not None


def scenario_or_default(
    scenario: ScenarioLike | None, overrides: Mapping[str, Any], pairing_only: bool = False
) -> Scenario:
    """With none named: a layout file's recipe, or else the default for what the agent chooses."""
    if scenario is None and is_layout(overrides):
        return layout_scenario(**overrides)
    default = "paper-cdma" if pairing_only else "paper-ofdma"
    return make_scenario(default if scenario is None else scenario, **overrides)


def describe(scenario: ScenarioLike) -> dict[str, Any]:
    """The name and the settings in force, as JSON can hold them. Unlimited is None.

    A function is given by its name, and a layout by its files and a digest of what they hold.
    """
    recipe = make_scenario(scenario)
    unused = recipe.parts.unused
    record = {"name": recipe.name}
    for name in _settings(type(recipe)):
        value = getattr(recipe, name)
        is_off = name in _OFF and _OFF[name] == value == getattr(type(recipe), name)
        if name not in unused and not is_off and (value is not None or name == "n_channels"):
            record[name] = value
    if recipe.sites is not None:
        record |= {**recipe.sites.source, "layout_sha256": recipe.sites.digest}
    return {name: _plain(value) for name, value in record.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if callable(value):
        named = value if hasattr(value, "__qualname__") else type(value)
        return f"{named.__module__}.{named.__qualname__}"
    return None if value == math.inf else value


@cache
def _named(name: str) -> Scenario:
    recipe, settings = _RECIPES[name]
    return recipe(name=name, **settings)


def _settings(recipe: type[Scenario]) -> tuple[str, ...]:
    return tuple(field.name for field in fields(recipe) if field.name not in ("name", "sites"))


def _from_file(path: str | os.PathLike[str], overrides: dict[str, Any]) -> Scenario:
    try:
        base, settings = read_scenario_file(path)
        if base is not None:
            base = one_of("scenario", base, SCENARIOS)
        elif not is_layout(settings | overrides):
            raise ValueError(
                f"it needs cells, or a scenario to start from: one of {', '.join(SCENARIOS)}"
            )
        # In one go, so that a layout is read once and through the caller's window.
        settings = _without_alternatives(settings, overrides) | overrides
        result = layout_scenario(**settings) if base is None else _override(_named(base), settings)
    except ValueError as error:
        raise ValueError(f"scenario file {os.fspath(path)}: {error}") from None
    return replace(result, name=Path(path).stem)


def _without_alternatives(settings: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """`settings`, less those that an override says in another way."""
    replaced = {
        name
        for names in ALTERNATIVES
        if any(overrides.get(name) is not None for name in names)
        for name in names
    }
    return {name: value for name, value in settings.items() if name not in replaced}


def _override(base: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    known = _settings(type(base))
    changes = {name: value for name, value in overrides.items() if name in known}
    others = {name: value for name, value in overrides.items() if name not in known}
    settings = {field.name: getattr(base, field.name) for field in fields(base)}
    settings |= dict.fromkeys(settings.keys() - _without_alternatives(settings, changes))
    if others:
        settings |= _layout_settings(base, others)
    settings |= changes
    sites_stay = "n_cells" not in changes and (settings["sites"] or "sectors" in changes)
    if isinstance(base, HetNetScenario) and sites_stay:
        settings["n_cells"] = _count_cells(base, settings)
    scenario = type(base)(**settings)
    unused = scenario.parts.unused
    for name, value in changes.items():
        if name in unused and value is not None and not (name in _OFF and value == _OFF[name]):
            raise ValueError(f"{name} has no effect on this scenario: {unused[name]}")
        if name in scenario.FOLLOWING and value != getattr(scenario, name):
            raise ValueError(f"{name} follows from {scenario.FOLLOWING[name]}")
        if name in _BY_TIER:
            require_tiers(name, value, scenario.parts.cells["tier"])
    return scenario


def _count_cells(base: HetNetScenario, settings: Mapping[str, Any]) -> int:
    """How many cells the sites of the layout, or else those of `base`, have under `settings`."""
    n_rows = int(base.lay_out().row[-1]) + 1
    layout = settings["sites"] and settings["sites"].layout
    cells = Cells.of(n_rows, tier_pattern("tier", settings["tier"]), layout, base.MAIN_TIER)
    return len(cells.in_sectors(checked_sectors("sectors", settings["sectors"])).row)


def _layout_settings(base: Scenario, overrides: dict[str, Any]) -> dict[str, Any]:
    """What changes when layout files are read. `overrides` are not among the base's settings."""
    arguments = layout_arguments()
    for name in overrides:
        if name in arguments:
            continue
        if name in SETTINGS:
            where = ", ".join(key for key, (kind, _) in _RECIPES.items() if name in _settings(kind))
            where = "3GPP scenarios" if name in _settings(HetNetScenario) else where
            raise ValueError(f"{name} does not apply to {base.name}; it is a setting of {where}")
        raise unknown_name(
            "setting", name, {*_settings(type(base)), *arguments} - {*base.parts.unused}
        )
    given = {name: value for name, value in overrides.items() if value is not None}
    if not given:
        return {}
    if "cells" not in given:
        if base.sites is None:
            raise ValueError(f"{next(iter(given))} needs cells, the path of a layout file")
        given = {**base.sites.source, **given}
    sites = read_sites(given)
    announce_own_tiers(sites)
    usual = type(base).n_users if base.sites is None else _usual_users(base.sites)
    was_chosen = base.n_users != usual and sites.layout.user_xy is None
    return {
        "sites": sites,
        "n_cells": len(sites.layout.cell_xy),
        "n_users": base.n_users if was_chosen else _usual_users(sites),
        "tier": "macro" if base.tier == type(base).tier else base.tier,
    }


def _usual_users(sites: Sites) -> int:
    if sites.layout.user_xy is not None:
        return len(sites.layout.user_xy)
    return min(USERS_PER_CELL * len(sites.layout.cell_xy), MOST_DRAWN_USERS)
