"""From an environment's arguments to its batch of episodes."""

import difflib
from dataclasses import fields
from typing import Any

import numpy as np

from hetnet_gym._checks import one_of, unknown_name
from hetnet_gym.envs.batch import Batch
from hetnet_gym.envs.rounds import Rounds
from hetnet_gym.model.network import Network
from hetnet_gym.scenarios import Scenario, ScenarioLike
from hetnet_gym.scenarios.catalogue import scenario_or_default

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
        if "rounds" in arguments:
            raise ValueError("rounds does not apply to Online-v0: its episodes end at horizon")
        source = _source(scenario, arguments, own + changes)
        return Online(source, size, dynamics, **settings)
    settings |= {"choose": "both", "sequential": False, "rounds": None}
    settings |= _take(arguments, ("choose", "sequential", "rounds"))
    source = _source(scenario, arguments, ("rounds",), settings["choose"] == "cell")
    return Rounds(source, size, **settings)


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
    overrides: dict[str, Any],
    own: tuple[str, ...],
    pairing_only: bool = False,
) -> Scenario | Network:
    try:
        if isinstance(scenario, Network):
            for name in overrides:
                raise ValueError(f"unknown setting {name!r}: a fixed Network takes no overrides")
            return scenario
        return scenario_or_default(scenario, overrides, pairing_only)
    except ValueError as error:
        # The scenario cannot suggest the environment's own arguments.
        for name in overrides:
            unknown = f"unknown setting {name!r}" in str(error)
            if unknown and difflib.get_close_matches(name, _COMMON + own, cutoff=0.75):
                raise unknown_name("argument", name, _COMMON + own) from None
        raise
