"""The picture of an online comparison."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from hetnet_agents.evaluation.plot import row_names
from hetnet_gym.toolkit.drawing import GREY, line_style, plain, styled

if TYPE_CHECKING:
    from hetnet_agents.evaluation.online import OnlineComparison


def plot_online_comparison(comparison: "OnlineComparison") -> Figure:
    summary = comparison.summary()
    with styled():
        figure = Figure(figsize=(11, max(3.0, 1.4 + 0.32 * len(summary))), layout="constrained")
        returns, throughput, handovers = figure.subplots(1, 3, sharey=True, width_ratios=(3, 2, 2))
        for i, row in enumerate(summary.values()):
            if np.isnan(row["return"]):
                continue
            colour = line_style(i)["color"]
            error = np.abs(
                [[row["return_low"] - row["return"]], [row["return_high"] - row["return"]]]
            )
            for ax, key, form, interval in (
                (returns, "return", "{:+z.2f}", error),
                (throughput, "throughput", "{:.1f}", None),
                (handovers, "handovers", "{:.2f}", None),
            ):
                bar = ax.barh(i, row[key], 0.6, color=colour, xerr=interval)
                ax.bar_label(bar, fmt=form, padding=3)
                ax.set_xmargin(0.18)
        returns.use_sticky_edges = False
        returns.axvline(0, color=GREY, linewidth=1, zorder=0)
        returns.set_yticks(range(len(summary)), row_names(summary))
        returns.set(xlabel="return, with its 95% interval", ylim=(len(summary) - 0.5, -0.5))
        throughput.set_xlabel("mean throughput (bit/s/Hz)")
        handovers.set_xlabel("handovers in a step")
        figure.suptitle(plain(comparison.title()))
    return figure
