"""The picture of a comparison."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from hetnet_gym.toolkit.drawing import GREY, line_style, plain, styled

if TYPE_CHECKING:
    from hetnet_agents.evaluation.result import Comparison


def row_names(summary: dict[str, dict[str, float]]) -> list[str]:
    return [
        plain(agent, 28) + (f" ({row['failures']} failed)" if row["failures"] else "")
        for agent, row in summary.items()
    ]


def plot_comparison(comparison: "Comparison") -> Figure:
    summary = comparison.summary()
    names = row_names(summary)
    with styled():
        figure = Figure(figsize=(12, max(3.6, 1.5 + 0.32 * len(names))), layout="constrained")
        bars, intervals, shares = figure.subplots(1, 3, width_ratios=(1, 1, 1.15))
        lines = []
        for i, (agent, row) in enumerate(summary.items()):
            style = line_style(i)
            colour = style["color"]
            if np.isfinite(row["throughput"]):
                bars.bar_label(bars.barh(i, row["throughput"], 0.6, color=colour), fmt=" {:.1f}")
            intervals.plot([row["difference_low"], row["difference_high"]], [i, i], "|-", c=colour)
            intervals.plot(row["difference"], i, "o", color=colour, markersize=4)
            met = 100 * np.sort(comparison.demand_met(agent))
            below = np.linspace(0, 100, len(met) + 1)
            lines += shares.step(np.concatenate([[0], met]), below, where="post", **style)

        rows = {"ylim": (len(names) - 0.5, -0.5), "yticks": range(len(names))}
        bars.set(xlabel="mean throughput (bit/s/Hz)", xmargin=0.15, **rows)
        bars.set_yticklabels(names)
        intervals.set(
            xlabel="objective minus SortingHat's, 95% interval\n(lower is better)", **rows
        )
        intervals.tick_params(labelleft=False)
        intervals.axvline(0, color=GREY, linewidth=1, zorder=0)
        intervals.grid(axis="y")
        shares.set(xlabel="demand met (%)", ylabel="users with at most that (%)", ylim=(0, 100))
        shares.grid()
        legend = shares.legend(lines, ["-"] * len(lines), loc="upper left", bbox_to_anchor=(1, 1))
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(name)
        figure.suptitle(plain(comparison.title()))
    return figure
