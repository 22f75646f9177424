"""Weighted minimum mean-square error (WMMSE), the field's usual rival to the power step."""

import numpy as np
from numpy.typing import ArrayLike

from hetnet_agents.baselines.rules import nearest_assignment
from hetnet_gym import Allocation, Network, evaluate
from hetnet_gym.toolkit import LN2, Floats, checked_links, integer
from hetnet_gym.toolkit.convex import Links, ratio

# It ends once an iteration changes the objective by less than this share of the weighted rates.
SETTLED = 1e-8
# The share of the way, in logarithms, that a weight moves in one iteration. All of it oscillates.
DAMPING = 0.1


class Wmmse:
    """The assignment of `nearest` with the powers of `wmmse`: only the power step differs."""

    def __init__(self, seed: int = 0, *, iterations: int = 1000) -> None:
        self.seed = seed
        self.iterations = integer("iterations", iterations)

    def allocate(self, network: Network) -> Allocation:
        return wmmse(network, *nearest_assignment(network, self.seed), iterations=self.iterations)


def wmmse(
    network: Network,
    cell: ArrayLike,
    channel: ArrayLike | None = None,
    *,
    start: ArrayLike | None = None,
    iterations: int = 1000,
) -> Allocation:
    """The best iterate of WMMSE, from `start` powers or each cell's power shared equally.

    With demands out of reach this is the textbook method for the weighted sum rate under a power
    limit at each cell. So that it aims at the same objective as `allocate_power`, it also pays for
    power, and a user that can meet its demand keeps only the weight that it needs for that. It
    does not steer by a cell's total backhaul, which only cuts the rates that it delivers. Where
    demands bind at a high SINR it may not settle within `iterations`.
    """
    iterations = integer("iterations", iterations)
    checked = checked_links(network, cell, channel)[0]
    links = Links(network, checked["cell"], None if channel is None else checked["channel"])
    power = links.equal_shares() if start is None else evaluate(network, cell, channel, start).power
    best = last = links.score(power)
    hearer, sender, gain, _ = links.cross
    weight, limit_price = network.weight * links.useful, np.zeros(network.n_users)
    for _ in range(iterations):
        floor = links.floor(last.power)
        signal = links.snr * last.power
        sensitivity = signal / (floor * (floor + signal))
        # With amplitude a = sqrt(power), a weighted error is weight (curve a^2 - 2 pull a) + ...
        pull = links.snr * np.sqrt(last.power) / floor
        curve = links.snr * sensitivity
        harm = np.bincount(sender, gain * (weight * sensitivity)[hearer], network.n_users)
        price = harm + network.power_weight * LN2
        enough = np.sqrt(ratio(np.expm1(links.ceiling) * floor, links.snr))
        needed = ratio(enough * (price + limit_price), pull - enough * curve)
        reachable = (needed > 0) & (enough**2 < links.max_power * (1 - 1e-9))
        wanted = np.where(reachable, np.minimum(needed, network.weight), network.weight)
        weight = weight * ratio(wanted, weight) ** DAMPING
        amplitude, limit_price = _within_limits(links, weight * pull, weight * curve + price)
        before, last = last, links.score(np.minimum(amplitude, enough) ** 2)
        best = min(best, last, key=lambda allocation: allocation.objective)
        if abs(before.objective - last.objective) <= SETTLED * (network.weight @ last.rate):
            break
    return best


def _within_limits(links: Links, top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
    """Amplitudes `top / (bottom + price)`, at the least price that keeps each cell in its limit."""
    limit = links.network.max_power
    price = np.zeros(len(limit))
    for _ in range(30):
        amplitude = ratio(top, bottom + price[links.cell])
        used = links.per_cell(amplitude**2)
        excess = np.maximum(np.sqrt(ratio(used, limit)) - 1.0, 0.0)
        if excess.max() < 1e-10:
            break
        # Newton's method on 1 / sqrt(used), which is nearly linear in the price.
        slope = links.per_cell(ratio(amplitude**2, bottom + price[links.cell]))
        price += excess * ratio(used, slope)
    return amplitude, price[links.cell]
