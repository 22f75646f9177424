"""Train stock PPO behind `Ranked`, on measured features, and compare it with SortingHat."""

import argparse

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from hetnet_agents import PolicyAgent, SB3VecEnv, compare
from hetnet_gym.wrappers import Ranked

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=300_000)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--validation", action="store_true", help="score on validation networks")
given = parser.parse_args()

env_id = "hetnet/JointSequential-v0"
env = SB3VecEnv(env_id, n_envs=64, features="measured", baseline=None, rounds=4)
env = VecNormalize(Ranked(env), gamma=0.0)  # centres the features, and scales the small rewards
model = PPO(
    "MlpPolicy",
    env,
    n_steps=50,
    batch_size=400,
    n_epochs=5,
    gamma=0.0,  # a choice shows its effect at once
    learning_rate=lambda left: 1.5e-3 * max(left, 0),
    ent_coef=0.01,
    seed=given.seed,
    device="cpu",
)
model.learn(given.steps)

agents = ["nearest", PolicyAgent(model, env_id, rounds=12), "sortinghat"]
comparison = compare(agents, "paper-ofdma", networks=200, validation=given.validation)
print(comparison)
