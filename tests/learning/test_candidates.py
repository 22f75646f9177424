"""The candidates' features, against closed forms and against the power step itself."""

import gymnasium
import numpy as np
import pytest

from hetnet_gym import Network, make_network
from hetnet_gym.envs.candidates import FEATURES


def start(network):
    name = "Pairing" if network.n_channels is None else "Joint"
    env = gymnasium.make(f"hetnet/{name}Sequential-v0", scenario=network, baseline=None).unwrapped
    return env, env.reset(seed=0)[0]


def features(observation):
    return dict(zip(FEATURES, observation["candidates"].reshape(-1, len(FEATURES)).T, strict=True))


@pytest.mark.parametrize("n_channels", [None, 1])
def test_a_lone_user_is_worth_its_rate_less_its_power(n_channels):
    # At the first cell the demand takes power 3; at the second, all its power gives 1 bit.
    network = Network([[1.0], [0.125]], 1.0, [10.0, 8.0], [2.0], n_channels=n_channels)
    seen = features(start(network)[1])
    assert seen["power"] == pytest.approx([0.3, 1.0])
    for name in ("worth", "net_worth", "swap_worth"):
        assert seen[name] == pytest.approx([(2 - 0.03) / 2, (1 - 0.08) / 2])
    assert seen["current"].tolist() == [1, 0]


@pytest.mark.parametrize("scenario", ["paper-cdma", "paper-backhaul", "paper-ofdma"])
def test_net_worth_foretells_what_a_move_gains(scenario):
    told, gained = [], []
    for seed in range(2):
        env, observation = start(make_network(scenario, seed))
        for _ in range(25):
            seen, user = features(observation), observation["acting"].argmax()
            worth = seen["net_worth"] * env.network.demand[user]
            for choice in np.argsort(-worth)[:4]:
                if worth[choice] > 0:
                    told.append(worth[choice] - worth[seen["current"].argmax()])
                    gained.append(env.allocation.objective - env.simulate(choice).objective)
            observation, *_ = env.step(worth.argmax())
    assert np.corrcoef(told, gained)[0, 1] > 0.85


@pytest.mark.parametrize("seed", range(60))
def test_features_stay_in_range_on_degenerate_networks(seed):
    rng = np.random.default_rng(seed)
    m, n, k = rng.integers(1, 4), rng.integers(1, 6), rng.choice([None, 1, 3])

    def wild(*shape, spread=12):
        return 10 ** rng.uniform(-spread, spread, shape) * (rng.random(shape) < 0.7)

    network = Network(
        wild(m, n, k) if k and seed % 2 else wild(m, n),
        1.0,
        wild(m, spread=4),
        wild(n, spread=2),
        backhaul=np.where(rng.random(m) < 0.5, np.inf, wild(m, spread=2)),
        n_channels=k,
        weight=wild(n, spread=4),
        power_weight=rng.choice([0, 0.01, 100]),
    )
    env, observation = start(network)
    for _ in range(2 * n):
        rows = observation["candidates"]
        assert ((rows >= 0) & (rows <= 1)).all(), features(observation)
        observation, *_ = env.step(rng.integers(env.action_space.n))
