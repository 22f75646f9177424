"""Write an online agent, and compare it with hysteresis, SortingHat and the trained policy."""

import argparse

import gymnasium

import hetnet_agents
import hetnet_gym  # noqa: F401  # registers the environments


class NowAndThen:
    """Runs a static agent on every fifth step, and keeps its assignment in between."""

    name = "now-and-then"

    def __init__(self):
        self.planner = hetnet_agents.make_agent("sortinghat")

    def start(self, env):
        self.env, self.step = env, 0

    def act(self, observation):
        if self.step % 5 == 0:
            network = self.env.network
            allocation = self.planner.allocate(network)
            self.action = allocation.cell * network.n_channels + allocation.channel
        self.step += 1
        return self.action


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--episodes", type=int, default=20)
episodes = parser.parse_args().episodes

# One episode of the trained policy, by hand.
env = gymnasium.make("hetnet/Online-v0")
agent = hetnet_agents.make_online_agent("learned")
observation, _ = env.reset(seed=0)
agent.start(env.unwrapped)
total, handovers, truncated = 0.0, 0, False
while not truncated:
    observation, reward, _, truncated, info = env.step(agent.act(observation))
    total += reward
    handovers += info["handovers"]
print(f"Return {total:+.2f}, with {handovers} handovers. SortingHat's return is 0.\n")

agents = [NowAndThen(), "hysteresis", "sortinghat", "learned"]
print(hetnet_agents.compare_online(agents, episodes=episodes))
