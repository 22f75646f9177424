"""From an environment's arguments to its engine."""

import difflib
import os
from collections.abc import Collection
from dataclasses import fields
from typing import Any, cast

from hetnet_gym._checks import unknown_name
from hetnet_gym.envs.engine import Engine, Source, SourceLike, check_course
from hetnet_gym.envs.online import Online
from hetnet_gym.envs.rounds import Rounds
from hetnet_gym.scenarios import Dynamics, Scenario
from hetnet_gym.scenarios.catalogue import SETTINGS, scenario_or_default
from hetnet_gym.scenarios.given import GAIN_OPTIONS, given_networks, is_given
from hetnet_gym.scenarios.sites import layout_arguments

_ENGINE = ("solver", "baseline", "threads")
_ROUNDS = ("choose", "sequential", "rounds")
_ONLINE = ("horizon", "handover_cost", *(field.name for field in fields(Dynamics)))
# Where each argument applies that is no setting of a scenario.
APPLIES_TO = {
    **dict.fromkeys(("scenario", "render_mode", *_ENGINE), "the environments"),
    **dict.fromkeys(_ROUNDS, "the static ids; an online episode ends at its horizon"),
    **dict.fromkeys(_ONLINE, "hetnet/Online-v0 and parallel_env"),
    **dict.fromkeys(("num_envs", "autoreset_mode"), "vector environments, from gymnasium.make_vec"),
    "n_envs": "SB3VecEnv; gymnasium.make_vec takes num_envs",
    "max_episode_steps": "gymnasium.make, gymnasium.make_vec and SB3VecEnv",
    "reward": "parallel_env, the PettingZoo form",
    "seed": "reset",
    **dict.fromkeys(GAIN_OPTIONS, "a scenario that is a file of gains"),
}


class UnexpectedArgument(ValueError, TypeError):
    """Libraries try arguments of their own, and drop one after a TypeError in Python's words."""


def make_engine(
    size: int,
    scenario: SourceLike | None = None,
    *,
    online: bool = False,
    **arguments: Any,
) -> Engine:
    """The engine behind an environment. `arguments` that it does not take override the scenario."""
    shared, own = _take(arguments, _ENGINE), _take(arguments, _ONLINE if online else _ROUNDS)
    if online:
        recipe = cast(Scenario, make_source(scenario, arguments, moves=True))
        choose = "cell" if recipe.n_channels is None else "both"
        return Engine(recipe, size, Online(recipe, size, **own), choose, **shared)
    choose, sequential = own.get("choose", "both"), own.get("sequential", False)
    rounds = (2 if sequential else 3) if own.get("rounds") is None else own["rounds"]
    source = make_source(scenario, arguments, choose == "cell")
    return Engine(source, size, Rounds(rounds), choose, sequential, **shared)


def make_source(
    scenario: SourceLike | None,
    overrides: dict[str, Any],
    pairing_only: bool = False,
    moves: bool = False,
) -> Source:
    """What networks come from. An override that is no setting is told where it belongs."""
    given, source = is_given(scenario), cast(Any, scenario)
    reading = GAIN_OPTIONS if given and isinstance(scenario, str | os.PathLike) else ()
    for name in overrides:
        if name not in (*SETTINGS, *reading) and name not in layout_arguments():
            raise _not_a_setting(name)
    result = (
        given_networks(source, overrides)
        if given
        else scenario_or_default(source, overrides, pairing_only)
    )
    check_course(moves, result)
    return result


def _not_a_setting(name: str) -> ValueError:
    if name in APPLIES_TO:
        return ValueError(f"{name} does not apply here: it is an argument of {APPLIES_TO[name]}")
    known = {*APPLIES_TO, *SETTINGS, *layout_arguments()}
    if not difflib.get_close_matches(name.lower(), known):
        return UnexpectedArgument(f"unexpected keyword argument {name!r}: it is no known setting")
    return unknown_name("argument", name, known)


def _take(arguments: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: arguments.pop(name) for name in names if name in arguments}
