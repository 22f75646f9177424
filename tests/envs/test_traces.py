"""Users who move along a trace."""

import json
import pickle

import gymnasium
import numpy as np
import pytest
from pyproj import Geod

from environments import ONLINE, play, total
from hetnet_agents.cli import main
from hetnet_gym import parallel_env

# Rows out of order. "b" is there from 12 s to 16 s, and "c" at one moment.
TRACE = "id,time,x,y\nb,16,0,200\na,10,0,50\nc,13,70,70\nb,12,80,200\na,20,100,150\na,14,100,50\n"
FILES = {"cells": "sites.csv", "trace": "trace.csv"}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sites.csv").write_text("x,y\n0,0\n300,0\n")
    (tmp_path / "trace.csv").write_text(TRACE)


def networks(env):
    env.reset(seed=0)
    seen, over = [env.unwrapped.network], False
    while not over:
        _, _, terminated, over, _ = env.step(env.unwrapped.expert_action())
        assert not terminated
        seen.append(env.unwrapped.network)
    return seen


@pytest.mark.parametrize(("step_s", "steps"), [(1, 10), (0.1, 100), (3, 3), (0.05, 200)])
def test_positions_are_interpolated_and_the_episode_ends_with_the_trace(step_s, steps):
    seen = networks(gymnasium.make(ONLINE, **FILES, step_s=step_s, demand_off_s=0))
    times = np.round(10 + step_s * np.arange(steps + 1), 9)
    xy, demand = np.array([n.user_xy for n in seen]), np.array([n.demand for n in seen])
    assert xy[:, 0, 0] == pytest.approx(np.interp(times, [12, 16], [80, 0]))
    assert xy[:, 1, 0] == pytest.approx(np.interp(times, [10, 14, 20], [0, 100, 100]))
    assert xy[:, 1, 1] == pytest.approx(np.interp(times, [10, 14, 20], [50, 50, 150]))
    present = [(times >= 12) & (times <= 16), times >= 10, times == 13]
    assert ((demand > 0) == np.transpose(present)).all()


def test_gains_and_velocities_follow_the_trace():
    env = gymnasium.make(ONLINE, scenario="paper-ofdma", **FILES, fading=False)
    observation, _ = env.reset(seed=0)
    assert observation["velocity_x"] == pytest.approx([0, 25 / 30, 0])
    for network in networks(env):
        distance = np.linalg.norm(network.cell_xy[:, None] - network.user_xy, axis=2)
        assert network.gain == pytest.approx(distance**-2)


def test_a_span_and_a_horizon_shorten_it():
    seen = networks(gymnasium.make(ONLINE, **FILES, span=(15, 18)))
    assert [n.user_xy[1, 1] for n in seen] == pytest.approx(50 + 100 / 6 * np.arange(1, 5))
    assert len(networks(gymnasium.make(ONLINE, **FILES, horizon=4))) == 5
    assert len(networks(gymnasium.make(ONLINE, **FILES, horizon=400))) == 11


def test_degrees_and_dates(tmp_path):
    (tmp_path / "sites.csv").write_text("lat,lon\n52.520,13.400\n52.523,13.404\n")
    rows = "van,2025-03-14T08:00:00,52.521,13.401\nvan,2025-03-14T08:01:00,52.522,13.405\n"
    (tmp_path / "trace.csv").write_text(f"id,time,lat,lon\n{rows}")
    seen = networks(gymnasium.make(ONLINE, **FILES, step_s=30))
    _, _, metres = Geod(ellps="WGS84").inv(13.400, 52.520, 13.403, 52.5215)
    assert len(seen) == 3
    assert np.linalg.norm(seen[1].user_xy[0] - seen[1].cell_xy[0]) == pytest.approx(
        metres, rel=1e-3
    )


def test_every_form_plays_it(capsys):
    env = pickle.loads(pickle.dumps(gymnasium.make(ONLINE, **FILES)))
    env.reset(seed=1)
    steps = play(env, env.unwrapped.expert_action)
    assert total(steps) == pytest.approx(0, abs=1e-9)
    envs = gymnasium.make_vec(ONLINE, 2, **FILES)
    envs.reset(seed=0)
    found = [envs.step(envs.expert_action())[4]["objective"][1] for _ in steps]
    assert found == [step[4]["objective"] for step in steps]
    line = f"compare --env {ONLINE} --cells sites.csv --trace trace.csv --span 11,19 --episodes 2"
    assert main([*line.split(), "--json"]) == 0
    saved = json.loads(capsys.readouterr().out)
    assert (saved["scenario"]["horizon"], saved["summary"]["learned"]["failures"]) == (8, 0)
    pytest.importorskip("pettingzoo")
    assert len(parallel_env(**FILES).possible_agents) == 3


@pytest.mark.parametrize(
    ("env_id", "arguments", "message"),
    [
        ("hetnet/Joint-v0", FILES, "Online-v0"),
        (ONLINE, {"trace": "trace.csv"}, "needs cells"),
        (ONLINE, {"cells": "sites.csv", "span": (1, 2)}, "span needs trace"),
        (ONLINE, FILES | {"users": "sites.csv"}, "only one of users and trace"),
        (ONLINE, FILES | {"speed_mps": 3}, "no effect"),
        (ONLINE, FILES | {"n_users": 5}, "n_users is 5"),
        (ONLINE, FILES | {"span": (30, 40)}, "nobody is there"),
    ],
)
def test_what_does_not_go_with_a_trace(env_id, arguments, message):
    with pytest.raises(ValueError, match=message):
        gymnasium.make(env_id, **arguments)
