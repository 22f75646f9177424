"""Independent learners on the PettingZoo form: each link has a policy of its own for its power."""

import argparse

import numpy as np
import torch

import hetnet_gym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=30_000)
steps = parser.parse_args().steps

env = hetnet_gym.parallel_env(
    "links-gaussian", n_users=4, choose="power", demand_off_s=0, horizon=10
)
torch.manual_seed(0)
width = env.observation_space("user_0").shape[0]
policies = {agent: torch.nn.Linear(width, 1) for agent in env.possible_agents}
optimizers = {agent: torch.optim.Adam(one.parameters(), 0.03) for agent, one in policies.items()}


def decide(agent, observations):
    """Each link is on or off."""
    inputs = (10 * torch.as_tensor(np.array(observations))).clamp(-3, 1)
    return torch.distributions.Bernoulli(logits=policies[agent](inputs))


def play(seed):
    observations, _ = env.reset(seed=seed)
    while env.agents:
        on = {agent: decide(agent, seen).sample() for agent, seen in observations.items()}
        following, rewards, *_ = env.step({agent: 2 * on[agent].numpy() - 1 for agent in on})
        yield observations, on, rewards["user_0"]  # all get the team's reward
        observations = following


def team_return():
    return np.mean([sum(step[2] for step in play(2**40 + i)) for i in range(100)])


before = team_return()
for first in range(0, steps // 10, 20):  # REINFORCE, on 20 episodes at a time
    seen, on, rewards = zip(*(step for i in range(20) for step in play(first + i)), strict=True)
    rewards = torch.tensor(rewards).view(20, 10)
    advantage = (rewards - rewards.mean(dim=1, keepdim=True)).view(-1, 1)
    for agent, optimizer in optimizers.items():
        choice = decide(agent, [one[agent] for one in seen])
        optimizer.zero_grad()
        (-advantage * choice.log_prob(torch.stack([one[agent] for one in on]))).mean().backward()
        optimizer.step()
after = team_return()
print(f"the team's return: {before:+.2f} before training, {after:+.2f} after; 0 ties SortingHat")
