"""The wrapper `Ranked`, in its three forms, and models that were trained behind it."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

from hetnet_agents import ExpertPolicy, PolicyAgent
from hetnet_gym.envs.candidates import TRACKS
from hetnet_gym.wrappers import Ranked

JOINT = "hetnet/JointSequential-v0"
SMALL = {"n_cells": 4, "n_users": 5, "n_channels": 3, "features": "measured"}
FORBIDDING = SMALL | {"allowed_channels": [[1, 1, 0], [0, 1, 1]] * 2}


@pytest.mark.parametrize("features", TRACKS)
@pytest.mark.parametrize(
    ("name", "cells", "channels"), [("Joint", 9, 5), ("Pairing", 9, 1), ("Subchannel", 1, 5)]
)
def test_rows_are_in_order_and_an_action_picks_one(name, cells, channels, features):
    plain, inner = (gymnasium.make(f"hetnet/{name}Sequential-v0", features=features) for _ in "ab")
    env, names = Ranked(inner), TRACKS[features]
    (seen, _), (full, _) = env.reset(seed=0), plain.reset(seed=0)
    for _ in range(30):
        rows = full["candidates"].reshape(cells, channels, -1)
        gain, heard, current = (rows[..., names.index(n)] for n in ("gain", "heard", "current"))
        order = [current.argmax()] + [
            i * channels + k
            for i in np.argsort(-gain[:, 0], kind="stable")[:3]
            for k in np.argsort(heard[i], kind="stable")
        ]
        np.testing.assert_array_equal(seen, rows.reshape(-1, len(names))[order].ravel())
        pick = env.action_space.sample()
        (seen, reward, *_), (full, expected, *_) = env.step(pick), plain.step(order[pick])
        assert reward == expected


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_passes_the_checker_is_rebuilt_and_refuses_bad_input():
    env = Ranked(gymnasium.make(JOINT, **SMALL), cells=2)
    check_env(env, skip_render_check=True)
    for twin in (gymnasium.make(env.spec), pickle.loads(pickle.dumps(env))):
        np.testing.assert_array_equal(twin.reset(seed=1)[0], env.reset(seed=1)[0])
    for action in (-1, 7, 0.5, [0, 1], None):
        with pytest.raises(ValueError, match="action"):
            env.step(action)
    for other in (gymnasium.make("hetnet/Joint-v0"), gymnasium.make_vec("CartPole-v1"), env, 3):
        with pytest.raises(ValueError, match=r"Ranked needs|env must be"):
            Ranked(other)


@pytest.mark.parametrize("form", ["native", "sync", "sb3"])
def test_vectors_have_the_trajectories_and_masks_of_single_environments(form):
    mode = {"autoreset_mode": AutoresetMode.SAME_STEP}
    makers = [lambda: Ranked(gymnasium.make(JOINT, **FORBIDDING))] * 2
    singles = gymnasium.vector.SyncVectorEnv(makers, **mode)
    expected, _ = singles.reset(seed=4)
    if form == "sb3":
        pytest.importorskip("stable_baselines3")
        from hetnet_agents import SB3VecEnv

        env = Ranked(SB3VecEnv(JOINT, 2, **FORBIDDING))
        env.seed(4)
        seen, masks = env.reset(), lambda: env.env_method("action_masks")
    else:
        how = mode if form == "native" else {"vectorization_mode": form, "vector_kwargs": mode}
        env = Ranked(gymnasium.make_vec(JOINT, 2, **how, **FORBIDDING))
        seen, masks = env.reset(seed=4)[0], env.action_masks
    for _ in range(25):
        np.testing.assert_array_equal(seen, expected)
        np.testing.assert_array_equal(masks(), allowed := np.array(singles.call("action_masks")))
        np.testing.assert_array_equal(
            ExpertPolicy(env).predict(seen)[0], singles.call("expert_action")
        )
        picks = singles.action_space.sample()
        (seen, *_, info), (expected, _, ended, _, own) = env.step(picks), singles.step(picks)
        if ended[0]:
            last = info[0]["terminal_observation"] if form == "sb3" else info["final_obs"][0]
            np.testing.assert_array_equal(last, own["final_obs"][0])
        else:
            np.testing.assert_array_equal(own["invalid_action"], ~allowed[[0, 1], picks])


@pytest.mark.parametrize("ranked", [True, False])
@pytest.mark.filterwarnings("ignore:.*taken for Ranked")
def test_a_model_is_played_as_it_was_trained(ranked, hetnet, tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    wrap = (lambda env: Ranked(env, 2)) if ranked else gymnasium.wrappers.FlattenObservation
    env = wrap(gymnasium.make(JOINT, **SMALL))
    model = sb3.PPO("MlpPolicy", env, seed=0, device="cpu")
    (observation, _), over = env.reset(seed=7), False
    while not over:
        observation, _, over, *_ = env.step(model.predict(observation, deterministic=True)[0])
    assert PolicyAgent(model, JOINT).allocate(env.unwrapped.network) == env.unwrapped.allocation
    model.save(tmp_path / "model.zip")
    line = f"solve --seed 7 --env {JOINT} --set n_cells=4 --set n_users=5 --channels 3 --json"
    out, _ = hetnet(line, "--agent", f"{tmp_path}/model.zip:rounds=2")
    assert repr(env.unwrapped.allocation.objective) in out
