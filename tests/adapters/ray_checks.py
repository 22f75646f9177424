"""The tests that start Ray. Only `test_ray.py` runs them, in a network namespace."""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from hetnet_agents import Comparison, compare
from hetnet_agents.adapters.ray_cluster import ray_backend

assert [name for _, name in socket.if_nameindex() if name != "lo"] == [], "run test_ray.py"
assert (
    os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == os.environ["RAY_USAGE_STATS_ENABLED"] == "0"
)
assert Path("~/ray_bootstrap_config.yaml").expanduser().exists()

import ray  # noqa: E402
from ray.cluster_utils import Cluster  # noqa: E402

EXAMPLE = Path(__file__).parents[2] / "examples" / "rllib.py"


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True)


def output(*arguments):
    result = python(*arguments)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def address():
    """The address of a cluster of two nodes, with one core each."""
    # `ray start` joins no second node under these settings; Cluster is Ray's way to test locally.
    cluster = Cluster()
    cluster.add_node(num_cpus=1, include_dashboard=False)
    cluster.add_node(num_cpus=1)
    yield cluster.address
    cluster.shutdown()


def test_a_comparison_runs_on_both_nodes(address, tmp_path):
    class Witness:
        def allocate(self, network):
            """Fail with the node's name, once both nodes are at work."""
            node = ray.get_runtime_context().get_node_id()
            (tmp_path / node).touch()
            deadline = time.monotonic() + 60
            while len(os.listdir(tmp_path)) < 2 and time.monotonic() < deadline:
                time.sleep(0.05)
            raise RuntimeError(node)

    ticks = []
    with ray_backend(address):
        spread = compare(
            ["random", Witness()], networks=4, jobs=-1, progress=lambda: ticks.append(1)
        )
        nodes = {f"RuntimeError: {node['NodeID']}" for node in ray.nodes()}
    assert not ray.is_initialized()
    assert len(nodes) == 2
    assert set(spread.failures("Witness").values()) == nodes
    assert len(ticks) == 4
    np.testing.assert_equal(spread.values("random"), compare("random", networks=4).values("random"))


def test_the_command_gives_the_same_results_as_without_ray(address, tmp_path):
    command = "-m", "hetnet_agents", "compare", "--networks=30", "--json"
    saved = tmp_path / "spread.json"
    saved.write_text(output(*command, "--ray", address))
    spread, here = Comparison.load(saved), compare(networks=30)
    for agent in here.results:
        np.testing.assert_equal(spread.values(agent), here.values(agent))


def test_an_address_where_nothing_listens_is_refused_in_one_line():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        result = python("-m", "hetnet_agents", "compare", "--ray", address)
    assert result.returncode == 2
    (line,) = result.stderr.splitlines()
    assert address in line


def test_the_rllib_example_trains_on_both_nodes(address):
    printed = output(EXAMPLE, "--address", address, "--steps", "4000")
    assert "2 runners on 2 nodes" in printed
    assert "4000 steps: mean return -0." in printed
    assert "rllib_ppo" in printed
    assert "failed" not in printed
