"""`Scheduling-v0`, its traffic, its rules and their comparison."""

import gymnasium
import numpy as np
import pytest

from environments import SCHEDULING, play, total
from hetnet_agents import SchedulingComparison, compare_online, make_online_agent
from hetnet_agents.evaluation.statistics import paired_interval
from hetnet_agents.learning.loading import load_agent
from hetnet_agents.learning.tensors import SHIPPED
from hetnet_gym.traffic import Stream, Traffic

KINDS = ("stream", "queue", "full")
SMALL = {"n_cells": 3, "n_users": 7, "n_channels": 2, "horizon": 30}


def started(seed=0, **settings):
    env = gymnasium.make(SCHEDULING, **SMALL | settings).unwrapped
    env.action_space.seed(seed)
    return env, env.reset(seed=seed)[0]


def books(env, act):
    """For each step: the state before, the rates, the loss, the state after, and the gains."""
    rows, over = [], False
    while not over:
        before, gain = env.buffer, env.network.gain.sum(axis=0)
        observation, _, _, over, info = env.step(act())
        assert observation in env.observation_space
        assert info["cost"] == pytest.approx(0.01 * env.played.power.sum() + env.loss.sum())
        rows.append((before, env.played.rate, env.loss, env.buffer, gain))
    return np.swapaxes(rows, 0, 1)


def arrivals(env, act):
    """In packets, before each step but the first. What arrives is sent, kept or dropped."""
    before, sent, dropped, after, _ = books(env, act)
    assert (sent <= before + 1e-12).all()
    assert (after <= 10 * env.need + 1e-9).all()
    return ((after - before + sent)[:-1] + dropped[1:]) / env.need


@pytest.mark.parametrize("load", [0.1, 0.5, 4])
@pytest.mark.parametrize("seed", range(3))
def test_the_books_balance(seed, load):
    env, _ = started(seed, load=load)
    before, rate, loss, after, _ = books(env, env.action_space.sample)
    np.testing.assert_allclose(before + rate, env.need - loss + after, atol=1e-12)
    assert (np.minimum(loss, after) < 1e-12).all()  # nobody stalls with data in hand
    assert (after <= 10 * env.need + 1e-9).all()

    env, _ = started(seed, traffic="queue", load=load)
    packets = arrivals(env, env.action_space.sample)
    np.testing.assert_allclose(packets, packets.round(), atol=1e-9)
    assert packets.min() > -1e-9


def test_arrivals_are_poisson_and_with_the_world_depend_on_the_seed_alone():
    envs = [started(5, traffic="queue", horizon=300, baseline=None)[0] for _ in range(2)]
    busy, idle = arrivals(envs[0], envs[0].expert_action), arrivals(envs[1], lambda: -np.ones(7))
    np.testing.assert_allclose(busy, idle, atol=1e-9)
    assert (busy.mean(), busy.var()) == pytest.approx((1, 1), abs=0.1)
    assert envs[0].network == envs[1].network


def test_full_buffers_keep_a_mean_rate():
    env, _ = started(traffic="full")
    before, rate, loss, after, _ = books(env, env.action_space.sample)
    np.testing.assert_allclose(before[0], env.need)
    np.testing.assert_allclose(after, 0.9 * before + 0.1 * rate)
    np.testing.assert_allclose(loss, -np.log(after + 0.01))


@pytest.mark.parametrize("traffic", KINDS)
@pytest.mark.parametrize("load", [0, 0.5, 1000])
def test_extreme_loads_and_priorities(traffic, load):
    env, _ = started(traffic=traffic, load=load, horizon=5)
    assert total(play(env, env.expert_action)) == 0
    env.reset()
    steps = play(env, lambda: -np.ones(7))
    assert np.isfinite(total(steps))
    assert all(step[0] in env.observation_space for step in steps)
    assert env.played.power.sum() == 0


def test_a_users_own_traffic_is_played_and_checked():
    class Deadline(Traffic):
        def ask(self, state, need):
            return need

        def serve(self, state, need, rate):
            return state, 1.0 * (rate < 0.99 * need)

        def priority(self, state, need):
            return np.ones_like(need)

    class Broken(Stream):
        def ask(self, state, need):
            return need[1:]

    env, _ = started(traffic=Deadline(), load=2)
    _, rate, loss, *_ = books(env, env.action_space.sample)
    np.testing.assert_array_equal(loss, rate < 0.99 * env.need)
    with pytest.raises(ValueError, match=r"Broken\.ask"):
        started(traffic=Broken())[0].step(np.ones(7))


def costs(traffic, agents=("equal", "rule"), episodes=6):
    return compare_online(agents, episodes=episodes, env_id=SCHEDULING, traffic=traffic)


def test_the_rule_beats_equal_priorities_and_the_shipped_policy_beats_the_rule():
    stream = costs("stream", ("equal", "rule", "learned"))
    equal, rule, learned = (stream.values(agent, "cost") for agent in stream.results)
    assert rule.mean() < 0.82 * equal.mean()
    assert learned.mean() < 0.96 * rule.mean()
    assert paired_interval(learned - rule)[1] < 0
    queue, full = costs("queue", episodes=3).summary(), costs("full", episodes=2).summary()
    assert queue["rule"]["cost"] < 0.9 * queue["equal"]["cost"]
    assert full["rule"]["jain"] > full["equal"]["jain"]
    assert full["rule"]["p5_rate"] > full["equal"]["p5_rate"]


def test_the_comparisons_figures_are_those_of_the_books(tmp_path):
    settings = SMALL | {"env_id": SCHEDULING, "episodes": 1}
    (stream,) = compare_online("equal", **settings).results["equal"]
    env, _ = started(2**40)
    _, rate, loss, *_ = books(env, lambda: np.ones(7))
    assert stream.stalled == pytest.approx((loss / env.need).mean())
    assert stream.p5_rate == pytest.approx(np.percentile(rate.mean(axis=0), 5))

    found = compare_online(traffic="queue", **settings)
    assert list(found.results) == ["equal", "rule", "max-weight"]
    env, _ = started(2**40, traffic="queue")
    before, sent, dropped = (part / env.need for part in books(env, lambda: np.ones(7))[:3])
    (queue,) = found.results["equal"]
    assert queue.dropped == pytest.approx(
        dropped.sum() / (dropped.sum() + sent[:-1].sum() + before[-1].sum())
    )
    assert queue.delay == pytest.approx(before.sum() / sent.sum())
    found.save(tmp_path / "saved.json")
    found.save(tmp_path / "saved.png")
    assert str(SchedulingComparison.load(tmp_path / "saved.json")) == str(found)


def test_agents_by_name_and_what_they_refuse(hetnet):
    env, observation = started(traffic="queue")
    (agent := make_online_agent("max-weight")).start(env)
    assert agent.act(observation) == pytest.approx(2 * env.buffer / env.buffer.max() - 1, abs=1e-6)
    with pytest.raises(ValueError, match="stream"):
        make_online_agent("learned").start(env)
    env, observation = started()
    (agent := make_online_agent("learned")).start(env)
    assert agent.act(observation) in env.action_space
    for name, cause in (("max-weight", "queue"), ("hysteresis", "priorities")):
        with pytest.raises(ValueError, match=cause):
            make_online_agent(name).start(env)
    line = f"compare --env {SCHEDULING} --episodes 2 --set horizon=3"
    assert "stalled" in hetnet(line)[0]
    assert "sets no priorities" in hetnet(line, "--agent", "nearest", status=2)[1][0]


def test_a_policy_of_other_traffic_is_noticed():
    agent = load_agent(SHIPPED / "graph-priorities.safetensors")
    with pytest.warns(UserWarning, match="trained on traffic=stream"):
        agent.start(started(traffic="queue")[0])
