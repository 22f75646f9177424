"""RLlib's PPO with action masks, on environment runners spread over a Ray cluster."""

import argparse

import gymnasium
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.examples.rl_modules.classes.action_masking_rlm import ActionMaskingTorchRLModule
from ray.tune import register_env

from hetnet_agents import PolicyAgent, compare
from hetnet_gym.wrappers import MaskedObservation

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=100_000)
parser.add_argument("--address", help="of a running cluster; by default, one starts here")
arguments = parser.parse_args()

env_id = "hetnet/PairingSequential-v0"
# A user keeps its subchannel here, so cells that may not use that subchannel are masked.
settings = {"scenario": "paper-ofdma", "allowed_channels": {"macro": [0, 1, 2], "femto": [2, 3, 4]}}


def make_env(config):
    return MaskedObservation(gymnasium.make(f"hetnet_gym:{env_id}", **config))


ray.init(arguments.address, include_dashboard=False)
register_env("hetnet", make_env)
algorithm = (
    PPOConfig()
    .environment("hetnet", env_config=settings)
    .env_runners(num_env_runners=2, num_envs_per_env_runner=10)
    .rl_module(rl_module_spec=RLModuleSpec(ActionMaskingTorchRLModule))
    .training(train_batch_size_per_learner=2000, minibatch_size=200, num_epochs=4)
    .training(gamma=0.5, lr=5e-4)
    .debugging(seed=0)
    .build_algo()
)
nodes = algorithm.env_runner_group.foreach_env_runner(
    lambda _: ray.get_runtime_context().get_node_id(), local_env_runner=False
)
print(f"{len(nodes)} runners on {len(set(nodes))} nodes")
for steps in range(2000, arguments.steps + 1, 2000):
    lead = algorithm.train()["env_runners"]["episode_return_mean"]
    print(f"{steps} steps: mean return {lead:+.3f}")
module = algorithm.get_module()
algorithm.stop()
ray.shutdown()

space = gymnasium.make(env_id, **settings).observation_space


def rllib_ppo(observation, action_masks):
    parts = {
        "observations": gymnasium.spaces.flatten(space, observation),
        "action_mask": action_masks,
    }
    batch = {"obs": {key: torch.tensor(part[None]).float() for key, part in parts.items()}}
    return module.forward_inference(batch)["action_dist_inputs"].argmax().item()


agents = ["random", "nearest", PolicyAgent(rllib_ppo, env_id), "sortinghat"]
print(compare(agents, networks=100, **settings))
