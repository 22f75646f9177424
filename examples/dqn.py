"""Train DQN, which needs the Discrete actions of a sequential environment."""

import argparse

from stable_baselines3 import DQN

from hetnet_agents import PolicyAgent, SB3VecEnv, compare

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=100_000)
steps = parser.parse_args().steps

env_id = "hetnet/PairingSequential-v0"
model = DQN(
    "MultiInputPolicy",
    SB3VecEnv(env_id, n_envs=32, baseline=None),
    buffer_size=50_000,  # the default million would take 6 GB
    batch_size=128,
    train_freq=1,
    target_update_interval=2000,
    exploration_fraction=0.3,
    gamma=0.5,
    learning_rate=1e-3,
    seed=0,
    device="cpu",
).learn(steps)

comparison = compare(["random", "nearest", PolicyAgent(model, env_id)], scenario="paper-cdma")
print(comparison)
