"""Play one episode at random, and then as the expert, whose return is 0."""

import gymnasium

import hetnet_gym  # noqa: F401  # registers the environments

env = gymnasium.make("hetnet/JointSequential-v0")
for name, policy in (("random", env.action_space.sample), ("expert", env.unwrapped.expert_action)):
    observation, info = env.reset(seed=0)
    total, terminated = 0.0, False
    while not terminated:
        observation, reward, terminated, truncated, info = env.step(policy())
        total += reward
    print(f"{name}: return {total:z.3f}, throughput {info['throughput']:.1f} bit/s/Hz")
