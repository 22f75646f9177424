"""`solver="fast"`: whole networks, moves, and every form that takes it."""

import json
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from hetnet_agents import make_agent
from hetnet_gym import allocate_power, evaluate, make_network, parallel_env, sortinghat
from networks import EDGE_CASES, assert_feasible, random_assignment, random_network
from reference import reference_networks

JOINT = "hetnet/JointSequential-v0"


def city(n_users, seed=0, **settings):
    return make_network("3gpp-hetnet", seed, n_users=n_users, n_cells=n_users // 6, **settings)


def moved_networks():
    yield from (random_network(seed, 8, 60, 2, selective=seed % 2) for seed in range(4))
    yield from (city(120, seed, n_channels=3) for seed in range(2))
    yield make_network("paper-ofdma", 0)


@pytest.mark.parametrize("case", EDGE_CASES)
def test_edge_cases_are_feasible_and_scored_by_the_one_formula(case):
    network = EDGE_CASES[case]
    found = allocate_power(network, *random_assignment(network, 0), solver="fast", starts=2)
    assert_feasible(network, found)
    env = gymnasium.make(
        JOINT if network.n_channels else "hetnet/PairingSequential-v0",
        scenario=network,
        solver="fast",
    ).unwrapped
    env.reset()
    for turn in range(2 * network.n_users):
        env.step(np.flatnonzero(env.action_masks())[-(turn % 2)])
        assert_feasible(network, env.allocation)
    assert_feasible(network, make_agent("local-search", moves=50, solver="fast").allocate(network))


@pytest.mark.parametrize("seed", range(3))
def test_clusters_reach_the_native_throughput_and_are_a_pure_function(seed):
    network = city(240, seed, n_channels=3)
    nearest = make_agent("nearest").allocate(network)
    found = allocate_power(network, nearest.cell, nearest.channel, solver="fast")
    assert_feasible(network, found)
    assert found.throughput > 0.97 * nearest.throughput
    sortinghat(city(60), solver="fast")
    assert allocate_power(network, nearest.cell, nearest.channel, solver="fast") == found


def test_clusters_reach_the_native_throughput_where_few_users_can_be_served():
    cases = [
        (n := city(300, seed, n_channels=3), *random_assignment(n, seed)) for seed in range(12)
    ]
    native, fast = ([allocate_power(*case, solver=s) for case in cases] for s in ("native", "fast"))
    assert all(np.mean(found.power > 0) < 0.2 for found in native)
    assert sum(a.throughput for a in fast) > 0.98 * sum(a.throughput for a in native)


def test_in_cdma_the_two_solvers_are_the_same():
    network = make_network("paper-backhaul", 1)
    assert sortinghat(network, solver="fast") == sortinghat(network)


@pytest.mark.parametrize("network", [*moved_networks()], ids=repr)
def test_no_move_is_worse_than_the_present_powers_with_the_mover_off(network):
    """So moving a user who is off never makes the objective worse."""
    env = gymnasium.make(JOINT, scenario=network, solver="fast", baseline=None).unwrapped
    (observation, _), rng, were_off = env.reset(), np.random.default_rng(0), 0
    for _ in range(2 * network.n_users):
        before, j = env.allocation, observation["acting"].argmax()
        off = before.power * (np.arange(network.n_users) != j)
        without = evaluate(network, before.cell, before.channel, off)
        action = rng.choice(np.flatnonzero(env.action_masks()))
        stays = action == before.cell[j] * network.n_channels + before.channel[j]
        observation, *_, info = env.step(action)
        assert info["objective"] <= (before if stays else without).objective + 1e-9
        if before.power[j] == 0:
            were_off += 1
            assert info["objective"] <= before.objective + 1e-9
    assert were_off
    assert_feasible(network, env.allocation)


def test_the_same_holds_where_several_move_at_once():
    network, rng = city(120, n_channels=3), np.random.default_rng(0)
    env = gymnasium.make("hetnet/Joint-v0", scenario=network, solver="fast", rounds=20).unwrapped
    env.reset()
    for _ in range(20):
        before, movers = env.allocation, rng.random(120) < rng.choice([0.02, 0.3])
        action = np.where(movers, rng.integers(60, size=120), before.cell * 3 + before.channel)
        without = evaluate(network, before.cell, before.channel, before.power * ~movers)
        assert env.step(action)[4]["objective"] <= without.objective + 1e-9


def test_share_of_the_best_reference_throughput():
    pairs = reference_networks("paper-ofdma")
    reached = sum(sortinghat(network, solver="fast").throughput for network, _ in pairs)
    assert reached >= 0.945 * sum(record["best"]["throughput"] for _, record in pairs)


@pytest.mark.parametrize("env_id", [JOINT, "hetnet/Online-v0"])
def test_the_vector_form_equals_single_environments(env_id):
    settings = {"scenario": "3gpp-hetnet", "n_users": 50, "n_channels": 2, "solver": "fast"}
    ours = gymnasium.make_vec(env_id, 2, baseline=None, **settings)
    singles = gymnasium.make_vec(env_id, 2, "sync", baseline=None, **settings)
    ours.reset(seed=3), singles.reset(seed=3)
    for _ in range(10):
        action = ours.action_space.sample()
        assert data_equivalence(ours.step(action)[:2], singles.step(action)[:2], exact=True)


def test_the_multi_agent_form_plays_the_central_episode():
    pytest.importorskip("pettingzoo")
    env, central = parallel_env(solver="fast"), gymnasium.make("hetnet/Online-v0", solver="fast")
    env.reset(seed=1), central.reset(seed=1)
    for _ in range(3):
        action = central.action_space.sample()
        rewards = env.step(dict(zip(env.agents, action, strict=True)))[1]
        assert rewards["user_0"] == central.step(action)[1]


def test_native_warns_once_on_a_crowded_network_and_the_command_takes_fast(hetnet):
    network = city(151, n_channels=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            allocate_power(network, *random_assignment(network, 0))
    assert ['solver="fast"' in str(warning.message) for warning in caught] == [True]
    out, err = hetnet("solve --scenario 3gpp-hetnet --set n_users=151 --channels 1 --json")
    assert ["--solver fast" in line for line in err] == [True]
    expected = sortinghat(make_network("3gpp-hetnet", 0, n_users=151, n_channels=1), solver="fast")
    assert json.loads(out)["objective"] == expected.objective
