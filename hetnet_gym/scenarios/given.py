"""One's own networks as a task: a list, a folder of saved ones, or a stack of gains."""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hetnet_gym._checks import as_array, real_array
from hetnet_gym.model.network import Network, given_fields
from hetnet_gym.model.tables import Floats
from hetnet_gym.scenarios.catalogue import SCENARIOS, is_layout, make_scenario, scenario_or_default
from hetnet_gym.scenarios.demand import DEMAND_RANGE
from hetnet_gym.scenarios.draw import make_network

# The overrides that go to `read_gain_stack`, beside `decimal` and `encoding`.
GAIN_OPTIONS = ("axes", "db", "loss", "transpose", "variable", "header", "index")
_STACKS = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".csv", ".xlsx")


class GainStack:
    """Networks around draws of gains. Number i has all else as a scenario gives it for seed i.

    The scenario is by default that of a layout of macro cells.
    """

    def __init__(self, gains: object, scenario: Any = None, **overrides: Any) -> None:
        stack = as_array("a stack of gains", gains, "iuf", "real numbers")
        if stack.ndim not in (3, 4) or not stack.size:
            raise ValueError(
                "a stack of gains must have the shape (samples, cells, users) or "
                f"(samples, cells, users, subchannels), not {stack.shape}"
            )
        self.gains = real_array("gains", stack, stack.shape)
        for name, size in zip(("n_cells", "n_users", "n_channels"), stack.shape[1:], strict=False):
            if overrides.setdefault(name, size) != size:
                raise ValueError(f"{name} is {overrides[name]}, but the gains have {size}")
        if scenario is None and not is_layout(overrides):
            scenario = make_scenario("3gpp-hetnet", tier="macro", demand_range=DEMAND_RANGE)
        # So the drawn gains are 1, times any shadowing or fading that was asked for.
        self.scenario = scenario_or_default(scenario, overrides | {"propagation": _ones})
        self._placed = "cells" in overrides, "users" in overrides

    def __len__(self) -> int:
        return len(self.gains)

    def __getitem__(self, index: int) -> Network:
        return self.around(self.gains[index], index)

    def around(self, gain: Floats, seed: int) -> Network:
        drawn = make_network(self.scenario, seed)
        product = np.atleast_3d(gain) * np.atleast_3d(drawn.gain)
        return replace(
            drawn,
            gain=product if 3 in (gain.ndim, drawn.gain.ndim) else product[..., 0],
            cell_xy=drawn.cell_xy if self._placed[0] else None,
            user_xy=drawn.user_xy if self._placed[1] else None,
        )


def _ones(cell_xy: Floats, user_xy: Floats, tier: object) -> Floats:
    return np.ones((len(cell_xy), len(user_xy)))


@dataclass(frozen=True, eq=False)
class GivenNetworks:
    """Some `members` of a collection of networks. A seed picks one, by its remainder."""

    name: str
    networks: Sequence[Network] | GainStack
    members: range
    files: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.members)

    def __getitem__(self, index: int) -> Network:
        return self.networks[self.members[index]]

    def pick(self, seed: int) -> Network:
        return self[seed % len(self)]

    def check_one_size(self) -> None:
        first = self[0]
        for index in range(0 if isinstance(self.networks, GainStack) else len(self)):
            if (self[index].gain.shape, self[index].n_channels) != (
                first.gain.shape,
                first.n_channels,
            ):
                raise ValueError(
                    f"an environment's networks must be of one size, but {self.label(index)} is "
                    f"{self[index]!r} and {self.label(0)} is {first!r}"
                )

    def label(self, index: int) -> str:
        member = self.members[index]
        return self.files[member] if self.files else f"network {member}"

    def split(self, most: int = 100) -> tuple["GivenNetworks", "GivenNetworks"]:
        """Those for training, and the last fifth for validation: at least 2, and at `most` that."""
        if len(self) < 3:
            raise ValueError(
                f"keeping some for validation takes 3 networks or more, not {len(self)}"
            )
        cut = len(self) - min(max(len(self) // 5, 2), most)
        return replace(self, members=self.members[:cut]), replace(self, members=self.members[cut:])

    def describe(self) -> dict[str, Any]:
        """Its name, which networks it has, and a digest of them, as JSON can hold those."""
        digest = hashlib.sha256()
        stack = self.networks if isinstance(self.networks, GainStack) else None
        if stack is not None:
            digest.update(stack.gains[self.members.start : self.members.stop].tobytes())
        for index in range(len(self) if stack is None else 1):
            for value in given_fields(self[index]).values():
                digest.update(
                    value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
                )
        which = f"{self.label(0)} to {self.label(-1)}"
        return {"name": self.name, "networks": which, "networks_sha256": digest.hexdigest()}


def is_given(scenario: object) -> bool:
    """Whether `scenario` holds or names networks, and is no recipe for them."""
    if isinstance(scenario, str | os.PathLike):
        is_folder = scenario not in ("", *SCENARIOS) and os.path.isdir(scenario)
        return is_folder or Path(scenario).suffix.lower() in _STACKS
    return isinstance(scenario, Network | GivenNetworks | GainStack | np.ndarray | Sequence)


def given_networks(given: Any, overrides: Mapping[str, Any]) -> GivenNetworks:
    """The networks of a value that `is_given`. Only a stack of gains takes `overrides`."""
    name, settings = "given", dict(overrides)
    files: tuple[str, ...] = ()
    if isinstance(given, str | os.PathLike) and not Path(given).is_dir():
        from hetnet_gym.files import read_gain_stack

        name, given = Path(given).stem, read_gain_stack(given, **take_gain_options(settings))
    if isinstance(given, np.ndarray):
        given = GainStack(given, **settings)
    elif settings:
        raise ValueError(
            f"{', '.join(settings)} cannot be set on a given Network: it takes no overrides"
        )
    if isinstance(given, GivenNetworks):
        return given
    if isinstance(given, str | os.PathLike):
        name, (files, given) = Path(given).resolve().name, _read_folder(Path(given))
    networks = [given] if isinstance(given, Network) else given
    if not isinstance(networks, GainStack):
        networks = tuple(networks)
        if not networks or not all(isinstance(network, Network) for network in networks):
            raise ValueError("a list given as scenario must hold Networks, and at least one")
    return GivenNetworks(name, networks, range(len(networks)), files)


def take_gain_options(overrides: dict[str, Any]) -> dict[str, Any]:
    """Remove the options of a gain file from `overrides`, but for those that a layout shares."""
    options = {name: overrides.pop(name) for name in GAIN_OPTIONS if name in overrides}
    for name in overrides.keys() & {"decimal", "encoding"}:
        options[name] = overrides[name] if is_layout(overrides) else overrides.pop(name)
    return options


def _read_folder(folder: Path) -> tuple[tuple[str, ...], list[Network]]:
    """The names and the networks of its .npz files, with numbers in their natural order."""
    from hetnet_gym.files import load_network

    def natural(path: Path) -> list[str]:
        return [
            part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)
        ]

    found = {}
    for path in sorted(folder.glob("[!.]*.[nN][pP][zZ]"), key=natural):
        try:
            found[path.name] = load_network(path)
        except ValueError as error:
            if "it holds a hetnet-gym allocation" not in str(error):
                raise
    if not found:
        raise ValueError(f"the folder {folder} holds no saved network, in a file that ends in .npz")
    return tuple(found), list(found.values())
