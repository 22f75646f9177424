"""Small networks for tests: random ones, and the edge cases that every solver has to survive."""

from dataclasses import replace

import numpy as np

from hetnet_gym import Network, make_network


def random_network(seed, n_cells=4, n_users=10, n_channels=None, *, selective=False, plain=False):
    """Unless `plain`, with unequal weights, some backhaul limits and forbidden subchannels."""
    rng = np.random.default_rng(seed)
    shape = (n_cells, n_users, n_channels) if selective else (n_cells, n_users)
    extras = {}
    if not plain:
        extras = {
            "weight": rng.choice([0.5, 1.0, 1.0, 3.0], n_users),
            "backhaul": np.where(rng.random(n_cells) < 0.6, rng.uniform(1, 5, n_cells), np.inf),
            "sinr_scale": rng.uniform(0.5, 1.5),
        }
        if n_channels:
            allowed = rng.random((n_cells, n_channels)) < 0.7
            allowed[0] = True
            extras["allowed_channels"] = allowed
    gain = 10 ** rng.uniform(-3.5, -1, shape)
    max_power, demand = rng.uniform(5, 35, n_cells), rng.uniform(1, 4, n_users)
    return Network(gain, 0.01, max_power, demand, n_channels=n_channels, **extras)


def random_assignment(network, seed):
    rng = np.random.default_rng(seed)
    if network.n_channels is None:
        return rng.integers(network.n_cells, size=network.n_users), None
    return tuple(rng.choice(np.argwhere(network.allowed_channels), network.n_users).T)


def edge_cases(n_channels):
    """Degenerate networks by name."""
    base = make_network("paper-cdma", 3, n_cells=3, n_users=6, n_channels=n_channels)
    m, n = base.gain.shape
    on_cell = base.gain.copy()
    on_cell[0, 0] = 1e9
    cases = {
        "one cell": make_network("paper-cdma", 1, n_cells=1, n_users=4, n_channels=n_channels),
        "one user": make_network("paper-cdma", 1, n_users=1, n_channels=n_channels),
        "zero demand": replace(base, demand=np.zeros(n)),
        "some zero demand": replace(base, demand=base.demand * (np.arange(n) % 2)),
        "huge demand": replace(base, demand=np.full(n, 5000.0)),
        "zero gain": replace(base, gain=np.zeros((m, n))),
        "zero power": replace(base, max_power=np.zeros(m)),
        "one cell without power": replace(base, max_power=[0.0, 10.0, 10.0]),
        "zero backhaul": replace(base, backhaul=np.zeros(m)),
        "zero weight": replace(base, weight=np.zeros(n)),
        "free power": replace(base, power_weight=0.0, backhaul=[2.0, None, 3.0]),
        "user on a cell": replace(base, gain=on_cell),
        "tiny gains": replace(base, gain=base.gain * 1e-12),
        "tiny gains and noise": replace(base, gain=base.gain * 1e-12, noise=1e-14),
    }
    if n_channels:
        cases["one subchannel"] = replace(base, n_channels=1, allowed_channels=None)
        closed = np.ones((m, n_channels), bool)
        closed[1] = closed[2, 0] = False
        cases["closed cell"] = replace(base, allowed_channels=closed)
    return cases


EDGE_CASES = {
    f"{name}, {'OFDMA' if k else 'CDMA'}": network
    for k in (None, 3)
    for name, network in edge_cases(k).items()
}


def assert_feasible(network, allocation):
    """Check an allocation against the model, written out here without the package's formulas."""
    a, n = allocation, network.n_users
    channel = np.arange(n) if a.channel is None else a.channel
    gain = np.atleast_3d(network.gain)
    layer = channel % gain.shape[2]
    received = gain[a.cell[None, :], np.arange(n)[:, None], layer[:, None]] * a.power  # [j, from]
    others = (channel[:, None] == channel) & ~np.eye(n, dtype=bool)
    sinr = received.diagonal() / (network.noise + (received * others).sum(axis=1))
    reachable = np.minimum(np.log2(1 + network.sinr_scale * sinr), network.demand)
    assert (a.power >= 0).all()
    assert (np.bincount(a.cell, a.power, network.n_cells) <= network.max_power * (1 + 1e-9)).all()
    assert (a.rate >= 0).all()
    assert (a.rate <= reachable + 1e-9).all()
    carried = np.minimum(np.bincount(a.cell, reachable, network.n_cells), network.backhaul)
    np.testing.assert_allclose(np.bincount(a.cell, a.rate, network.n_cells), carried, atol=1e-9)
    np.testing.assert_allclose(a.slack, network.demand - a.rate)
    objective = network.power_weight * a.power.sum() + network.weight @ a.slack
    np.testing.assert_allclose([a.objective, a.throughput], [objective, a.rate.sum()], atol=1e-9)
    if a.channel is not None:
        assert network.allowed_channels[a.cell, a.channel].all()
