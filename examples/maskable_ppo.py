"""Train MaskablePPO where cells may use only some subchannels, then play larger networks."""

import argparse

from sb3_contrib import MaskablePPO

from hetnet_agents import CandidatePolicy, PolicyAgent, SB3VecEnv, compare

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=60_000)
steps = parser.parse_args().steps

env_id = "hetnet/JointSequential-v0"
allowed = {"macro": [0, 1, 2], "femto": [2, 3, 4]}
env = SB3VecEnv(env_id, n_envs=16, baseline=None, allowed_channels=allowed)
settings = {"n_steps": 50, "batch_size": 200, "n_epochs": 2, "gamma": 0.5, "learning_rate": 3e-3}
model = MaskablePPO(CandidatePolicy, env, **settings, seed=0, device="cpu").learn(steps)

# CandidatePolicy is not tied to the 9 cells and 25 users that it was trained on.
agents = ["random", "nearest", PolicyAgent(model, env_id), "sortinghat"]
larger = {"n_cells": 12, "n_users": 33, "side": 115}
comparison = compare(agents, "paper-ofdma", networks=30, allowed_channels=allowed, **larger)
print(comparison)
