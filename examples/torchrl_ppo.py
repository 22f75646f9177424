"""Train with TorchRL's PPO loss on the rollouts of `GymEnv`. Needs `pip install torchrl`."""

import argparse

import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import ExplorationType, GymEnv
from torchrl.modules import ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

from hetnet_gym.envs.candidates import N_FEATURES

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=10_000)
steps = parser.parse_args().steps

torch.manual_seed(0)
env = GymEnv("hetnet/PairingSequential-v0", baseline=None, categorical_action_encoding=True)
env.set_seed(0)
# One small network scores each row of `candidates`.
layers = torch.nn.Linear(N_FEATURES, 32), torch.nn.ReLU(), torch.nn.Linear(32, 1)
scorer = torch.nn.Sequential(
    torch.nn.Unflatten(-1, (-1, N_FEATURES)), *layers, torch.nn.Flatten(-2)
)
actor = ProbabilisticActor(
    TensorDictModule(scorer, ["candidates"], ["logits"]),
    in_keys=["logits"],
    distribution_class=torch.distributions.Categorical,
    default_interaction_type=ExplorationType.RANDOM,
    return_log_prob=True,
)
loss = ClipPPOLoss(actor, None, critic_coeff=None, normalize_advantage=True)
optimizer = torch.optim.Adam(actor.parameters(), 0.02)

returns = []
for done in range(0, steps, 500):
    with torch.no_grad():
        batch = env.rollout(500, actor, break_when_any_done=False)
    batch["advantage"] = batch["next", "reward"]  # a move shows its effect at once
    for _ in range(4):
        losses = loss(batch)
        optimizer.zero_grad()
        (losses["loss_objective"] + losses["loss_entropy"]).backward()
        optimizer.step()
    gained = batch["next", "reward"].sum() / batch["next", "done"].sum()
    returns.append(gained.item())
    print(f"{done + 500:>6} steps: mean return {gained:+.3f} over the nearest cells")
