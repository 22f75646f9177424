"""The registered ids, and helpers for playing them."""

import gymnasium

import hetnet_gym  # noqa: F401  # registers the ids

IDS = sorted(name for name in gymnasium.registry if name.startswith("hetnet/"))
ONLINE = "hetnet/Online-v0"
STATIC_IDS = [name for name in IDS if name != ONLINE]


def small(env_id):
    """Arguments for short episodes on a small network."""
    return {"n_cells": 4, "n_users": 6} | ({"horizon": 5} if env_id == ONLINE else {})


def play(env, policy):
    """Play a reset environment to its end; return each step's result."""
    steps = [env.step(policy())]
    while not (steps[-1][2] or steps[-1][3]):
        steps.append(env.step(policy()))
    return steps


def total(steps):
    return sum(step[1] for step in steps)
