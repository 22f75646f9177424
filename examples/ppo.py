"""Train Stable-Baselines3's PPO, with its stock policy, and compare it with SortingHat."""

import argparse

from stable_baselines3 import PPO

from hetnet_agents import PolicyAgent, SB3VecEnv, compare

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=300_000)
steps = parser.parse_args().steps

env_id = "hetnet/PairingSequential-v0"
# The baseline only shifts each return by a constant, so training can do without the expert.
env = SB3VecEnv(env_id, n_envs=64, baseline=None)
model = PPO(
    "MultiInputPolicy",
    env,
    n_steps=50,
    batch_size=400,
    n_epochs=4,
    gamma=0.5,  # a choice shows most of its effect at once
    learning_rate=1e-3,
    seed=0,
    device="cpu",
)
model.learn(steps)

agents = ["random", "nearest", PolicyAgent(model, env_id), "sortinghat"]
comparison = compare(agents, scenario="paper-cdma", networks=100)
print(comparison)
