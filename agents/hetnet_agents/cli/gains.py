"""A network around a gain matrix from a file."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetnet_agents.cli.options import GainChoice, ScenarioChoice
from hetnet_agents.cli.output import say
from hetnet_gym import Network, make_network
from hetnet_gym.files import read_gains
from hetnet_gym.scenarios import is_layout, make_scenario
from hetnet_gym.toolkit import DEMAND_RANGE

_SHARED_FLAGS = ("decimal", "encoding")  # with layout files


def network_of_gains(gains: GainChoice, choice: ScenarioChoice, seed: int) -> Network:
    """The network of the file's gains; of a stack, the draw with the seed's number."""
    gain = read_gains(gains.path, sample=seed, **reading_options(gains, choice))
    network = network_around(gain, choice, seed)
    say_what_is_beside(network)
    return network


def reading_options(gains: GainChoice, choice: ScenarioChoice) -> dict[str, Any]:
    """The keyword arguments of `read_gains` and `read_gain_stack`."""
    return gains.options | {k: v for k, v in choice.overrides.items() if k in _SHARED_FLAGS}


def network_around(gain: NDArray[np.float64], choice: ScenarioChoice, seed: int) -> Network:
    """These gains, with all else from the scenario, or as for a layout of macro cells."""
    overrides = dict(choice.overrides)
    if not is_layout(overrides):
        overrides = {name: value for name, value in overrides.items() if name not in _SHARED_FLAGS}
    for name, size in zip(("n_cells", "n_users", "n_channels"), gain.shape, strict=False):
        if overrides.setdefault(name, size) != size:
            raise ValueError(f"{name} is {overrides[name]}, but --gains has {size}")

    # So the drawn gains are 1, times any shadowing or fading that was asked for.
    overrides["propagation"] = lambda *_: np.ones(gain.shape[:2])
    if choice.name is None and not is_layout(overrides):
        macro_cells = make_scenario("3gpp-hetnet", tier="macro", demand_range=DEMAND_RANGE)
        drawn = make_network(macro_cells, seed, **overrides)
    else:
        drawn = make_network(replace(choice, overrides=overrides).build(), seed)
    product = np.atleast_3d(gain) * np.atleast_3d(drawn.gain)
    return replace(
        drawn,
        gain=product if 3 in (gain.ndim, drawn.gain.ndim) else product[..., 0],
        cell_xy=drawn.cell_xy if "cells" in overrides else None,
        user_xy=drawn.user_xy if "users" in overrides else None,
    )


def say_what_is_beside(network: Network) -> None:
    say(
        f"beside the gains: noise={network.noise:.3g}, max_power={_span(network.max_power)}, "
        f"demand={_span(network.demand)}; --set changes each"
    )


def _span(values: Any) -> str:
    low, high = values.min(), values.max()
    return f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
