"""Sectors and wrap-around on maps."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.collections import LineCollection

from hetnet_gym import Network, evaluate, make_network
from hetnet_gym.plots import plot_network


def test_a_sector_is_a_wedge_that_opens_where_it_faces():
    cell_xy = [(0, 0), (0, 0), (50, 0)]
    network = Network(np.ones((3, 1)), 1, [1] * 3, [1], cell_xy=cell_xy, user_xy=[(9, 9)])
    ax = plot_network(replace(network, azimuth_deg=[90, 200, np.nan])).axes[0]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["cell", "sector", "user"]
    (sectors,) = (c for c in ax.collections if np.array_equal(c.get_offsets(), cell_xy[:2]))
    for path, azimuth in zip(sectors.get_paths(), np.radians([90, 200]), strict=True):
        ahead = np.array([np.sin(azimuth), np.cos(azimuth)])
        assert path.contains_point(ahead / 2)
        assert not path.contains_point(-ahead / 2)


@pytest.mark.parametrize("wraps", [True, False])
@pytest.mark.parametrize(
    ("name", "spacing"), [("3gpp-uma", 500), ("3gpp-urban", 200), ("3gpp-hetnet", 500)]
)
def test_a_link_goes_to_the_nearest_image_only_under_wrap_around(name, spacing, wraps):
    network = make_network(name, 0, wrap_around=wraps, n_users=100)
    cell = np.arange(100) % network.n_cells
    figure = plot_network(network, evaluate(network, cell, [0] * 100, np.zeros(100)))
    (links,) = (c for c in figure.axes[0].collections if isinstance(c, LineCollection))
    lines = np.array([path.vertices[[0, 1, -2, -1]] for path in links.get_paths()])
    assert np.array_equal(lines[:, 0], network.cell_xy[cell])
    assert np.array_equal(lines[:, -1], network.user_xy)
    np.testing.assert_allclose(lines[:, 1] - lines[:, 0], lines[:, 3] - lines[:, 2], atol=1e-6)
    n_sites = len(np.unique(network.cell_xy[np.array(network.tier) == "macro"], axis=0))
    longest = np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1).max()
    assert (longest <= spacing * (n_sites / 3) ** 0.5) == wraps
