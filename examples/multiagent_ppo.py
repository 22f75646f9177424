"""Train MaskablePPO on the PettingZoo form: every user acts alone, and all share one policy."""

import argparse

import numpy as np
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecEnv

import hetnet_gym
from hetnet_agents import CandidatePolicy


class EachAgent(VecEnv):
    """A parallel environment as a `VecEnv`, with one row for each agent."""

    def __init__(self, env):
        self.env, self.agents = env, env.possible_agents
        (width,) = env.observation_space(self.agents[0])["observation"].shape
        boxes = {"candidates": spaces.Box(0, 1, (width - 3,)), "progress": spaces.Box(0, 1, (2,))}
        super().__init__(len(self.agents), spaces.Dict(boxes), env.action_space(self.agents[0]))

    def see(self, observations):
        """What `CandidatePolicy` reads. The last three values are velocity and progress."""
        self.masks = [observations[agent]["action_mask"] > 0 for agent in self.agents]
        seen = np.array([observations[agent]["observation"] for agent in self.agents])
        return {"candidates": seen[:, :-3], "progress": seen[:, [-1, -1]]}

    def reset(self):
        seed, self._seeds[0] = self._seeds[0], None
        return self.see(self.env.reset(seed=seed)[0])

    def step_async(self, actions):
        self.actions = dict(zip(self.agents, actions, strict=True))

    def step_wait(self):
        observations, rewards, _, truncated, infos = self.env.step(self.actions)
        seen = self.see(observations) if self.env.agents else self.reset()
        return (
            seen,
            np.array([*rewards.values()]),
            np.array([*truncated.values()]),
            [*infos.values()],
        )

    def env_method(self, method_name, *arguments, **options):
        return self.masks  # MaskablePPO asks for nothing else

    def get_attr(self, attr_name, indices=None):
        return [None] * self.num_envs

    def set_attr(self, attr_name, value, indices=None):
        setattr(self.env, attr_name, value)

    def env_is_wrapped(self, wrapper_class, indices=None):
        return [False] * self.num_envs

    def close(self):
        self.env.close()


def team_return(model, seed):
    seen, total = env.see(env.env.reset(seed=seed)[0]), 0.0
    for _ in range(25):
        actions, _ = model.predict(seen, action_masks=np.array(env.masks))
        seen, rewards, _, _ = env.step(actions)
        total += rewards.sum()
    return total


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=40_000)
steps = parser.parse_args().steps

allowed = {"macro": [0, 1, 2], "femto": [2, 3, 4]}
env = EachAgent(hetnet_gym.parallel_env(reward="individual", horizon=25, allowed_channels=allowed))
settings = {"n_steps": 25, "batch_size": 125, "n_epochs": 2, "gamma": 0.0, "learning_rate": 3e-3}
model = MaskablePPO(CandidatePolicy, env, **settings, seed=0, device="cpu")
before = np.mean([team_return(model, 2**40 + i) for i in range(5)])
model.learn(steps)
after = np.mean([team_return(model, 2**40 + i) for i in range(5)])
print(f"the team's return: {before:+.2f} before training, {after:+.2f} after; 0 ties SortingHat")
