"""Train Stable-Baselines3's SAC to set the powers of four links, and compare it with WMMSE."""

import argparse

import gymnasium
from gymnasium.wrappers import FilterObservation
from stable_baselines3 import SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from hetnet_agents import PolicyAgent, compare

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=40_000)
steps = parser.parse_args().steps

env_id, links = "hetnet/Power-v0", {"scenario": "links-gaussian", "n_users": 4}


def make():
    env = gymnasium.make(env_id, rounds=1, baseline=None, **links)
    return FilterObservation(env, ["log_gain"])


env = VecNormalize(DummyVecEnv([make] * 16))
network = {"net_arch": [64, 64]}
model = SAC("MultiInputPolicy", env, 2e-3, policy_kwargs=network, seed=0, device="cpu")
model.learn(steps)

agents = ["random-power", "full-power", PolicyAgent(model, env_id, rounds=1), "wmmse"]
comparison = compare(agents, networks=100, **links)
print(comparison)
