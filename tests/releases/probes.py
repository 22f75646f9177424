"""Seeded runs whose numbers a release freezes. Add probes freely, and never change one."""

import contextlib
import dataclasses
import io
import json
from collections.abc import Mapping
from functools import partial

import gymnasium
import numpy as np

import hetnet_agents
import hetnet_gym
from hetnet_agents.cli import main
from hetnet_gym import allocate_power, make_network, sortinghat
from hetnet_gym.scenarios import Dynamics, World, describe

SMALL = {"n_cells": 4, "n_users": 8}
SCENARIOS = ("paper-cdma", "paper-backhaul", "paper-ofdma", "3gpp-hetnet", "3gpp-urban")
IDS = [
    f"hetnet/{name}{form}-v0"
    for name in ("Pairing", "Subchannel", "Joint")
    for form in ("", "Sequential")
] + ["hetnet/Online-v0"]
AGENTS = {
    **{name: {} for name in ("random", "nearest", "biased", "random-channels", "gp", "wmmse")},
    **{name: {} for name in ("sortinghat", "sortinghat-cccp", "sortinghat-distributed", "learned")},
    "sortinghat-printed": {"iterations": 3},
    "local-search": {"moves": 300},
    "optimum": {"moves": 300},
}
ONLINE_AGENTS = ("stay", "hysteresis", "sortinghat", "learned", "nearest", "static-learned")


def condense(value):
    """A value as JSON holds it. An array becomes its shape, its sum and a sum that minds order."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: condense(item) for key, item in value.items() if not is_a_time(key)}
    if isinstance(value, list | tuple):
        return [condense(item) for item in value]
    if isinstance(value, np.ndarray):
        flat = np.nan_to_num(value.astype(float).ravel(), nan=-1, posinf=-2)
        order = 2 + np.cos(np.arange(len(flat)))
        return [str(value.shape), condense(flat.sum()), condense(flat @ order)]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return float(f"{value:.10g}") if np.isfinite(value) else str(value)
    return value


def is_a_time(key):
    return key in ("seconds", "time_ms")


def stacked(steps):
    """Results of one structure, as that structure of arrays."""
    if isinstance(steps[0], dict):
        return {key: stacked([step[key] for step in steps]) for key in steps[0]}
    if isinstance(steps[0], tuple):
        return [stacked(part) for part in zip(*steps, strict=True)]
    return np.array(steps)


def own_placement(rng, n_cells, n_users):
    return 300 * rng.random((n_cells, 2)), 300 * rng.random((n_users, 2))


def own_propagation(cell_xy, user_xy, tier):
    return 1e-4 / (1 + np.linalg.norm(cell_xy[:, None] - user_xy, axis=2)) ** 3


def network(scenario, **overrides):
    drawn = make_network(scenario, 3, **overrides)
    settings = describe(hetnet_gym.make_scenario(scenario, **overrides))
    return drawn, sortinghat(drawn), {k: v for k, v in settings.items() if k not in overrides}


def power_step(scenario, **options):
    drawn = make_network(scenario, 1, **SMALL, weight=[1, 2] * 4)
    channel = None if drawn.n_channels is None else np.arange(8) % 3
    return allocate_power(drawn, drawn.gain.argmax(axis=0), channel, **options)


def world(scenario):
    course = World(scenario, 2, Dynamics(speed_mps="driving"))
    for _ in range(5):
        course.advance()
    return course.network, course.velocity, course.bounds


def choices(mask, shape, step):
    """Allowed choices that depend on no generator."""
    mask = mask.reshape(*shape, -1)
    return (mask * (2 + np.cos(np.arange(mask.size) * (step + 1.0))).reshape(mask.shape)).argmax(-1)


def episodes(env_id, size=None, **arguments):
    """Twenty steps, which pass the end of an episode."""
    arguments = SMALL | ({"horizon": 6} if "Online" in env_id else {}) | arguments
    make = gymnasium.make if size is None else partial(gymnasium.make_vec, num_envs=size)
    env = make(env_id, **arguments).unwrapped
    first, steps = env.reset(seed=5), []
    for step in range(20):
        action = choices(env.action_masks(), env.action_space.shape, step)
        steps.append(env.step(env.expert_action() if step % 3 == 2 else action))
        if size is None and (steps[-1][2] or steps[-1][3]):
            env.reset()
    return first, stacked(steps)


def parallel(reward):
    env = hetnet_gym.parallel_env(reward=reward, n_cells=4, n_users=3, horizon=4)
    env.reset(seed=1)
    steps = [(*env.step(dict.fromkeys(env.agents, 3 * step)), env.state()) for step in range(4)]
    return stacked(steps)


def agent(name, scenario):
    drawn = make_network(scenario, 4, **SMALL)
    found = hetnet_agents.make_agent(name, seed=1, **AGENTS[name]).allocate(drawn)
    return found.cell, found.channel, found.objective


def comparison():
    return hetnet_agents.compare(networks=3, **SMALL).summary()


def online_comparison(scenario):
    return hetnet_agents.compare_online(ONLINE_AGENTS, scenario, 2, horizon=6, **SMALL).summary()


def command(line):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main([*line.split(), "--json"]) == 0
    return json.loads(printed.getvalue())


PROBES = {
    **{f"network {name}": partial(network, name) for name in SCENARIOS},
    "network with shadowing and fading": partial(
        network, "paper-ofdma", shadowing_db=6, selective_fading=True, demand_range=(1, 2)
    ),
    "network by tier": partial(
        network, "3gpp-urban", backhaul_mbps={"micro": 3}, allowed_channels={"macro": [0, 1]}
    ),
    "network of own functions": partial(
        network, "3gpp-hetnet", **SMALL, placement=own_placement, propagation=own_propagation
    ),
    **{f"power step {name}": partial(power_step, name) for name in SCENARIOS[:3]},
    "power step from many starts": partial(power_step, "paper-ofdma", starts=4),
    "power step on ECOS": partial(power_step, "paper-backhaul", solver="ecos"),
    **{f"world {name}": partial(world, name) for name in SCENARIOS[2:]},
    **{f"episodes {name}": partial(episodes, name) for name in IDS},
    **{f"vector {name}": partial(episodes, name, 2, baseline=None) for name in IDS},
    "episodes with backhaul": partial(episodes, IDS[1], scenario="paper-backhaul"),
    "episodes online in CDMA": partial(episodes, IDS[-1], scenario="paper-cdma"),
    **{f"parallel {reward}": partial(parallel, reward) for reward in ("team", "individual")},
    **{f"agent {name}": partial(agent, name, "paper-ofdma") for name in AGENTS},
    **{
        f"agent {name} in CDMA": partial(agent, name, "paper-backhaul")
        for name in AGENTS
        if name != "random-channels"
    },
    "lower bound": lambda: hetnet_agents.lower_bound(make_network("paper-cdma", 0, **SMALL)),
    "comparison": comparison,
    **{f"online comparison {name}": partial(online_comparison, name) for name in SCENARIOS[1:3]},
    "command solve": partial(command, "solve --seed 2 --set n_users=4 --set n_cells=2"),
    "command compare": partial(command, "compare --networks 2 --set n_users=4 --agent biased"),
}
