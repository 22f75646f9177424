"""Models that were trained behind wrappers."""

import warnings

import gymnasium
import pytest
from gymnasium import wrappers

from hetnet_gym.wrappers import MaskedObservation, Ranked

pytest.importorskip("stable_baselines3")

import stable_baselines3 as sb3
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from hetnet_agents import PolicyAgent, SB3VecEnv, compare, compare_online
from hetnet_agents.cli import main
from hetnet_agents.learning.loading import load_agent
from hetnet_gym import make_network

JOINT, ONLINE = "hetnet/JointSequential-v0", "hetnet/Online-v0"
SMALL = {"n_cells": 3, "n_users": 4}
NETWORK = make_network("paper-ofdma", 0, **SMALL)


def trained(env):
    flat = isinstance(env.observation_space, gymnasium.spaces.Box)
    policy = "MlpPolicy" if flat else "MultiInputPolicy"
    return sb3.A2C(policy, env, seed=0, device="cpu").learn(40)


@pytest.fixture(scope="module")
def normalised():
    return trained(VecNormalize(SB3VecEnv(JOINT, 4, **SMALL)))


def objectives(agent, **options):
    return compare({"it": agent}, networks=5, **SMALL, **options).values("it").tolist()


@pytest.mark.parametrize(
    ("model", "statistics", "decoy"),
    [
        ("model", "vecnormalize", None),
        ("model", "vec_normalize", "other_vecnormalize"),
        ("ppo", "ppo_vecnormalize", "vecnormalize"),
        ("rl_model_80_steps", "rl_model_vecnormalize_80_steps", "rl_model_vecnormalize_40_steps"),
        ("best_model", "hetnet-JointSequential-v0/vecnormalize", "rl_model_vecnormalize_40_steps"),
    ],
)
def test_statistics_are_found_and_used(normalised, tmp_path, model, statistics, decoy):
    (tmp_path / statistics).parent.mkdir(exist_ok=True)
    normalised.save(tmp_path / model)
    normalised.get_env().save(tmp_path / f"{statistics}.pkl")
    if decoy:
        (tmp_path / f"{decoy}.pkl").write_text("not these")
    with pytest.warns(UserWarning, match="a pickle too"):
        agent = load_agent(tmp_path / f"{model}.zip", JOINT)
    without = objectives(PolicyAgent(normalised.policy, JOINT))
    assert objectives(agent) == objectives(PolicyAgent(normalised, JOINT)) != without


@pytest.mark.filterwarnings("default")
def test_the_command_uses_them_in_every_process_or_refuses(normalised, tmp_path, capsys):
    normalised.save(tmp_path / "model")
    line = f"compare --env {JOINT} --set n_cells=3 --set n_users=4 --networks 5 --jobs 2 --json"
    arguments = [*line.split(), "--agent", str(tmp_path / "model.zip")]
    assert main(arguments) == 2
    assert "VecNormalize" in capsys.readouterr().err
    normalised.get_env().save(tmp_path / "vecnormalize.pkl")
    assert main(arguments) == 0
    out, err = capsys.readouterr()
    assert "vecnormalize.pkl, a pickle too" in err
    assert all(repr(value) in out for value in objectives(PolicyAgent(normalised, JOINT)))


def off_policy(env):
    return sb3.DQN("MultiInputPolicy", env, buffer_size=100, seed=0, device="cpu").learn(40)


@pytest.mark.parametrize("train", [trained, off_policy])
def test_a_model_without_its_statistics_is_noticed(train, tmp_path):
    model = train(VecNormalize(SB3VecEnv(JOINT, 4, **SMALL)))
    for name in ("model", "other"):
        model.save(tmp_path / name)
    model.get_env().save(tmp_path / "other_vecnormalize.pkl")
    with pytest.raises(ValueError, match="trained under VecNormalize"):
        load_agent(tmp_path / "model.zip", JOINT)
    with pytest.warns(UserWarning, match="plays without its statistics"):
        PolicyAgent(type(model).load(tmp_path / "model"), JOINT)


def test_a_ranked_model_on_other_subchannels_is_noticed():
    model = trained(Ranked(SB3VecEnv(JOINT, 4, n_channels=2, **SMALL)))  # 7 choices

    def play(n_channels, **options):
        network = make_network("paper-ofdma", 0, n_channels=n_channels, **SMALL)
        PolicyAgent(model, JOINT, **options).allocate(network)

    with warnings.catch_warnings(action="error"):
        play(2)
        play(3, ranked=2)
    with pytest.warns(UserWarning, match=r"Ranked\(cells=2\)"):
        play(3)
    with pytest.raises(ValueError, match=r"7 choices.*4 more for each of up to 3 cells"):
        play(4)


@pytest.mark.parametrize("train", [trained, off_policy])
def test_another_models_statistics_are_left_alone(train, normalised, tmp_path):
    plain = train(SB3VecEnv(JOINT, 4, **SMALL))
    plain.save(tmp_path / "model")
    normalised.get_env().save(tmp_path / "vecnormalize.pkl")
    with warnings.catch_warnings(action="error"):
        agent = load_agent(tmp_path / "model.zip", JOINT)
    assert objectives(agent) == objectives(PolicyAgent(plain, JOINT))


@pytest.mark.filterwarnings("ignore:using the")
def test_an_online_model_keeps_its_statistics(tmp_path):
    model = trained(VecNormalize(SB3VecEnv(ONLINE, 2, **SMALL)))
    model.save(tmp_path / "model")
    model.get_env().save(tmp_path / "vecnormalize.pkl")
    agents = {
        "live": model,
        "saved": load_agent(tmp_path / "model.zip", ONLINE),
        "bare": model.policy,
    }
    results = compare_online(agents, episodes=1, horizon=5, **SMALL)
    assert results.values("live") == results.values("saved") != results.values("bare")


def test_a_model_of_some_keys_plays():
    env = wrappers.FilterObservation(gymnasium.make(JOINT, **SMALL), ["candidates", "slack"])
    model = trained(env)
    (observation, _), over = env.reset(seed=0), False
    while not over:
        observation, _, over, _, _ = env.step(model.predict(observation, deterministic=True)[0])
    assert PolicyAgent(model, JOINT).allocate(NETWORK) == env.unwrapped.allocation


@pytest.mark.parametrize(
    ("wrap", "named"),
    [
        (lambda env: VecFrameStack(SB3VecEnv(JOINT, **SMALL), 3), "3 observations.*VecFrameStack"),
        (
            lambda env: wrappers.FrameStackObservation(wrappers.FlattenObservation(env), 2),
            "FrameStackObservation",
        ),
        (
            lambda env: wrappers.FlattenObservation(wrappers.FilterObservation(env, ["slack"])),
            "FilterObservation",
        ),
        (MaskedObservation, "keys action_mask, observations"),
    ],
)
def test_a_wrapper_that_cannot_be_played_is_named(wrap, named):
    agent = PolicyAgent(trained(wrap(gymnasium.make(JOINT, **SMALL))), JOINT)
    with pytest.raises(ValueError, match=named):
        agent.allocate(NETWORK)


def test_a_wrapper_that_rescales_is_named():
    env = wrappers.NormalizeObservation(wrappers.FlattenObservation(gymnasium.make(JOINT, **SMALL)))
    with pytest.warns(UserWarning, match="NormalizeObservation"):
        PolicyAgent(trained(env), JOINT).allocate(NETWORK)
