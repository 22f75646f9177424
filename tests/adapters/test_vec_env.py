import gymnasium
import numpy as np
import pytest

pytest.importorskip("sb3_contrib")

from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from environments import IDS, MOVING_IDS
from hetnet_agents import SB3VecEnv
from hetnet_gym import make_network

SMALL = {"n_cells": 3, "n_users": 4}


def both(env_id, **kwargs):
    dummy = DummyVecEnv([lambda: Monitor(gymnasium.make(env_id, **kwargs))] * 3)
    return SB3VecEnv(env_id, 3, **kwargs), dummy


def assert_same_steps(ours, dummy, steps):
    """Step both alike, and return the infos of the episodes that ended."""
    ended = []
    dummy.action_space.seed(0)
    for _ in range(steps):
        np.testing.assert_equal(get_action_masks(ours), get_action_masks(dummy))
        actions = np.array([dummy.action_space.sample() for _ in range(3)])
        found, expected = ours.step(actions), dummy.step(actions)
        for info in found[3] + expected[3]:
            if "episode" in info:
                assert info["episode"].pop("t") >= 0
                ended.append(info)
        np.testing.assert_equal(found, (dict(expected[0]), *expected[1:]))
        assert [part.dtype for part in found[1:3]] == [part.dtype for part in expected[1:3]]
        assert ours.reset_infos == dummy.reset_infos
    return ended


@pytest.mark.parametrize("limit", [None, 2])
@pytest.mark.parametrize("env_id", IDS)
def test_trajectories_are_those_of_single_environments(env_id, limit):
    online = {"horizon": 5} if env_id in MOVING_IDS else {}
    ours, dummy = both(env_id, max_episode_steps=limit, **SMALL, **online)
    assert ours.observation_space == dummy.observation_space
    assert ours.action_space == dummy.action_space
    assert ours.seed(7) == dummy.seed(7)
    for _ in range(2):  # the second reset is unseeded, and in the middle of an episode
        np.testing.assert_equal(ours.reset(), dict(dummy.reset()))
        ended = assert_same_steps(ours, dummy, 17)
        assert {info["TimeLimit.truncated"] for info in ended} == {bool(limit or online)}


def test_each_environment_takes_its_own_reset_options():
    ours, dummy = both("hetnet/Joint-v0", **SMALL)
    network = make_network("paper-ofdma", 99, **SMALL)
    for seed in (1, None):
        for env in (ours, dummy):
            if seed:
                env.seed(seed)
            env.set_options([{}, {"network": network}, {}])
        np.testing.assert_equal(ours.reset(), dict(dummy.reset()))
        np.testing.assert_equal(ours.get_attr("network", 1)[0].gain, network.gain)
        assert assert_same_steps(ours, dummy, 7)


def test_attributes_and_methods_are_those_of_each_environment():
    ours, dummy = both("hetnet_gym:hetnet/JointSequential-v0", render_mode="rgb_array", **SMALL)
    assert is_masking_supported(ours)
    for env in (ours, dummy):
        env.seed(3)
        env.reset()
    for name in ("allocation", "expert"):
        found, expected = (env.get_attr(name, [2, 0]) for env in (ours, dummy))
        assert [a.objective for a in found] == [a.objective for a in expected]
    assert ours.env_method("expert_action") == dummy.env_method("expert_action")
    assert [act() for act in ours.get_attr("expert_action")] == dummy.env_method("expert_action")
    np.testing.assert_equal(ours.render(), dummy.render())
    assert not ours.has_attr("netwrok")
    with pytest.raises(AttributeError, match="netwrok"):
        ours.get_attr("netwrok")
    with pytest.raises(AttributeError, match="rounds"):
        ours.set_attr("rounds", 1)


def test_a_bad_action_leaves_it_usable():
    ours, dummy = both("hetnet/PairingSequential-v0", **SMALL)
    for env in (ours, dummy):
        env.seed(0)
        env.reset()
    with pytest.raises(ValueError, match="action"):
        ours.step(np.array([0, 3, 0]))
    assert assert_same_steps(ours, dummy, 9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"env_id": "hetnet/Jiont-v0"}, "did you mean 'hetnet/Joint-v0'"),
        ({"env_id": "CartPole-v1"}, "env_id"),
        ({"n_envs": 0}, "n_envs"),
        ({"n_user": 3}, "n_users"),
        ({"autoreset_mode": "NextStep"}, "autoreset_mode"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        SB3VecEnv(**{"env_id": "hetnet/Joint-v0"} | arguments)
