"""A lower bound from prices on each cell's power and backhaul, with interference dropped.

At any prices, let every user take the cell and rate that cost it least. Those costs, less what the
cells' whole budgets would fetch, are at most the optimum. The bound is a closed form of the prices,
so it holds however well they were optimised.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from hetnet_gym import Network
from hetnet_gym.toolkit import LN2, POWER_TOLERANCE, Floats

# Of the soft minimum over cells, as shares of a user's mean stake.
TEMPERATURES = (1e-1, 1e-2, 1e-3, 1e-4)
ROUNDING = 1e-12


class Pairs(NamedTuple):
    """What each of M cells could give each of N users in CDMA."""

    snr: Floats  # (M, N) at the cell's full power, v included; 1 where the ceiling is 0
    ceiling: Floats  # (M, N) the highest rate; 0 where the cell may not serve the user
    power_cost: Floats  # (M,) of the cell's full power


class Prices(NamedTuple):
    """A bound, and what the prices that prove it say of each pair of cell and user."""

    bound: float
    regret: Floats  # (M, N) no pairing with this pair gets below bound + regret
    rate: Floats  # (M, N) the pair's best rate at these prices


def most_power(network: Network) -> Floats:
    """(M,) all the power that `evaluate` would let pass."""
    return network.max_power * (1 + POWER_TOLERANCE)


def pairs(network: Network) -> Pairs:
    """The pairs of a CDMA network, with each cell at its `most_power`."""
    max_power = most_power(network)
    snr = network.sinr_scale * (network.gain / network.noise) * max_power[:, None]
    wanted = np.minimum(network.demand, network.backhaul[:, None])
    ceiling = np.minimum(wanted, np.log1p(snr) / LN2) * network.allowed_cells
    return Pairs(np.where(ceiling > 0, snr, 1.0), ceiling, network.power_weight * max_power)


def best_prices(network: Network) -> Prices:
    """The bound of a CDMA network at nearly the best prices, where it equals the convex hull's."""
    snr, ceiling, power_cost = pairs(network)
    weight, demand = network.weight, network.demand
    # A limit that cannot bind changes nothing, and keeps its price finite.
    backhaul = np.minimum(network.backhaul, ceiling.sum(axis=1))
    stake = float(weight @ ceiling.max(axis=0)) / network.n_users or 1.0
    scale = np.r_[np.full(network.n_cells, stake), stake / np.maximum(backhaul, ROUNDING)]
    budget = np.r_[np.ones(network.n_cells), backhaul]

    def respond(prices: Floats) -> tuple[Floats, Floats, Floats]:
        """Each pair's best rate, the share of its cell's power that it takes, and its cost."""
        power_price, rate_price = prices.reshape(2, -1, 1)
        power_price = power_price + power_cost[:, None]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            level = (weight - rate_price) * snr / (power_price * LN2)
        rate = np.minimum(np.log2(np.fmax(level, 1.0)), ceiling)
        power = np.expm1(rate * LN2) / snr
        return rate, power, weight * (demand - rate) + rate_price * rate + power_price * power

    def smoothed(scaled: Floats, temperature: float) -> tuple[float, Floats]:
        rate, power, cost = respond(scaled * scale)
        least = cost.min(axis=0)
        share = np.exp((least - cost) / (temperature * stake))
        total = share.sum(axis=0)
        share /= total
        soft = least - weight * demand - temperature * stake * np.log(total)
        used = np.r_[(share * power).sum(axis=1), (share * rate).sum(axis=1)]
        return (scaled * scale @ budget - soft.sum()) / stake, (budget - used) * scale / stake

    def certify(prices: Floats) -> Prices:
        rate, _, cost = respond(prices)
        least, fetched = cost.min(axis=0), prices @ budget
        bound = least.sum() - fetched - ROUNDING * (weight @ demand + fetched)
        return Prices(float(bound), cost - least, rate)

    scaled = np.zeros(2 * network.n_cells)
    best = certify(scaled)
    for temperature in TEMPERATURES:
        scaled = minimize(
            smoothed,
            scaled,
            args=(temperature,),
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, None)] * len(scaled),
            options={"maxfun": 200},
        ).x
        best = max(best, certify(scaled * scale), key=lambda prices: prices.bound)
    return best
