"""Power as the action."""

import gymnasium
import numpy as np
import pytest

from environments import ONLINE, play, total
from hetnet_agents import compare_online
from hetnet_gym import Network, evaluate, parallel_env

POWER, BOTH = "hetnet/Power-v0", "hetnet/SubchannelPower-v0"


def started(env_id, **settings):
    env = gymnasium.make(env_id, **settings).unwrapped
    env.reset(seed=0)
    return env


def one_cell(n_users, **fields):
    return Network(np.ones((1, n_users)), 1.0, [8.0], [9] * n_users, **fields)


@pytest.mark.parametrize(
    ("action", "range_db", "power"),
    [
        ([-1, -0.5, 0], None, [0, 2, 4]),
        ([1, 1, -1], None, [4, 4, 0]),  # asked for too much
        ([np.inf, 0, -7], None, [16 / 3, 8 / 3, 0]),  # clipped
        ([0, -0.5, -1], 20, [0.8, 8 * 10**-1.5, 0]),
    ],
)
def test_levels_become_shares_of_the_cells_power(action, range_db, power):
    env = started(POWER, scenario=one_cell(3), power_range_db=range_db)
    assert env.allocation.power == pytest.approx([8 / 3] * 3)
    info = env.step(action)[4]
    assert env.allocation.power == pytest.approx(power)
    assert info["objective"] == pytest.approx(evaluate(env.network, [0] * 3, None, power).objective)


def test_a_user_takes_its_allowed_subchannel_of_highest_level():
    network = one_cell(2, n_channels=3, allowed_channels=[[True, False, True]])
    env = started(BOTH, scenario=network)
    env.step([-0.5, 1, -0.9, -1, 1, 0])
    assert env.allocation.channel.tolist() == [0, 2]
    assert env.allocation.power == pytest.approx([2, 4])


def test_nan_is_named_and_changes_nothing():
    env = started(POWER, scenario="links-gaussian", n_users=3)
    with pytest.raises(ValueError, match=r"NaN, at \[1\]"):
        env.step([0, np.nan, 0])
    assert total(play(env, env.expert_action)) == pytest.approx(0, abs=1e-6)


def test_on_fixed_links_the_objective_is_the_sum_rate_turned_over():
    env = started(POWER, scenario="links-gaussian")
    share, gain = np.linspace(0, 1, 10), env.network.gain
    signal = gain.diagonal() * share
    rate = np.log2(1 + signal / (1 + share @ gain - signal)).sum()
    assert env.step(2 * share - 1)[4]["objective"] == pytest.approx(10 * np.log2(1001) - rate)


@pytest.mark.parametrize("choose", ["power", "channel+power"])
@pytest.mark.parametrize("range_db", [None, 60])
def test_the_expert_returns_zero_in_a_world_that_moves(choose, range_db):
    env = started(ONLINE, choose=choose, power_range_db=range_db, horizon=8)
    assert total(play(env, env.expert_action)) == pytest.approx(0, abs=1e-3)


def test_power_agents_play_online_and_cell_agents_say_why_not():
    settings = {"scenario": "links-cellular", "n_users": 8, "choose": "power", "horizon": 3}
    found = compare_online(episodes=2, **settings).summary()
    assert found["wmmse"]["return"] > found["full-power"]["return"]
    assert not any(row["failures"] for row in found.values())
    refused = compare_online("hysteresis", episodes=1, **settings).failures("hysteresis")
    assert "chooses cells" in refused[0]


@pytest.mark.parametrize("choose", ["power", "channel+power"])
def test_the_multi_agent_form_passes_pettingzoos_tests(choose):
    checks = pytest.importorskip("pettingzoo.test")
    checks.parallel_api_test(parallel_env(choose=choose, horizon=4, n_users=7), 10)
    checks.parallel_seed_test(lambda: parallel_env(choose=choose, horizon=4, n_users=7))


def test_an_agent_sees_its_link_and_five_strongest_neighbours_as_of_the_last_step():
    pytest.importorskip("pettingzoo")
    env = parallel_env("links-gaussian", choose="power", demand_off_s=0)
    env.reset(seed=0)
    gain, share = env.central.network.gain, np.linspace(0.1, 1, 10)
    seen = env.step(dict(zip(env.agents, 2 * share[:, None] - 1, strict=True)))[0]["user_0"]
    assert seen in env.observation_space("user_0")
    near, neighbours = 1 + np.argsort(-gain[1:, 0])[:5], seen[6:].reshape(5, -1)
    assert seen[0] == pytest.approx(np.log10(gain[0, 0]) / 10)
    assert neighbours[:, 0] == pytest.approx(np.log10(gain[near, 0]) / 10)
    assert neighbours[:, 3] == pytest.approx(share[near])
