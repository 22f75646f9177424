"""A network around a gain matrix from a file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hetnet_agents.cli.options import ScenarioChoice
from hetnet_agents.cli.output import say
from hetnet_gym import Network, make_network
from hetnet_gym.files import read_gains
from hetnet_gym.scenarios import is_layout, make_scenario
from hetnet_gym.toolkit import DEMAND_RANGE


def network_of_gains(path: Path, choice: ScenarioChoice, seed: int, **options: Any) -> Network:
    """The file's gains, with all else from the scenario, or as for a layout of macro cells."""
    overrides = dict(choice.overrides)
    for name in overrides.keys() & {"decimal", "encoding"}:
        options[name] = overrides[name] if is_layout(overrides) else overrides.pop(name)
    gain = read_gains(path, **options)
    for name, size in zip(("n_cells", "n_users", "n_channels"), gain.shape, strict=False):
        if overrides.setdefault(name, size) != size:
            raise ValueError(f"{name} is {overrides[name]}, but {path} has {size}")

    # So the drawn gains are 1, times any shadowing or fading that was asked for.
    overrides["propagation"] = lambda *_: np.ones(gain.shape[:2])
    if choice.name is None and not is_layout(overrides):
        macro_cells = make_scenario("3gpp-hetnet", tier="macro", demand_range=DEMAND_RANGE)
        drawn = make_network(macro_cells, seed, **overrides)
    else:
        drawn = make_network(replace(choice, overrides=overrides).build(), seed)
    product = np.atleast_3d(gain) * np.atleast_3d(drawn.gain)
    network = replace(
        drawn,
        gain=product if 3 in (gain.ndim, drawn.gain.ndim) else product[..., 0],
        cell_xy=drawn.cell_xy if "cells" in overrides else None,
        user_xy=drawn.user_xy if "users" in overrides else None,
    )
    say(
        f"beside the gains: noise={network.noise:.3g}, max_power={_span(network.max_power)}, "
        f"demand={_span(network.demand)}; --set changes each"
    )
    return network


def _span(values: Any) -> str:
    low, high = values.min(), values.max()
    return f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
