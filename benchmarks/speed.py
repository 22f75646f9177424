"""Every speed and memory figure of docs/performance.md, as ratios within one run.

pip install mobile-env
python benchmarks/speed.py [SECTION ...]
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import gymnasium
from timing import calling, interleaved, random_assignments, stepping

from hetnet_agents import make_agent
from hetnet_gym import allocate_power, make_network, sortinghat

PAIRING, JOINT = "hetnet/PairingSequential-v0", "hetnet/JointSequential-v0"
ONLINE = "hetnet/Online-v0"
PEER_SIZE = {"n_cells": 13, "n_users": 30}
TENFOLD = {"n_cells": 90, "n_users": 250, "side": 100 * 10**0.5}
BARE = """
import gymnasium, numba
@numba.njit(cache=True)
def add_one(x):
    return x + 1
add_one(1)
"""
FIRST_STEP = """
import sys, gymnasium, hetnet_gym
env = gymnasium.make(sys.argv[1])
env.reset(seed=0)
env.step(env.action_space.sample())
"""


def report(what, first, second, unit, at_least=None, at_most=None):
    """Print `first / second` beside its target."""
    ratio, verdict = first / second, ""
    if at_least is not None:
        verdict = f"at least {at_least}: {'met' if ratio >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"at most {at_most}: {'met' if ratio <= at_most else 'MISSED'}"
    scale = {"µs": 1e6, "ms": 1e3, "s": 1, "MB": 1e-6}[unit]
    both = f"{first * scale:,.2f} / {second * scale:,.2f} {unit}"
    print(f"{what:<58}{both:>28}{ratio:>10.2f}   {verdict}", flush=True)


def networks(scenario, count, **overrides):
    return [make_network(scenario, seed, **overrides) for seed in range(count)]


def solvers(repeats):
    for scenario, count, target in (("paper-cdma", 50, 100), ("paper-ofdma", 15, 200)):
        drawn = networks(scenario, count)
        nearest = [
            (n, a.cell, a.channel) for n in drawn for a in [make_agent("nearest").allocate(n)]
        ]
        for kind, cases in (("random", random_assignments(drawn)), ("nearest", nearest)):
            jobs = {
                "ecos": calling(allocate_power, cases, solver="ecos"),
                "native": calling(allocate_power, cases * 20),
            }
            what = f"Power step, {scenario}, {kind}: ECOS / native"
            report(what, *interleaved(jobs, repeats).values(), "µs", at_least=target)


def steps(repeats):
    import mobile_env  # noqa: F401  # registers the peer

    envs = {
        "CartPole": (gymnasium.make("CartPole-v1"), 20_000),
        "peer": (gymnasium.make("mobile-large-central-v0"), 25),
        "single": (gymnasium.make(PAIRING), 10_000),
        "vector": (gymnasium.make_vec(PAIRING, 64, baseline=None), 1_020),
        "joint": (gymnasium.make(JOINT, **PEER_SIZE), 1_200),
        "online": (gymnasium.make(ONLINE, **PEER_SIZE), 200),
    }
    seconds = interleaved({name: stepping(*job) for name, job in envs.items()}, repeats)
    for what, slow, fast, target in (
        ("CartPole-v1 / PairingSequential-v0", "CartPole", "single", 0.3),
        ("CartPole-v1 / the same, 64 at once, baseline=None", "CartPole", "vector", 2),
        ("mobile-env / JointSequential-v0", "peer", "joint", 30),
        ("mobile-env / Online-v0", "peer", "online", 10),
    ):
        report(f"Step: {what}", seconds[slow], seconds[fast], "µs", at_least=target)


def threads(repeats):
    envs = {n: gymnasium.make_vec(JOINT, 64, baseline=None, threads=n) for n in (1, 2)}
    jobs = {n: stepping(env, 102) for n, env in envs.items()}
    seconds = interleaved(jobs, repeats, time.perf_counter)
    report("Step, JointSequential-v0, 64 at once: 1 / 2 threads", *seconds.values(), "µs")


def scaling(repeats):
    for scenario, more, target in (("paper-cdma", {}, 15), ("paper-ofdma", {"n_channels": 50}, 40)):
        sizes = {
            "large": networks(scenario, 10, **TENFOLD, **more),
            "small": networks(scenario, 50),
        }
        jobs = {k: calling(allocate_power, random_assignments(v * 5)) for k, v in sizes.items()}
        seconds = interleaved(jobs, repeats)
        report(f"Power step, {scenario}: tenfold / default", *seconds.values(), "µs", None, target)
        jobs = {k: calling(sortinghat, [(network,) for network in v]) for k, v in sizes.items()}
        seconds = interleaved(jobs, repeats)
        report(f"SortingHat, {scenario}: tenfold / default", *seconds.values(), "ms", None, 100)


def peak_bytes(**size):
    """The most that an environment allocates, compiled code included, up to its fifth step."""
    tracemalloc.start()
    stepping(gymnasium.make(JOINT, **size), 5)()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def memory(repeats):
    stepping(gymnasium.make(JOINT), 5)()
    base = peak_bytes(n_cells=100, n_users=400, n_channels=20, side=300)
    wide = peak_bytes(n_cells=200, n_users=800, n_channels=40, side=420)
    deep = peak_bytes(n_cells=100, n_users=400, n_channels=80, side=300)
    report("Memory: twice the cells, users and subchannels", wide, base, "MB", at_most=4.4)
    report("Memory: four times the subchannels", deep, base, "MB", at_most=2)
    for env_id, chunk in ((PAIRING, 100_000), (JOINT, 10_000)):
        job, resident = stepping(gymnasium.make(env_id), chunk), []
        for _ in range(11):
            job()
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            resident.append(pages * resource.getpagesize())
        what = f"Memory, {env_id[7:]}: after / before {10 * chunk:,} steps"
        report(what, resident[-1], resident[0], "MB", at_most=1.01)


def start(repeats):
    with tempfile.TemporaryDirectory() as folder:

        def process(source, *arguments, cached=True):
            script = Path(folder, f"script_{len(source)}.py")
            script.write_text(source)

            def job():
                cache = folder if cached else tempfile.mkdtemp(dir=folder)
                environment = os.environ | {"NUMBA_CACHE_DIR": cache}
                subprocess.run([sys.executable, script, *arguments], env=environment, check=True)
                return 1

            return job

        jobs = {"bare": process(BARE)}
        for env_id in (PAIRING, JOINT, ONLINE):
            jobs[env_id, "cached"] = process(FIRST_STEP, env_id)
        seconds = interleaved(jobs, repeats, time.perf_counter)
        for env_id in (PAIRING, JOINT, ONLINE):  # once each, since compiling takes long
            begun = time.perf_counter()
            process(FIRST_STEP, env_id, cached=False)()
            seconds[env_id, "no cache"] = time.perf_counter() - begun
    bare = seconds.pop("bare")
    for (env_id, cache), taken in seconds.items():
        what = f"First step, {env_id[7:]}, {cache} / bare"
        report(what, taken, bare, "s", at_most=2 if cache == "cached" else None)


def main():
    sections = {f.__name__: f for f in (solvers, steps, threads, scaling, memory, start)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("section", nargs="*", help=f"any of {', '.join(sections)}; by default all")
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    for name in set(arguments.section) - set(sections):
        parser.error(f"unknown section {name!r}")
    for name in arguments.section or sections:
        sections[name](arguments.repeats)


if __name__ == "__main__":
    main()
