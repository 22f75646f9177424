"""From an environment's arguments to its engine."""

import difflib
from collections.abc import Collection
from dataclasses import fields
from typing import Any

from hetnet_gym._checks import unknown_name
from hetnet_gym.envs.engine import Engine, Source
from hetnet_gym.envs.online import Online
from hetnet_gym.envs.rounds import Rounds
from hetnet_gym.model.network import Network
from hetnet_gym.scenarios import Dynamics, ScenarioLike
from hetnet_gym.scenarios.catalogue import SETTINGS, scenario_or_default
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
}


class UnexpectedArgument(ValueError, TypeError):
    """Libraries try arguments of their own, and drop one after a TypeError in Python's words."""


def make_engine(
    size: int,
    scenario: ScenarioLike | Network | None = None,
    *,
    online: bool = False,
    **arguments: Any,
) -> Engine:
    """The engine behind an environment. `arguments` that it does not take override the scenario."""
    shared, own = _take(arguments, _ENGINE), _take(arguments, _ONLINE if online else _ROUNDS)
    if online:
        source = make_source(scenario, arguments)
        choose = "cell" if source.n_channels is None else "both"
        return Engine(source, size, Online(**own), choose, **shared)
    choose, sequential = own.get("choose", "both"), own.get("sequential", False)
    rounds = (2 if sequential else 3) if own.get("rounds") is None else own["rounds"]
    source = make_source(scenario, arguments, choose == "cell")
    return Engine(source, size, Rounds(rounds), choose, sequential, **shared)


def make_source(
    scenario: ScenarioLike | Network | None, overrides: dict[str, Any], pairing_only: bool = False
) -> Source:
    """What networks come from. An override that is no setting is told where it belongs."""
    for name in overrides:
        if name not in SETTINGS and name not in layout_arguments():
            raise _not_a_setting(name)
    if not isinstance(scenario, Network):
        return scenario_or_default(scenario, overrides, pairing_only)
    for name in overrides:
        raise ValueError(f"{name} cannot be set on a given Network, which takes no overrides")
    return scenario


def _not_a_setting(name: str) -> ValueError:
    if name in APPLIES_TO:
        return ValueError(f"{name} does not apply here: it is an argument of {APPLIES_TO[name]}")
    known = {*APPLIES_TO, *SETTINGS, *layout_arguments()}
    if not difflib.get_close_matches(name.lower(), known):
        return UnexpectedArgument(f"unexpected keyword argument {name!r}: it is no known setting")
    return unknown_name("argument", name, known)


def _take(arguments: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: arguments.pop(name) for name in names if name in arguments}
