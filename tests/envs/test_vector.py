import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from environments import IDS, small
from hetnet_gym.envs.vector import HetNetVectorEnv


def assert_same(found, expected):
    if isinstance(expected, dict):
        assert found.keys() == expected.keys()
        for key in expected:
            assert_same(found[key], expected[key])
    elif isinstance(expected, tuple) or getattr(expected, "dtype", None) == np.dtype(object):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(found, expected, strict=True)


def native_and_singles(env_id, mode, threads=1, **arguments):
    arguments = small(env_id) | arguments
    native = gymnasium.make_vec(env_id, 3, autoreset_mode=mode, threads=threads, **arguments)
    makers = [lambda: gymnasium.make(env_id, **arguments)] * 3
    assert isinstance(native, HetNetVectorEnv)
    return native, gymnasium.vector.SyncVectorEnv(makers, autoreset_mode=mode)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "arguments",
    [{}, {"baseline": None, "max_episode_steps": 2, "threads": 2}],
    ids=["plain", "cut"],
)
def test_trajectories_equal_those_of_single_environments(env_id, mode, arguments):
    native, singles = native_and_singles(env_id, mode, **arguments)
    assert native.observation_space == singles.observation_space
    assert native.action_space == singles.action_space
    assert_same(native.reset(seed=5), singles.reset(seed=5))
    native.action_space.seed(0)
    for step in range(30):
        np.testing.assert_array_equal(
            native.action_masks(), [env.unwrapped.action_masks() for env in singles.envs]
        )
        actions = native.expert_action() if step % 7 == 3 else native.action_space.sample()
        result = native.step(actions)
        assert_same(result, singles.step(actions))
        mask = result[2] | result[3] if mode is AutoresetMode.DISABLED else np.zeros(3, bool)
        mask[1] |= step == 0  # from here on, the episodes are out of step with each other
        if mask.any():
            assert_same(
                *(env.reset(options={"reset_mask": mask.copy()}) for env in (native, singles))
            )


def test_a_copy_goes_on_as_the_original_does():
    env = gymnasium.make_vec("hetnet/JointSequential-v0", 4, threads=2)
    env.reset(seed=[4, 3, 2, None])
    twin, actions = copy.deepcopy(env), env.action_space.sample()
    assert_same(twin.step(actions), env.step(actions))


def test_bad_input_leaves_every_episode_as_it_was():
    env = gymnasium.make_vec("hetnet/PairingSequential-v0", 3, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.allocations
    for actions in ([0, 0, 9], [0, 0], [0.0, 1.0, 2.0]):
        with pytest.raises(ValueError, match="action"):
            env.step(actions)
    with pytest.raises(ValueError, match="seed"):
        env.reset(seed=[1, 2])
    assert env.allocations == before
    assert len(env.render()) == 3
    with pytest.raises(ValueError, match="autoreset_mode"):
        gymnasium.make_vec("hetnet/Joint-v0", 2, autoreset_mode="next")
