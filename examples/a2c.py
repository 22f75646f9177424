"""Train A2C, and set its return beside the expert's with evaluate_policy."""

import argparse

from stable_baselines3 import A2C
from stable_baselines3.common.evaluation import evaluate_policy

from hetnet_agents import ExpertPolicy, SB3VecEnv

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=200_000)
steps = parser.parse_args().steps

env_id = "hetnet/PairingSequential-v0"
env = SB3VecEnv(env_id, n_envs=64, baseline=None)
settings = {"gamma": 0.5, "learning_rate": 1e-3, "normalize_advantage": True}
model = A2C("MultiInputPolicy", env, **settings, seed=0, device="cpu").learn(steps)

test = SB3VecEnv(env_id, n_envs=100)
for name, policy in [("A2C", model), ("SortingHat", ExpertPolicy(test))]:
    test.seed(2**40)  # environment i plays test network i
    mean, deviation = evaluate_policy(policy, test, n_eval_episodes=100)
    print(f"{name}: mean return {mean:+.4f}, standard deviation {deviation:.4f}")
