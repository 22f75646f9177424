"""Compiled code in other processes: workers, read-only installs, and its cache."""

import multiprocessing
import os
import subprocess
import sys

import gymnasium
import numpy as np
import pytest

from hetnet_gym import make_network, sortinghat


def run(source, folder, **environment):
    result = subprocess.run(
        [sys.executable, "-c", source],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_workers_after_threads_have_run(method):
    threaded = gymnasium.make_vec("hetnet/Joint-v0", 2, threads=2)
    expected, _ = threaded.reset(seed=0)
    workers = gymnasium.make_vec(
        "hetnet/Joint-v0", 2, vectorization_mode="async", vector_kwargs={"context": method}
    )
    np.testing.assert_array_equal(workers.reset(seed=0)[0]["slack"], expected["slack"])
    workers.close()
    with multiprocessing.get_context(method).Pool(1) as pool:
        found, _ = pool.apply_async(threaded.reset, kwds={"seed": 0}).get(timeout=120)
    np.testing.assert_array_equal(found["slack"], expected["slack"])


def test_beside_pytorch():
    torch = pytest.importorskip("torch")
    before = torch.get_num_threads()
    env = gymnasium.make_vec("hetnet/Joint-v0", 2, threads=2)
    _, info = env.reset(seed=0)
    assert torch.get_num_threads() == before
    assert info["expert_objective"][0] == sortinghat(make_network("paper-ofdma", 0)).objective


def test_a_step_loads_nothing_heavy(tmp_path):
    source = """
import sys, gymnasium
env = gymnasium.make("hetnet_gym:hetnet/JointSequential-v0")
env.reset(seed=0)
env.step(0)
print(sorted({"cvxpy", "torch", "matplotlib", "pyproj", "hetnet_agents"} & set(sys.modules)))
"""
    assert run(source, tmp_path) == "[]"


def test_it_compiles_where_no_cache_can_be_written(tmp_path):
    # Permissions do not bind root, so this makes the one call by which Numba tests a folder fail.
    source = """
import tempfile
def refuse(*arguments, **options):
    raise PermissionError("read-only")
tempfile.TemporaryFile = refuse
from hetnet_gym import Network, evaluate
from hetnet_gym.model.rates import score_powers
allocation = evaluate(Network([[3]], 1, [1], [9]), [0], None, [1])
print(allocation.throughput, score_powers.stats.cache_path)
"""
    assert run(source, tmp_path) == "2.0 None"


def test_the_cache_notices_a_change_in_an_imported_subroutine(tmp_path):
    inner = "from hetnet_gym._jit import subroutine\n@subroutine\ndef value():\n    return {}\n"
    (tmp_path / "outer.py").write_text(
        "from hetnet_gym._jit import kernel\nfrom inner import value\n"
        "@kernel\ndef call():\n    return value()\n"
    )
    source = "from outer import call; print(call(), len(call.stats.cache_hits))"
    outputs = []
    for value in (1, 1, 22):
        (tmp_path / "inner.py").write_text(inner.format(value))
        outputs.append(run(source, tmp_path))
    assert outputs == ["1 0", "1 1", "22 0"]
