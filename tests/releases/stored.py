"""One small file of each format: how a release writes it, and what reading it gives."""

import contextlib
import shutil
import tempfile
from pathlib import Path

from hetnet_agents import Comparison, OnlineComparison, compare, compare_online, make_online_agent
from hetnet_agents.learning.loading import load_agent
from hetnet_agents.learning.training import train
from hetnet_gym import make_network, make_scenario, sortinghat
from hetnet_gym.files import load_allocation, load_network, save_allocation, save_network
from releases.probes import SMALL, command

SCENARIO = """\
format_version = 1
scenario = "3gpp-urban"
cells = "sites.csv"
n_channels = "none"
backhaul_mbps = { macro = 20 }
"""
SITES = "lat,lon,tier,power_dbm\n52.520,13.400,macro,\n52.521,13.402,pico,24\n"
SIZE = "--set n_cells=4 --set n_users=8"
# Each run is stored after half of its steps.
RUNS = {
    "run": f"train {SIZE} --imitate sortinghat --option imitation_steps=160 --option envs=4 "
    "--option rollout=20 --option batch_size=40 --option width=8 --option checkpoint_steps=160 "
    "--option validation_networks=4",
    "online-run": f"train --env hetnet/Online-v0 {SIZE} --set horizon=5 "
    "--option checkpoint_steps=10 --option validation_episodes=2",
}
STEPS = {"run": 320, "online-run": 10}


def write(folder):
    network = make_network("3gpp-hetnet", 0, **SMALL, backhaul_mbps={"pico": 2})
    save_network(network, folder / "network.npz")
    save_allocation(sortinghat(network), folder / "allocation.npz")
    agents = ["nearest", "optimum", "random-channels"]  # the last fails, in CDMA
    compare(agents, "paper-cdma", 2, **SMALL).save(folder / "comparison.json")
    online = compare_online(["stay", "hysteresis"], episodes=2, horizon=4, **SMALL)
    online.save(folder / "online-comparison.json")
    (folder / "scenario.toml").write_text(SCENARIO)
    (folder / "sites.csv").write_text(SITES)
    for name, line in RUNS.items():
        with contextlib.chdir(folder):
            command(f"{line} --steps {STEPS[name]} --output {name}")
        shutil.rmtree(folder / name / "tensorboard")
        (folder / name / "curve.png").unlink()


def read_comparison(kind, path):
    loaded = kind.load(path)
    return loaded, loaded.summary(), loaded.title(), loaded.table().to_csv().splitlines()[0]


def play_policy(path):
    return load_agent(path).allocate(make_network("paper-ofdma", 0))


def play_online_policy(path):
    agent = make_online_agent("learned", weights=path)
    return compare_online(agent, episodes=1, horizon=4, **SMALL).summary()


def resume(path):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copytree(path, "run")
        return command(f"{RUNS[path.name]} --steps {2 * STEPS[path.name]} --output run")


def reopen(path):
    """A finished run, asked for again in Python."""
    settings = {"envs": 4, "rollout": 20, "batch_size": 40, "width": 8, "validation_networks": 4}
    settings |= {"imitate": "sortinghat", "imitation_steps": 160, "checkpoint_steps": 160}
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(path, Path(scratch, "run"))
        run = train(copy, make_scenario("paper-ofdma", **SMALL), STEPS["run"], **settings)
        return run.curve, run.best.steps, run.policy_path.name


READERS = {
    "network": lambda folder: load_network(folder / "network.npz"),
    "allocation": lambda folder: load_allocation(folder / "allocation.npz"),
    "comparison": lambda folder: read_comparison(Comparison, folder / "comparison.json"),
    "online comparison": lambda folder: read_comparison(
        OnlineComparison, folder / "online-comparison.json"
    ),
    "scenario": lambda folder: make_network(folder / "scenario.toml", 0),
    "policy": lambda folder: play_policy(folder / "run" / "policy.safetensors"),
    "online policy": lambda folder: play_online_policy(folder / "online-run"),
    "run reopened": lambda folder: reopen(folder / "run"),
    "run resumed": lambda folder: resume(folder / "run"),
    "online run resumed": lambda folder: resume(folder / "online-run"),
}
