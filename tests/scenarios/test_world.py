"""A world's course: its statistics, and what it does and does not depend on."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from hetnet_gym import make_network
from hetnet_gym.scenarios import SCENARIOS, Dynamics, World, layout_scenario, make_scenario

STILL = {"speed_mps": 0, "fading": False, "demand_off_s": 0}


def only(**changes):
    return Dynamics(**STILL | changes)


def course(world, steps, read):
    values = [read(world)]
    for _ in range(steps):
        world.advance()
        values.append(read(world))
    return np.array(values)


def lag_correlation(series, lag):
    return np.corrcoef(series[lag:].ravel(), series[:-lag].ravel())[0, 1]


def inverse_cube(cell_xy, user_xy, tier):
    return (1 + cdist(cell_xy, user_xy)) ** -3


def on_one_spot(rng, n_cells, n_users):
    return np.zeros((n_cells, 2)), np.zeros((n_users, 2))


@pytest.fixture(params=[*SCENARIOS, "selective", "own", "layout"])
def scenario(request, tmp_path):
    if request.param == "selective":
        return make_scenario("3gpp-urban", n_users=10, selective_fading=True)
    if request.param == "own":
        return make_scenario("paper-ofdma", propagation=inverse_cube, placement=on_one_spot)
    if request.param == "layout":
        (tmp_path / "cells.csv").write_text("x,y\n500000,4000000\n500400,4000000\n")
        return layout_scenario(tmp_path / "cells.csv")
    return make_scenario(request.param)


def test_with_nothing_changing_it_is_the_static_network(scenario):
    world, static = World(scenario, 7, only()), make_network(scenario, 7)
    assert course(world, 3, lambda w: w.network == static).all()
    assert not world.velocity.any()
    assert world.expected_weighted_demand == static.weight @ static.demand


def test_every_network_is_valid_and_stays_as_it_was(scenario):
    world = World(scenario, 1)
    pairs = course(world, 4, lambda w: (w.network, dataclasses.replace(w.network)))
    assert not np.array_equal(pairs[0][0].gain, pairs[1][0].gain)
    for network, checked in pairs:
        assert network == checked
        assert not network.gain.flags.writeable
        for ours, theirs in zip(network._tables, checked._tables, strict=True):
            assert ours.flags.c_contiguous
            assert np.array_equal(ours, theirs)


def test_the_course_depends_on_the_seed_alone(scenario):
    watched, unwatched = World(scenario, 2), World(scenario, 2)
    for _ in range(2):
        course(watched, 30, lambda w: w.network.noise + w.velocity)
        course(unwatched, 30, lambda w: None)
        unwatched = pickle.loads(pickle.dumps(unwatched))
    assert watched.network == unwatched.network
    assert World(scenario, 3).network != World(scenario, 2).network


def test_switching_one_process_off_leaves_the_others():
    def last(**changes):
        world = World("3gpp-hetnet", 0, Dynamics(**changes))
        return course(world, 20, lambda w: w.network)[-1]

    full, unfaded = last(), last(fading=False)
    assert np.array_equal(last(demand_off_s=0).gain, full.gain)
    assert np.array_equal(last(speed_mps=0).demand, full.demand)
    assert np.array_equal(unfaded.user_xy, full.user_xy)
    fading = last(speed_mps=0).gain / make_network("3gpp-hetnet", 0).gain
    np.testing.assert_allclose(full.gain / unfaded.gain, fading)


@pytest.mark.parametrize(
    ("speed", "step_s", "stride"), [("walking", 1, 3 / 3.6), ("driving", 0.36, 3), (2, 0.5, 1)]
)
def test_users_keep_their_speed_and_stay_in_the_area(speed, step_s, stride):
    world = World("paper-cdma", 0, only(speed_mps=speed, step_s=step_s))
    xy, velocity = course(world, 600, lambda w: (w.network.user_xy, w.velocity)).swapaxes(0, 1)
    assert ((xy >= 0) & (xy <= 100)).all()
    assert np.linalg.norm(np.diff(xy, axis=0), axis=2).max() <= stride + 1e-9
    np.testing.assert_allclose(np.linalg.norm(velocity, axis=2) * step_s, stride)
    straight = np.isclose(np.diff(xy, axis=0), velocity[:-1] * step_s).all(axis=2)
    # Two uniform points of a square are 0.5214 sides apart on average.
    assert 1 - straight.mean() == pytest.approx(stride / 52.14, rel=0.15)


def test_users_fill_the_bounds_and_never_leave_them(scenario):
    world = World(scenario, 0, only(speed_mps=97))
    if world.network.user_xy is None:
        pytest.skip("its links have no positions")
    xy = course(world, 300, lambda w: w.network.user_xy).reshape(-1, 2)
    low, high = world.bounds
    assert ((xy >= low) & (xy <= high)).all()
    assert (np.ptp(xy, axis=0) > 0.8 * (high - low)).all()


def test_users_can_pass_many_waypoints_in_a_step():
    xy = course(World("paper-cdma", 0, only(speed_mps=2000)), 5, lambda w: w.network.user_xy)
    assert ((xy >= 0) & (xy <= 100)).all()
    with pytest.raises(ValueError, match="speed_mps"):
        World("paper-cdma", 0, only(speed_mps=1e12))


@pytest.mark.parametrize("name", ["3gpp-hetnet", "3gpp-urban"])
def test_shadowing_and_line_of_sight_are_functions_of_position(name):
    moved = course(World(name, 4, only(speed_mps="driving")), 10, lambda w: w.network)[-1]
    there = make_network(name, 4, placement=lambda *_: (moved.cell_xy, moved.user_xy[::-1]))
    np.testing.assert_allclose(there.gain[:, ::-1], moved.gain, rtol=1e-12)


def test_shadowing_decorrelates_along_a_path():
    scenario = make_scenario(
        "paper-cdma",
        side=1e5,
        propagation=lambda cells, users, tier: np.ones((9, 25)),
        shadowing_db=6,
        shadowing_distance_m=20,
    )
    world = World(scenario, 0, only(speed_mps=5))
    shadowing = 10 * np.log10(course(world, 800, lambda w: w.network.gain))
    assert shadowing.std() == pytest.approx(6, rel=0.02)
    for lag in (1, 4, 8, 20):
        assert lag_correlation(shadowing, lag) == pytest.approx(np.exp(-lag / 4), abs=0.04)


@pytest.mark.parametrize("correlation", [0, 0.9, -0.4])
@pytest.mark.parametrize("selective", [False, True])
def test_fading_is_rayleigh_with_the_stated_correlation(correlation, selective):
    scenario = make_scenario("paper-ofdma", n_users=100, selective_fading=selective)
    world = World(scenario, 0, only(fading=True, fading_correlation=correlation))
    gain = course(world, 200, lambda w: np.atleast_3d(w.network.gain))
    assert gain.shape[-1] == (5 if selective else 1)
    power = gain / make_network(scenario, 0, selective_fading=False).gain[..., None]
    for sample in (power[0], power[1], power[::40]):
        assert stats.kstest(sample.ravel(), "expon").pvalue > 1e-3
    for lag in (1, 3):
        assert lag_correlation(power, lag) == pytest.approx(correlation ** (2 * lag), abs=0.02)
    assert abs(lag_correlation(power.reshape(201, -1).T, 1)) < 0.02


def test_jakes_correlation_comes_from_the_doppler_shift():
    # 15 m/s at 2 GHz is 100 Hz, and J0(1) = 0.7652.
    dynamics = Dynamics(speed_mps=15, step_s=1 / (200 * np.pi), fading_correlation="jakes")
    scenario = make_scenario("paper-cdma", propagation=lambda *_: np.ones((9, 25)))
    power = course(World(scenario, 0, dynamics), 500, lambda w: w.network.gain)
    assert lag_correlation(power, 1) == pytest.approx(0.7652**2, abs=0.02)


def test_demands_switch_with_the_stated_durations():
    scenario = make_scenario("paper-cdma", n_cells=1, n_users=5000, weight=2)
    world = World(scenario, 0, only(step_s=0.5, demand_on_s=30, demand_off_s=20))
    demand = course(world, 200, lambda w: w.network.demand)
    on = demand > 0
    assert np.array_equal(demand, on * make_network(scenario, 0).demand)
    assert on.mean(axis=1) == pytest.approx(0.6, abs=0.03)
    assert (~on[1:])[on[:-1]].mean() == pytest.approx(0.5 / 30, rel=0.06)
    assert on[1:][~on[:-1]].mean() == pytest.approx(0.5 / 20, rel=0.06)
    assert 2 * demand.sum(axis=1).mean() == pytest.approx(world.expected_weighted_demand, rel=0.02)


@pytest.mark.parametrize(
    "settings",
    [
        {"speed_mps": "walk"},
        {"speed_mps": -1},
        {"step_s": 0},
        {"fading": "no"},
        {"fading_correlation": 1.1},
        {"fading_correlation": "jake"},
        {"fading_correlation": 0.5, "fading": False},
        {"demand_on_s": 0},
        {"demand_off_s": np.nan},
    ],
)
def test_bad_dynamics_name_the_argument(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Dynamics(**settings)
