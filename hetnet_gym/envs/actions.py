"""What an action means: its space, its mask, and applying it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from hetnet_gym._checks import as_array, one_of, require_shape
from hetnet_gym._jit import kernel
from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import Bools, Ints, Records, Tables
from hetnet_gym.scenarios import Scenario
from hetnet_gym.solvers.assignments import assign_plainly


@dataclass(frozen=True)
class Actions:
    """A user's choice is `cell * channel_choices + channel`, over whichever of them is chosen."""

    n_cells: int
    n_users: int
    n_channels: int  # 1 in CDMA
    ofdma: bool
    cells: bool  # whether the agent chooses cells
    channels: bool
    sequential: bool

    @classmethod
    def of(cls, source: Scenario | Network, choose: str, sequential: bool) -> "Actions":
        one_of("choose", choose, ("cell", "channel", "both"))
        if choose != "cell" and source.n_channels is None:
            raise ValueError(
                "this environment chooses subchannels, but the scenario is CDMA and has none: "
                "set n_channels, or use a Pairing environment"
            )
        sizes = (
            source.n_cells,
            source.n_users,
            source.n_channels or 1,
            source.n_channels is not None,
        )
        return cls(*sizes, choose != "channel", choose != "cell", sequential)

    @property
    def n_choices(self) -> int:
        return (self.n_cells if self.cells else 1) * (self.n_channels if self.channels else 1)

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.sequential else (self.n_users,)

    def space(self) -> spaces.Space[Any]:
        if self.sequential:
            return spaces.Discrete(self.n_choices)
        return spaces.MultiDiscrete([self.n_choices] * self.n_users)

    def checked(self, action: object, batch: tuple[int, ...] = ()) -> Ints:
        """One action, or a batch of them, as a (B, users that act) array."""
        array = as_array("action", action, "iu", "integers")
        require_shape("action", array, batch + self.shape)
        choices = array.astype(np.int64, order="C").reshape(batch[0] if batch else 1, -1)
        if choices.view(np.uint64).max() >= self.n_choices:  # a negative choice views as huge
            bad = array[(array < 0) | (array >= self.n_choices)].flat[0]
            raise ValueError(f"action must lie in 0 to {self.n_choices - 1}, but holds {bad}")
        return choices

    def start(self, tables: Tables, links: Records, rows: Ints) -> None:
        """What the agent chooses starts at the strongest cells and round-robin subchannels."""
        channels = self.channels or not self.ofdma
        assign_plainly(tables.gain, tables.allowed, links, rows, self.cells, channels)

    def apply(self, choices: Ints, allowed: Bools, links: Records, episodes: Records) -> None:
        _apply(choices, allowed, links, episodes, self.cells, self.channels)

    def encode(self, cell: Any, channel: Any) -> Any:
        """The choices that give these cells and subchannels."""
        if self.cells and self.channels:
            return cell * self.n_channels + channel
        return cell if self.cells else channel

    def masks(self, allowed: Bools, links: Records) -> Bools:
        """(B, users * choices) from (B, M, K) `allowed` and the (B, users) links of who acts."""
        rows = np.arange(len(links))[:, None]
        if self.cells and self.channels:
            return np.tile(allowed.reshape(len(links), -1), links.shape[1])
        mask = allowed[rows, :, links["channel"]] if self.cells else allowed[rows, links["cell"]]
        return mask.reshape(len(links), -1)


@kernel
def _apply(
    choices: Ints, allowed: Bools, links: Records, episodes: Records, cells: bool, channels: bool
) -> None:
    """Apply (B, 1) choices to each episode's acting user, or (B, N) choices to all users.

    A masked choice leaves its user as it was, and marks the episode's action as invalid.
    """
    per_cell = allowed.shape[2] if channels else 1
    for b in range(len(choices)):
        episode = episodes[b]
        episode.invalid_action = False
        for a in range(choices.shape[1]):
            link = links[b, episode.user if choices.shape[1] == 1 else a]
            cell = choices[b, a] // per_cell if cells else link.cell
            channel = choices[b, a] % per_cell if channels else link.channel
            if allowed[b, cell, channel]:
                link.cell, link.channel = cell, channel
                link.due |= choices.shape[1] == 1
            else:
                episode.invalid_action = True
