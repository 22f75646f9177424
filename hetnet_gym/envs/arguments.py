"""From an environment's arguments to its batch of episodes."""

import difflib
from dataclasses import fields
from typing import Any

import numpy as np

from hetnet_gym._checks import one_of, unknown_name
from hetnet_gym.envs.batch import Batch
from hetnet_gym.envs.rounds import Rounds
from hetnet_gym.model.network import Network
from hetnet_gym.scenarios import Scenario, ScenarioLike, is_layout, layout_scenario, make_scenario

RENDER_MODES = ("human", "rgb_array")
METADATA: dict[str, Any] = {"render_modes": list(RENDER_MODES), "render_fps": 4}
_COMMON = ("scenario", "solver", "baseline", "render_mode", "threads", "autoreset_mode", "reward")


def make_batch(
    size: int,
    scenario: ScenarioLike | Network | None = None,
    *,
    online: bool = False,
    solver: str = "native",
    baseline: str | None = "sortinghat",
    threads: int = 1,
    **arguments: Any,
) -> Batch:
    """The batch behind an environment. `arguments` that it does not take override the scenario."""
    settings: dict[str, Any] = {"solver": solver, "baseline": baseline, "threads": threads}
    if online:
        from hetnet_gym.envs.online import Online
        from hetnet_gym.scenarios.world import Dynamics

        own, changes = ("horizon", "handover_cost"), tuple(field.name for field in fields(Dynamics))
        settings |= _take(arguments, own)
        dynamics = Dynamics(**_take(arguments, changes))
        source = _source(scenario, "paper-ofdma", arguments, own + changes)
        return Online(source, size, dynamics, **settings)
    settings |= {"choose": "both", "sequential": False, "rounds": None}
    settings |= _take(arguments, ("choose", "sequential", "rounds"))
    default = "paper-cdma" if settings["choose"] == "cell" else "paper-ofdma"
    return Rounds(_source(scenario, default, arguments, ("rounds",)), size, **settings)


def checked_render_mode(mode: str | None) -> str | None:
    return None if mode is None else one_of("render_mode", mode, RENDER_MODES)


def network_option(batch: Batch, options: dict[str, Any] | None) -> Network | None:
    """The network that `reset`'s options ask for, if any."""
    for name in options or ():
        one_of("reset option", name, ["network"])
    network: Network | None = options.get("network") if options else None
    if network is not None:
        batch.check_network(network)
    return network


def draw_seed(rng: np.random.Generator) -> int:
    """The seed of an unseeded reset: under 2**40, where the test networks begin."""
    return int(rng.random() * 2**40)


def _take(arguments: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: arguments.pop(name) for name in names if name in arguments}


def _source(
    scenario: ScenarioLike | Network | None,
    default: str,
    overrides: dict[str, Any],
    own: tuple[str, ...],
) -> Scenario | Network:
    try:
        if isinstance(scenario, Network):
            for name in overrides:
                raise ValueError(f"unknown setting {name!r}: a fixed Network takes no overrides")
            return scenario
        if scenario is None and is_layout(overrides):
            return layout_scenario(**overrides)
        return make_scenario(default if scenario is None else scenario, **overrides)
    except ValueError as error:
        # The scenario cannot suggest the environment's own arguments.
        for name in overrides:
            unknown = f"unknown setting {name!r}" in str(error)
            if unknown and difflib.get_close_matches(name, _COMMON + own, cutoff=0.75):
                raise unknown_name("argument", name, _COMMON + own) from None
        raise
