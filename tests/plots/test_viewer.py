import copy
import os
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from hetnet_gym import Network, evaluate
from hetnet_gym.plots.viewer import Viewer

NETWORK = Network(
    np.ones((2, 2)),
    1.0,
    [5.0, 5.0],
    [2.0, 2.0],
    n_channels=2,
    cell_xy=[[20, 50], [80, 50]],
    user_xy=[[5, 5], [95, 95]],
)
SCRIPT = """
import sys
from hetnet_gym import Network
from hetnet_gym.plots.viewer import Viewer
network = Network([[1.0]], 1, [1], [1])
"""


def frame(viewer, network=NETWORK, cell=(0, 1), channel=(0, 1), power=(1, 1), title="title"):
    return viewer.render(network, evaluate(network, cell, channel, power), title)


def run(script, *launcher):
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND")
    environment = {name: value for name, value in os.environ.items() if name not in hidden}
    command = [*launcher, sys.executable, "-c", SCRIPT + script]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def test_every_frame_has_one_even_size():
    viewer = Viewer("rgb_array")
    wide = replace(NETWORK, user_xy=[[0, 0], [9000, 0]])
    for image in (frame(viewer), frame(viewer, wide), viewer.render(Network([[1]], 1, [1], [1]))):
        assert (image.shape, image.dtype) == ((720, 800, 3), np.uint8)


def test_a_frame_shows_each_change_and_nothing_of_the_last_one():
    viewer = Viewer("rgb_array")
    first = frame(viewer)
    for change in ({"cell": (1, 1)}, {"channel": (1, 0)}, {"power": (1, 3)}, {"title": "other"}):
        assert (frame(viewer, **change) != first).any()
    np.testing.assert_array_equal(frame(viewer), first)


def test_the_view_holds_still_until_a_user_would_leave_it():
    def axis_labels(user_xy):
        return frame(viewer, replace(NETWORK, user_xy=user_xy))[600:]

    viewer = Viewer("rgb_array")
    first = axis_labels(NETWORK.user_xy)
    np.testing.assert_array_equal(axis_labels([[50, 50], [51, 51]]), first)
    np.testing.assert_array_equal(axis_labels([[0, 100], [100, 0]]), first)
    widened = axis_labels([[50, 50], [300, 50]])
    assert (widened != first).any()
    np.testing.assert_array_equal(axis_labels(NETWORK.user_xy), widened)


def test_a_used_viewer_can_be_copied_and_closed():
    viewer = Viewer("rgb_array")
    first = frame(viewer)
    copies = [copy.deepcopy(viewer), pickle.loads(pickle.dumps(viewer))]
    viewer.close()
    for other in (*copies, viewer):
        np.testing.assert_array_equal(frame(other), first)


def test_a_misspelt_mode_is_refused():
    with pytest.raises(ValueError, match="did you mean 'rgb_array'"):
        Viewer("rgbarray")


@pytest.mark.skipif(sys.platform != "linux", reason="only here can the display be taken away")
def test_without_a_display_arrays_need_no_pyplot_and_a_window_warns_once():
    done = run("""
Viewer("rgb_array").render(network)
print("matplotlib.pyplot" in sys.modules)
import warnings
warnings.simplefilter("always")
viewer = Viewer("human")
print(viewer.render(network), viewer.render(network))
viewer.close()
""")
    assert done.stdout.split() == ["False", "None", "None"]
    assert done.stderr.count("found no display") == 1


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs xvfb-run, for a virtual display")
def test_a_window_opens_shows_the_frame_and_stays_shut_once_closed():
    pytest.importorskip("tkinter")
    script = """
from matplotlib import pyplot
viewer = Viewer("human", fps=100)
viewer.render(network)
figure = pyplot.gcf()
print(figure.canvas.get_tk_widget().winfo_viewable())
print((figure.axes[0].images[0].get_array() == Viewer("rgb_array").render(network)).all())
pyplot.close(figure)
viewer.render(network)
print(len(pyplot.get_fignums()))
viewer.close()
"""
    assert run(script, "xvfb-run", "-a").stdout.split() == ["1", "True", "0"]
