"""From an environment's arguments to its engine."""

import difflib
import os
from collections.abc import Collection
from dataclasses import fields
from typing import Any, cast

from hetnet_gym._checks import one_of, unknown_name
from hetnet_gym.envs.actions import Actions, Choices
from hetnet_gym.envs.engine import Engine, Source, SourceLike, check_course, example
from hetnet_gym.envs.levels import Powers, Priorities
from hetnet_gym.envs.online import Online
from hetnet_gym.envs.rounds import Rounds
from hetnet_gym.envs.scheduling import Scheduling
from hetnet_gym.model.network import Network
from hetnet_gym.scenarios import Dynamics, Scenario
from hetnet_gym.scenarios.catalogue import SETTINGS, scenario_or_default
from hetnet_gym.scenarios.given import GAIN_OPTIONS, given_networks, is_given
from hetnet_gym.scenarios.settings import between
from hetnet_gym.scenarios.sites import layout_arguments

_ENGINE = ("solver", "baseline", "threads", "features")
_ACTIONS = ("choose", "power_range_db")
_ROUNDS = ("sequential", "rounds")
_WORLD = ("horizon", *(field.name for field in fields(Dynamics)))
_TRAFFIC = ("traffic", "load")
_CHOOSE = ("cell", "channel", "both", "power", "channel+power")
# Where each argument applies that is no setting of a scenario.
APPLIES_TO = {
    **dict.fromkeys(("scenario", "render_mode", *_ENGINE), "the environments"),
    **dict.fromkeys(_ROUNDS, "the static ids; an online episode ends at its horizon"),
    **dict.fromkeys(_WORLD, "hetnet/Online-v0 and parallel_env, and of hetnet/Scheduling-v0"),
    **dict.fromkeys(("handover_cost", "choose"), "hetnet/Online-v0 and parallel_env"),
    **dict.fromkeys(_TRAFFIC, "hetnet/Scheduling-v0"),
    "power_range_db": "the environments whose action is power",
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
    scheduling: bool = False,
    **arguments: Any,
) -> Engine:
    """The engine behind an environment. `arguments` that it does not take override the scenario."""
    shared = _take(arguments, _ENGINE)
    if scheduling:
        own = _take(arguments, (*_WORLD, *_TRAFFIC))
        recipe = cast(Scenario, make_source(scenario, arguments, moves=True))
        priorities = Priorities(*_sizes(recipe), cells=False, channels=False, sequential=False)
        shared.setdefault("solver", "fast")
        return Engine(recipe, size, Scheduling(recipe, size, **own), priorities, **shared)
    chosen = _take(arguments, _ACTIONS)
    if online:
        own = _take(arguments, (*_WORLD, "handover_cost"))
        recipe = cast(Scenario, make_source(scenario, arguments, moves=True))
        everything = "cell" if recipe.n_channels is None else "both"
        choose = chosen.pop("choose", None) or everything
        one_of("choose", choose, (everything, "power", "channel+power"))
        actions = _actions(recipe, False, choose, **chosen)
        return Engine(recipe, size, Online(recipe, size, **own), actions, **shared)
    sequential, rounds = arguments.pop("sequential", False), arguments.pop("rounds", None)
    source = make_source(scenario, arguments, chosen.get("choose") == "cell")
    actions = _actions(example(source), sequential, **chosen)
    usual = 10 if actions.sets_powers else 2 if sequential else 3
    return Engine(source, size, Rounds(usual if rounds is None else rounds), actions, **shared)


def _actions(
    like: Scenario | Network, sequential: bool, choose: str = "both", power_range_db: object = None
) -> Actions:
    channels = one_of("choose", choose, _CHOOSE) not in ("cell", "power")
    if channels and like.n_channels is None:
        raise ValueError(
            "this environment chooses subchannels, but the scenario is CDMA and has none: "
            f"set n_channels, or use a {'Power' if 'power' in choose else 'Pairing'} environment"
        )
    if "power" not in choose:
        if power_range_db is not None:
            raise _not_a_setting("power_range_db")
        return Choices(*_sizes(like), choose != "channel", channels, sequential)
    if sequential:
        raise ValueError("powers are set for all users at once, so sequential does not apply")
    range_db = None if power_range_db is None else between("power_range_db", power_range_db, 1, 300)
    return Powers(*_sizes(like), False, channels, False, range_db)


def _sizes(like: Scenario | Network) -> tuple[int, int, int, bool]:
    return like.n_cells, like.n_users, like.n_channels or 1, like.n_channels is not None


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
