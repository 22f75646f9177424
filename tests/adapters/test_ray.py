"""Ray contacts outside addresses by default, so it runs only where it has been told not to, and
cannot: `ray_checks.py` is run in namespaces of its own, with loopback as the only network."""

import os
import shutil
import subprocess
import sys
import tempfile
from importlib import metadata, util
from pathlib import Path

import pytest

from hetnet_agents.adapters.ray_cluster import ray_backend

# Before raising this, read Ray's source to see that SETTINGS still stop every contact.
READ_VERSION = "2.61.0"
SETTINGS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Even with statistics off, a head node from `ray start` reports that they are off.
    "RAY_USAGE_STATS_REPORT_URL": "",
    # Take loopback as the node's address, without opening a socket towards a public DNS server.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}
# When the first process of the PID namespace ends, so does every process that Ray left.
UNSHARE = ["unshare", "--map-root-user", "--net", "--pid", "--mount-proc", "--kill-child"]
ISOLATED = [*UNSHARE, "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]


@pytest.mark.skipif(util.find_spec("ray") is None, reason='needs the extra "ray"')
def test_on_a_cluster_of_two_nodes():
    if metadata.version("ray") != READ_VERSION:
        pytest.skip(f"the settings that keep Ray offline were checked for {READ_VERSION} only")
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("cannot make a network namespace with unshare and ip")
    with tempfile.TemporaryDirectory(dir="/tmp") as home:  # short, to hold Unix sockets
        # Without this file, Ray asks cloud metadata addresses which provider it is on.
        Path(home, "ray_bootstrap_config.yaml").write_text("max_workers: 0\n")
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("RAY_")}
        env = inherited | SETTINGS | {"HOME": home, "RAY_TMPDIR": home}
        checks = Path(__file__).with_name("ray_checks.py")
        command = [*ISOLATED, sys.executable, "-m", "pytest", "-xq", "-pno:cacheprovider", checks]
        assert subprocess.run(command, env=env, timeout=600).returncode == 0


@pytest.mark.parametrize("address", ["", "local", "head", "head:port", "ray://head:1", None])
def test_a_malformed_address(address, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(ValueError, match="HOST:PORT"), ray_backend(address):
        pass


def test_without_ray_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(ValueError, match='extra "ray"'), ray_backend("auto"):
        pass
