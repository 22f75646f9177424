"""A masked actor-critic in one file, on flat observations from the native vector environment."""

import argparse

import gymnasium
import torch
from torch import nn

from hetnet_gym.wrappers import FlattenVectorObservation

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=100_000)
steps = parser.parse_args().steps

# A user keeps its subchannel here, so cells that may not use that subchannel are masked.
settings = {"scenario": "paper-ofdma", "allowed_channels": {"macro": [0, 1, 2], "femto": [2, 3, 4]}}
envs = gymnasium.make_vec("hetnet/PairingSequential-v0", 64, autoreset_mode="SameStep", **settings)
envs = FlattenVectorObservation(envs)
n_inputs, n_actions = envs.single_observation_space.shape[0], envs.single_action_space.n

torch.manual_seed(0)
actor = nn.Sequential(nn.Linear(n_inputs, 64), nn.Tanh(), nn.Linear(64, n_actions))
critic = nn.Sequential(nn.Linear(n_inputs, 64), nn.Tanh(), nn.Linear(64, 1), nn.Flatten(0))
optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=1e-3)

state = torch.from_numpy(envs.reset(seed=0)[0]) - 0.5  # centred inputs are learned from faster
total, returns = 0.0, []
for step in range(64, steps + 1, 64):
    mask = torch.from_numpy(envs.unwrapped.action_masks())  # (64, n_actions)
    policy = torch.distributions.Categorical(logits=actor(state).masked_fill(~mask, -1e9))
    action = policy.sample()
    observation, reward, terminated, _, infos = envs.step(action.numpy())
    following = torch.from_numpy(observation) - 0.5

    # Rewards are shares of the total demand, so one user's choice is worth about 0.01.
    future = 0.5 * critic(following).detach() * torch.from_numpy(~terminated)
    advantage = 100 * torch.from_numpy(reward).float() + future - critic(state)
    loss = advantage.square() - advantage.detach() * policy.log_prob(action)
    optimizer.zero_grad()
    loss.mean().backward()
    optimizer.step()

    assert not infos["invalid_action"].any()
    state, total = following, total + reward.mean()
    if terminated.all():  # episodes have one length, so they end together
        print(f"{step} steps: mean return {total:+.3f}")
        total, returns = 0.0, [*returns, total]
