import numpy as np
import pytest

from hetnet_agents import SB3VecEnv
from hetnet_agents.learning.sequential.mixture import BONUS_END, Mixture
from hetnet_gym.envs.candidates import FEATURES


def rewards(optimism, move):
    """One episode of 50 steps in two environments, in which every user moves or none does."""
    env = Mixture([SB3VecEnv("hetnet/JointSequential-v0", 2, baseline=None)], optimism)
    env.seed(0)
    seen, found = env.reset(), []
    for _ in range(50):
        candidates = seen["candidates"].reshape(2, 45, -1)
        present = candidates[..., FEATURES.index("current")].argmax(axis=1)
        seen, reward, _, _ = env.step((present + move) % 45)
        found.append(reward)
    return np.array(found)


def test_optimism_pays_for_early_moves_alone():
    bonus, end = rewards(1.0, move=1) - rewards(0.0, move=1), int(50 * BONUS_END)
    assert (bonus[:end] > 0).all()
    assert bonus[end:] == pytest.approx(0, abs=1e-6)
    assert rewards(0.5, move=1) - rewards(0.0, move=1) == pytest.approx(bonus / 2, abs=1e-5)
    assert not rewards(1.0, move=0).any()
