import json

import gymnasium
import pytest

pytest.importorskip("torch")

from hetnet_agents import compare_online, make_online_agent
from hetnet_agents.cli import main
from hetnet_agents.learning.loading import load_agent
from hetnet_agents.learning.training import train_online
from hetnet_agents.seeds import TEST_SEED

SMALL = {"n_cells": 4, "n_users": 8, "horizon": 10, "validation_episodes": 3}


def test_training_learns_and_keeps_the_best_policy(tmp_path):
    run = train_online(tmp_path, "paper-cdma", 200, checkpoint_steps=100, **SMALL)
    assert [point.steps for point in run.curve] == [0, 100, 200]
    settings = {"n_cells": 4, "n_users": 8, "horizon": 10, "validation": True}
    agents = {"trained": make_online_agent("learned", weights=tmp_path), "rule": "hysteresis"}
    summary = compare_online(agents, "paper-cdma", 3, **settings).summary()
    assert summary["trained"]["return"] == pytest.approx(run.best.lead)
    assert run.curve[0].lead < summary["rule"]["return"] < run.best.lead


def test_a_resumed_run_ends_as_an_unbroken_one(tmp_path):
    def train(folder, **more):
        scenarios = ["paper-ofdma", "paper-backhaul"]
        return train_online(tmp_path / folder, scenarios, 30, checkpoint_steps=15, **SMALL | more)

    done = []

    def interrupt(steps):
        done.append(steps)
        if sum(done) == 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train("broken", progress=interrupt)
    resumed, whole = train("broken"), train("whole")
    assert resumed.curve == whole.curve
    assert resumed.policy_path.read_bytes() == whole.policy_path.read_bytes()
    with pytest.raises(ValueError, match=r"handover_cost=0\.1, not 0"):
        train("whole", handover_cost=0)


@pytest.mark.parametrize("bad", [{"steps": 0}, {"scenario": []}, {"speed_mps": 1e9}])
def test_bad_settings_leave_no_folder(tmp_path, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        train_online(tmp_path / "run", **bad)
    assert not (tmp_path / "run").exists()


def test_the_command_trains_what_compare_plays(tmp_path, capsys):
    common = ["--env", "hetnet/Online-v0", "--set", "n_users=5", "--set", "horizon=5", "--json"]
    options = ["--steps", "10", "--option", "validation_episodes=2"]
    assert main(["train", *common, *options, "--output", str(tmp_path)]) == 0
    best = json.loads(capsys.readouterr().out)["best"]
    episodes = ["--validation", "--episodes", "2"]
    assert main(["compare", *common, *episodes, "--agent", str(tmp_path)]) == 0
    summary = json.loads(capsys.readouterr().out)["summary"]
    assert summary[str(tmp_path)]["return"] == pytest.approx(best["lead"])


def test_a_model_plays_as_it_does_in_the_environment(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    env = gymnasium.make("hetnet/Online-v0", n_users=4, horizon=3)
    model = sb3.PPO("MultiInputPolicy", env, seed=0)
    model.save(tmp_path / "model.zip")
    (observation, _), total = env.reset(seed=TEST_SEED), 0
    for _ in range(3):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
        total += reward
    agents = [model, load_agent(tmp_path / "model.zip", "hetnet/Online-v0")]
    summary = compare_online(agents, episodes=1, n_users=4, horizon=3).summary()
    assert [row["return"] for row in summary.values()] == pytest.approx([total] * 2)
    assert "another size" in compare_online(model, episodes=1, horizon=3).failures("PPO")[0]
