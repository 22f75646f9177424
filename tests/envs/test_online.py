import warnings

import gymnasium
import numpy as np
import pytest

from environments import ONLINE, play, total
from hetnet_gym import allocate_power, make_network, parallel_env, sortinghat
from reference import reference_file

STILL = {"speed_mps": 0, "fading": False, "demand_off_s": 0}


def test_the_course_and_the_expert_do_not_depend_on_the_actions():
    courses = []
    for seed in range(2):
        env = gymnasium.make(ONLINE, horizon=8)
        env.reset(seed=4)
        env.action_space.seed(seed)
        steps = play(env, env.action_space.sample)
        assert [step[2:4] for step in steps] == [(False, False)] * 7 + [(False, True)]
        courses.append((env.unwrapped.network, [step[4]["expert_objective"] for step in steps]))
    assert courses[0] == courses[1]


@pytest.mark.parametrize("scenario", ["paper-cdma", "paper-ofdma"])
def test_with_nothing_changing_the_objective_is_the_static_one(scenario):
    env = gymnasium.make(ONLINE, scenario=scenario, **STILL)
    env.reset(seed=3)
    static = sortinghat(make_network(scenario, 3))
    action = static.cell if static.channel is None else static.cell * 5 + static.channel
    assert env.step(action)[4]["handovers"] > 0
    info = env.step(action)[4]
    assert (info["objective"], info["handovers"]) == (static.objective, 0)


def test_a_handover_costs_its_share_and_a_change_of_subchannel_nothing():
    env = gymnasium.make(ONLINE, handover_cost=0.25, weight=2.0, **STILL)
    env.reset(seed=0)
    network, start = env.unwrapped.network, env.unwrapped.allocation
    channel = (start.channel + 1) % 5
    info = env.step(start.cell * 5 + channel)[4]
    assert info["objective"] == allocate_power(network, start.cell, channel).objective
    cell = network.gain.argsort(axis=0)[-2]
    _, reward, _, _, info = env.step(cell * 5 + channel)
    free = allocate_power(network, cell, channel)
    assert info["handovers"] == 25
    assert info["throughput"] == pytest.approx(0.75 * free.throughput)
    assert info["objective"] == pytest.approx(free.objective + 2 * 0.25 * free.throughput)
    lead = info["expert_objective"] - info["objective"]
    assert reward == pytest.approx(lead / (2 * network.demand.sum()))


def test_the_expert_stays_put_when_that_costs_less():
    handovers = []
    for cost in (0.0, 1.0):
        env = gymnasium.make(
            ONLINE, scenario="paper-cdma", handover_cost=cost, horizon=30
        ).unwrapped
        env.reset(seed=0)
        handovers.append(0)
        for _ in range(30):
            staying = env.allocation.objective
            info = env.step(env.expert_action())[4]
            assert info["expert_objective"] <= staying
            handovers[-1] += info["expert_handovers"]
    assert handovers[1] < handovers[0] / 2


def test_without_a_baseline_the_expert_catches_up_when_asked():
    envs = [gymnasium.make(ONLINE, baseline=baseline) for baseline in ("sortinghat", None)]
    for env in envs:
        _, first = env.reset(seed=1)
        for _ in range(4):
            info = env.step(np.zeros(25, int))[4]
    assert info["expert_objective"] == first["objective"]
    assert envs[0].unwrapped.expert == envs[1].unwrapped.expert


def test_layout_files_work_and_fixed_networks_do_not():
    with pytest.raises(ValueError, match="needs a scenario"):
        gymnasium.make(ONLINE, scenario=make_network("paper-ofdma", 0))
    with pytest.raises(ValueError, match="handover_cost"):
        gymnasium.make(ONLINE, handover_cost=10)
    env = gymnasium.make(ONLINE, cells=reference_file("melbourne_sites.csv"), n_users=40, horizon=2)
    env.reset(seed=0)
    assert total(play(env, env.unwrapped.expert_action)) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("scenario", ["paper-cdma", "paper-ofdma"])
def test_pettingzoo_api_and_seed_tests(scenario):
    tests = pytest.importorskip("pettingzoo.test")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tests.parallel_api_test(parallel_env(scenario, horizon=10), num_cycles=20)
        tests.parallel_seed_test(lambda: parallel_env(scenario, horizon=10), num_cycles=20)


@pytest.mark.parametrize("baseline", ["sortinghat", None])
def test_users_rewards_add_up_to_the_central_one(baseline):
    pytest.importorskip("pettingzoo")
    arguments = {"horizon": 4, "n_users": 8, "baseline": baseline}
    central = gymnasium.make(ONLINE, **arguments)
    team, each = parallel_env(**arguments), parallel_env(reward="individual", **arguments)
    for env in (central, team, each):
        env.reset(seed=2)
    while team.agents:
        action = central.action_space.sample()
        actions = dict(zip(team.agents, action, strict=True))
        observation, reward, *_ = central.step(action)
        local, rewards, *_ = team.step(actions)
        assert set(rewards.values()) == {reward}
        assert sum(each.step(actions)[1].values()) == pytest.approx(reward)
        assert all(value in team.observation_space(agent) for agent, value in local.items())
        assert team.state() in team.state_space
        assert sorted(team.state()) == sorted(np.concatenate(list(observation.values())))


def test_parallel_actions_must_name_every_agent():
    pytest.importorskip("pettingzoo")
    env = parallel_env(n_users=2, reward="individual")
    env.reset(seed=0)
    with pytest.raises(ValueError, match="'user_1' has none"):
        env.step({"user_0": 0})
    assert env.step(env.expert_action())[1] == {"user_0": 0, "user_1": 0}
