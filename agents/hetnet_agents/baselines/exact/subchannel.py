"""What one subchannel can earn at given prices, as a function of each cell's share of power on it.

docs/bounds.md derives the formulas, and shows that they cover users of one cell who share it.
"""

import math
from typing import NamedTuple

import numpy as np

from hetnet_agents.baselines.exact.dual import most_power, pairs
from hetnet_gym import Network
from hetnet_gym.toolkit import LN2, Floats, Ints
from hetnet_gym.toolkit.compiled import (
    Record,
    Records,
    capacity,
    clip,
    kernel,
    record_type,
    subroutine,
)

# Up to this v, a rate is convex in the user's part of all the power that it receives.
CONVEX_SCALE = 2.0

# A pair of cell and user that could earn something. No ratio here is multiplied by v.
OFFER = record_type(
    [
        ("cell", np.int64),
        ("user", np.int64),
        ("snr", np.float64),  # at the cell's full power
        ("sinr_scale", np.float64),  # v, up to CONVEX_SCALE
        ("stretch", np.float64),  # the factor on the rate that makes up for a higher v
        ("enough", np.float64),  # the SINR at which the rate reaches the pair's ceiling
        ("worth", np.float64),  # of a unit of capacity
        ("fee", np.float64),  # the user's price
        ("full", np.float64),  # what it earns at `enough`, after the fee
    ]
)


class Tariff(NamedTuple):
    """The prices of what the subchannels compete for. None is negative."""

    power: Floats  # (M,) of a cell's full power
    backhaul: Floats  # (M,) of a unit of rate
    user: Floats  # (N,) of serving a user


class Market(NamedTuple):
    """One subchannel at one tariff, with L offers in the order of their cells."""

    offers: Records  # (L,) OFFER
    first: Ints  # (M + 1,) where each cell's offers begin
    cross: Floats  # (L, M) what the user hears of each other cell's full power, over the noise
    cost: Floats  # (M,) of a cell's full power, its price included


def market_of(subchannel: Network, tariff: Tariff) -> Market:
    """The offers on a subchannel, which is given as a CDMA network with its gains."""
    _, ceiling, power_cost = pairs(subchannel)
    snr = subchannel.gain / subchannel.noise * most_power(subchannel)[:, None]
    worth = subchannel.weight - tariff.backhaul[:, None]
    full = worth * ceiling - tariff.user
    cell, user = useful = np.nonzero(full > 0)
    sinr_scale = min(subchannel.sinr_scale, CONVEX_SCALE)
    stretch = subchannel.sinr_scale / sinr_scale

    offers = np.zeros(len(cell), OFFER)
    offers["cell"], offers["user"], offers["snr"] = cell, user, snr[useful]
    offers["sinr_scale"], offers["stretch"] = sinr_scale, stretch
    offers["enough"] = np.expm1(ceiling[useful] * LN2 / stretch) / sinr_scale
    offers["worth"] = worth[useful] * stretch
    offers["fee"], offers["full"] = tariff.user[user], full[useful]
    cross = np.ascontiguousarray(snr.T[user])
    cross[np.arange(len(cell)), cell] = 0.0
    first = np.searchsorted(cell, np.arange(subchannel.n_cells + 1))
    return Market(offers, first, cross, power_cost + tariff.power)


@subroutine
def copies(offer: Record, sinr: float) -> float:
    """How many users like this one the cell could serve in full, if that is more than one."""
    if sinr <= offer.enough:
        return 1.0
    return float(sinr / offer.enough * (1.0 + offer.enough) / (1.0 + sinr))


@subroutine
def earning(offer: Record, sinr: float) -> float:
    """After the fee, at the SINR that the user would have alone in its cell. It is concave."""
    if sinr < offer.enough:
        return float(offer.worth * capacity(offer.sinr_scale * sinr) - offer.fee)
    return float(offer.full * copies(offer, sinr))


@subroutine
def best_share(offer: Record, noise: float, price: float) -> float:
    """The share of power, of any sign or size, at which the earning most exceeds its cost."""
    if price <= 0.0:
        return math.inf
    bought = offer.snr / (noise * price)  # SINR for a unit of cost
    sinr = offer.worth * bought / LN2 - 1.0 / offer.sinr_scale
    if sinr > offer.enough:
        crowded = math.sqrt(offer.full / offer.enough * (1.0 + offer.enough) * bought) - 1.0
        sinr = max(offer.enough, crowded)
    return float(sinr * noise / offer.snr)


@subroutine
def noise_at(cross: Floats, a: int, share: Floats) -> float:
    """Noise and other cells' interference at the user of offer a."""
    noise = 1.0
    for k in range(len(share)):
        noise += cross[a, k] * share[k]
    return noise


@subroutine
def _best_offer(market: Market, i: int, share: Floats) -> tuple[int, float, float]:
    """Cell i's best offer, or -1 if none earns anything, with its SINR and earning."""
    best, best_sinr, most = -1, 0.0, 0.0
    if share[i] > 0.0:
        for a in range(market.first[i], market.first[i + 1]):
            offer = market.offers[a]
            if offer.full * (1.0 + offer.enough) > most * offer.enough:
                sinr = offer.snr * share[i] / noise_at(market.cross, a, share)
                earned = earning(offer, sinr)
                if earned > most:
                    best, best_sinr, most = a, sinr, earned
    return best, best_sinr, most


@kernel
def profit(market: Market, share: Floats) -> float:
    """What the cells earn at these shares of their power, less the cost of that power."""
    total = 0.0
    for i in range(len(share)):
        total += _best_offer(market, i, share)[2] - market.cost[i] * share[i]
    return total


@kernel
def usage(market: Market, share: Floats, rate: Floats, served: Floats) -> None:
    """Add each cell's `rate` (M,), and how many times each user is `served` (N,)."""
    for i in range(len(share)):
        a, sinr, _ = _best_offer(market, i, share)
        if a >= 0:
            offer = market.offers[a]
            each = offer.stretch * capacity(offer.sinr_scale * min(sinr, offer.enough))
            rate[i] += each * copies(offer, sinr)
            served[offer.user] += copies(offer, sinr)


@subroutine
def _move(market: Market, share: Floats, draw: Floats) -> None:
    """One cell falls silent, turns to one of its offers, or changes its power, alone or not."""
    i = int(draw[0] * len(share))
    n_offers = market.first[i + 1] - market.first[i]
    if n_offers == 0 or (share[i] > 0.0 and draw[1] < 0.1):
        share[i] = 0.0
    elif share[i] == 0.0 or draw[1] < 0.3:
        if draw[1] < 0.2:
            share[int(draw[4] * len(share))] = 0.0
        a = market.first[i] + int(draw[2] * n_offers)
        offer, noise = market.offers[a], noise_at(market.cross, a, share)
        wanted = best_share(offer, noise, market.cost[i] * (1.0 + 2.0 * draw[3]))
        share[i] = clip(min(wanted, offer.enough * noise / offer.snr), 0.0, 1.0)
    else:
        factor = math.exp(8.0 * (draw[2] - 0.5) ** 3)
        for k in range(len(share)):
            if k == i or draw[1] > 0.85:
                share[k] = min(share[k] * factor, 1.0)


@kernel
def climb(market: Market, share: Floats, draws: Floats) -> float:
    """Improve `share` by one random move for each row of `draws`. Its profit proves nothing."""
    best, trial = profit(market, share), np.empty(len(share))
    for move in range(len(draws)):
        for i in range(len(share)):
            trial[i] = share[i]
        _move(market, trial, draws[move])
        tried = profit(market, trial)
        if tried > best:
            best = tried
            for i in range(len(share)):
                share[i] = trial[i]
    return best
