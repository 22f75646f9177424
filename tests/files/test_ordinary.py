"""Each case of data/ordinary/expected.json, as `hetnet solve` answers it."""

import json
from pathlib import Path

import numpy as np
import pytest

from hetnet_agents.cli import main
from hetnet_gym.files import load_network

FOLDER = Path(__file__).parent / "data" / "ordinary"
CASES = json.loads((FOLDER / "expected.json").read_text())

pytestmark = pytest.mark.filterwarnings("default")


@pytest.fixture
def solve(capsys, monkeypatch, tmp_path):
    """A function from arguments to the network, or None if it is refused, and standard error."""
    monkeypatch.chdir(FOLDER)

    def solve(*args):
        saved = tmp_path / "network.npz"
        status = main(["solve", *args, "--agent", "nearest", "--save-network", str(saved)])
        assert status in (0, 2)
        return None if status else load_network(saved), capsys.readouterr().err

    return solve


@pytest.mark.parametrize("case", CASES, ids=lambda case: " ".join(case["args"]))
def test_a_case(solve, case):
    if case["args"][1] in ("masts.gpkg", "masts_shapefile.zip"):
        pytest.importorskip("pyogrio")
    network, errors = solve(*case["args"])
    for key in case.keys() & {"refused", "warns_or_refuses", "notice"}:
        assert case[key] in errors.replace(case["args"][-1] + ":", "")
    if "refused" in case:
        assert network is None
        assert errors.count("\n") == 1
    if "same_as" in case:
        twin, _ = solve(*case["same_as"])
        for name, value in vars(twin).items():
            if isinstance(value, np.ndarray):
                np.testing.assert_allclose(getattr(network, name), value, rtol=1e-9, err_msg=name)
            else:
                assert getattr(network, name) == value


def test_the_seed_picks_the_draw(solve):
    from scipy.io import loadmat

    stack = ("--gains", "draws.mat", "--axes", "sample,cell,user", "--seed")
    np.testing.assert_array_equal(solve(*stack, "7")[0].gain, loadmat("draws.mat")["G"][7])
    assert "past its last sample, 199" in solve(*stack, "200")[1]
