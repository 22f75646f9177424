import io

import matplotlib.image
import pytest

from hetnet_agents import compare, compare_online
from hetnet_agents.learning.curve import Point, plot_curves
from hetnet_gym import make_network
from hetnet_gym.plots import plot_network


@pytest.mark.parametrize(
    "draw",
    [
        lambda: plot_network(make_network("paper-ofdma", 0)),
        lambda: compare("nearest", networks=2).plot(),
        lambda: compare_online("stay", episodes=2, horizon=2).plot(),
        lambda: plot_curves({"run": [Point(0, 0, -1, 1, 2, 2), Point(5, 1, 0, 2, 1, 2)]}, "title"),
    ],
)
def test_a_figure_at_the_end_of_a_cell_shows_as_a_picture(draw):
    formatters = pytest.importorskip("IPython.core.formatters")
    shown, _ = formatters.DisplayFormatter().format(draw())
    assert matplotlib.image.imread(io.BytesIO(shown["image/png"])).std() > 0.05
