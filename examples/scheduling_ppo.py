"""Train stock PPO to set the priorities of users who stream, and compare it with the rules."""

import argparse

import gymnasium
from gymnasium.wrappers import FilterObservation
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from hetnet_agents import compare_online

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=60_000)
steps = parser.parse_args().steps

env_id, small = "hetnet/Scheduling-v0", {"n_cells": 2, "n_users": 6, "n_channels": 2, "side": 50}


def make():
    # The expert's cost in the reward cancels most of the luck of a step.
    return FilterObservation(gymnasium.make(env_id, **small), ["buffer", "demand"])


env = VecNormalize(DummyVecEnv([make] * 8))
settings = {"n_steps": 100, "batch_size": 200, "gamma": 0.9, "learning_rate": 1e-3}
network = {"net_arch": [], "log_std_init": -0.7}
model = PPO("MultiInputPolicy", env, **settings, policy_kwargs=network, seed=0, device="cpu")
model.learn(steps)

comparison = compare_online(["equal", model, "rule"], episodes=20, env_id=env_id, **small)
print(comparison)
