"""What a map's shapes and colours mean, and the keys that say so."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import Ints
from hetnet_gym.plots.style import GREY, INK, PALETTE, plain

# Slack goes from light to dark, so that it reads in grey; hue is left to the subchannels.
SLACK = LinearSegmentedColormap.from_list("slack", ["#ffffff", "#fbc9a8", "#c9302c", "#40000d"])
CELL_COLOUR, IDLE_COLOUR = "#16324f", "#a9b7c6"
CHANNEL_COLOURS = (*PALETTE[:6], "#332288", "#999933", "#882255", "#777777")

# Each tier's marker, and its width beside the others'.
SHAPES = {"macro": ("^", 1.3), "micro": ("s", 0.88), "pico": ("D", 0.78), "femto": ("v", 0.88)}
SPARE_SHAPES = (("P", 1.1), ("*", 1.45), ("p", 1.1), ("X", 1.1), ("<", 1.0), (">", 1.0))
MAX_TIERS = 8
_SECTOR_DEG = 80


class Tier(NamedTuple):
    name: str
    marker: str | Path
    width: float
    cells: Ints


def wedge(azimuth_deg: float) -> Path:
    """A sector's marker, of radius 1, with its tip at the site."""
    start = 90 - azimuth_deg % 360 - _SECTOR_DEG / 2
    return Path.wedge(start, start + _SECTOR_DEG)


def tiers(network: Network) -> list[Tier]:
    """The other cells by tier, and then any sectors."""
    azimuth = network.azimuth_deg
    is_sector = np.zeros(network.n_cells, np.bool_) if azimuth is None else ~np.isnan(azimuth)
    found = _by_tier(network.tier or [""] * network.n_cells, np.flatnonzero(~is_sector))
    if is_sector.any():
        centred = wedge(0).transformed(Affine2D().translate(0, -0.5))
        found.append(Tier("sector", centred, 1.3, np.flatnonzero(is_sector)))
    return found


def _by_tier(names: Sequence[str], cells: Ints) -> list[Tier]:
    """The usual tiers, then a user's own from the most common; past MAX_TIERS, "other"."""
    members: dict[str, list[int]] = {}
    for i in cells.tolist():
        members.setdefault(names[i], []).append(i)
    found = [
        Tier(f"{name} cell", *shape, np.array(members.pop(name)))
        for name, shape in SHAPES.items()
        if name in members
    ]
    taken = {tier.marker for tier in found}
    free = [shape for shape in (*SHAPES.values(), *SPARE_SHAPES) if shape[0] not in taken]
    own = sorted(members.items(), key=lambda item: -len(item[1]))
    room = MAX_TIERS - len(found)
    if len(own) > room:
        own[room - 1 :] = [("other", [i for _, some in own[room - 1 :] for i in some])]
    return found + [
        Tier(name or "cell", *shape, np.array(some))
        for (name, some), shape in zip(own, free, strict=False)
    ]


def channel_colours(n_channels: int | None) -> Colormap:
    """A colour map to be called with subchannel numbers."""
    if n_channels is None:
        return ListedColormap([GREY])
    if n_channels <= len(CHANNEL_COLOURS):
        return ListedColormap(CHANNEL_COLOURS[:n_channels])
    return ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, n_channels)))


def add_legend(ax: Axes, shown: Sequence[Tier], solved: bool) -> None:
    """Name the shapes, in a row below the map."""
    handles = [
        Line2D([], [], ls="", marker=tier.marker, ms=9 * tier.width, mew=0, color=CELL_COLOUR)
        for tier in shown
    ]
    handles.append(Line2D([], [], ls="", marker="o", ms=9, mfc="white", mec=INK, mew=0.8))
    names = [*(plain(tier.name, 18) for tier in shown), "user"]
    if solved:
        handles.append(Line2D([], [], ls=":", lw=1.3, color=INK))
        handles.append(Line2D([], [], ls="", marker=shown[0].marker, ms=9, color=IDLE_COLOUR))
        names += ["no rate", "idle"]
    legend = ax.legend(
        handles,
        ["-"] * len(names),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=3.6,
        ncols=len(names) if sum(len(name) + 5 for name in names) <= 80 else 4,
        handlelength=1.3,
        handletextpad=0.4,
        columnspacing=1.0,
    )
    # Set afterwards, since Matplotlib hides a label that starts with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)


def add_colour_bars(ax: Axes, n_channels: int | None) -> None:
    """Explain slack and, in OFDMA, the subchannels, to the right of the map."""
    ax.figure.colorbar(
        ScalarMappable(Normalize(0, 100), SLACK),
        cax=ax.inset_axes((1.03, 0.54 if n_channels else 0.2, 0.03, 0.46 if n_channels else 0.6)),
        label="slack (% of demand)",
        ticks=[0, 25, 50, 75, 100],
    )
    if n_channels:
        bar = ax.figure.colorbar(
            ScalarMappable(Normalize(-0.5, n_channels - 0.5), channel_colours(n_channels)),
            cax=ax.inset_axes((1.03, 0, 0.03, 0.46)),
            label="subchannel",
            ticks=MaxNLocator(10, integer=True, min_n_ticks=1),
        )
        bar.ax.tick_params(length=0)
