"""The policy's sketch of a network: what an observation shows, with rough powers and prices.

Powers are shares of a cell's `max_power`, and gains are SNRs at full power. After a user moves,
`settle` adjusts the powers by a few rounds of priced water-filling. That is far from the power
step, but enough for the next user to see that the move was made.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hetnet_gym.toolkit import (
    LN2,
    RATE_UNIT,
    Bools,
    Floats,
    Ints,
    Observation,
    Records,
    allocating_subroutine,
    capacity,
    group,
    hear,
    kernel,
    layer,
    subroutine,
)

# Observations show neither power_weight nor watts. The largest cell's full power is taken to
# cost what it does in the paper's scenarios.
POWER_COST = 0.35
DAMPING = 0.7

Record = Any  # one element of Records
SITE = np.dtype([(name, "f8") for name in ("size", "backhaul", "price", "power", "rate")])
PLAN = np.dtype(
    [
        *((name, "i8") for name in ("cell", "channel", "last_cell")),
        *((name, "f8") for name in ("demand", "weight", "power", "rate", "heard")),
        ("value", "f8"),  # of more rate, at the margin: the weight, or less once demand is met
        ("harm", "f8"),  # what a unit of its power costs the others on its subchannel
        ("floor", "f8"),  # the power that gives an SINR of 1
        ("enough", "f8"),  # the power that gives all the rate that it can use
    ]
)


class Sketch(NamedTuple):
    gain: Floats  # (L, N, M)
    sites: Records  # (M,) of SITE
    plans: Records  # (N,) of PLAN
    allowed: Bools  # (M, K); K is 1 in CDMA
    ofdma: bool


def read_assignment(observation: Observation, n_channels: int) -> tuple[Ints, Ints]:
    """Every user's cell and subchannel."""
    sizes = {"cell": len(observation["max_power"]), "channel": n_channels}
    cell, channel = (
        np.rint(observation[key] * (size - 1)).astype(np.int64).clip(0, size - 1)
        for key, size in sizes.items()
    )
    return cell, channel


def read_snr_db(observation: Observation) -> Floats:
    """(L, N, M) SNR at full power; L is K where gains differ by subchannel, else 1."""
    shape = len(observation["max_power"]), len(observation["demand"]), -1
    return np.multiply(observation["log_gain"].reshape(shape).T, 100, dtype=np.float64, order="C")


def read_sketch(observation: Observation, allowed: Bools, ofdma: bool) -> Sketch:
    gain = np.exp(read_snr_db(observation) * (math.log(10) / 10))
    if gain.shape[2] != len(allowed) or len(gain) not in (1, allowed.shape[1]):
        raise ValueError("observation is of another environment: call start with its own")
    sites, plans = np.zeros(gain.shape[2], SITE), np.zeros(gain.shape[1], PLAN)
    sites["size"] = observation["max_power"]
    plans["cell"], plans["channel"] = read_assignment(observation, allowed.shape[1])
    plans["last_cell"] = plans["cell"]
    for key in ("demand", "weight", "power"):
        plans[key] = observation[key]
    plans["rate"] = observation["demand"] - observation["slack"]
    sketch = Sketch(gain, sites, plans, allowed, ofdma)
    _complete(gain, sites, plans, ofdma, observation["backhaul_use"].astype(np.float64))
    return sketch


@subroutine
def clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@subroutine
def best_power(plan: Record, price: float) -> float:
    """The power at which one user's weighted rate, less `price` for each unit, is largest."""
    return clip(plan["weight"] / (LN2 * price) - plan["floor"], 0.0, plan["enough"])


@subroutine
def clearing_price(site: Record, plans: Records, served: Ints, budget: float) -> float:
    """The lowest price of power at which one cell's `served` users ask for `budget` at most."""
    low = POWER_COST * site["size"] + 1e-9
    price, high = low, math.inf
    for _ in range(30):
        excess, slope = -budget, 0.0
        for a in range(len(served)):
            plan = plans[served[a]]
            power = best_power(plan, price + plan.harm)
            excess += power
            if 0.0 < power < plan.enough:
                slope += (power + plan.floor) / (price + plan.harm)
        if -1e-3 < excess < 1e-3 or (excess < 0.0 and price == low):
            break
        low, high = (price, high) if excess > 0.0 else (low, price)
        price = price + excess / slope if slope > 0.0 else 0.0  # Newton's step, or else bisection
        if not low < price < high:
            price = math.sqrt(low * high) if high < math.inf else 3.0 * low
    return float(price)


@subroutine
def _measure(gain: Floats, plans: Records, sharing: Ints, ofdma: bool) -> None:
    """Set what follows from the powers of the users `sharing` a subchannel."""
    if ofdma:
        hear(gain, plans, sharing)
    for a in range(len(sharing)):
        plan = plans[sharing[a]]
        plan.floor = (1.0 + plan.heard) / gain[layer(gain, plan.channel), sharing[a], plan.cell]
        plan.rate = clip(capacity(plan.power / plan.floor), 0.0, plan.demand)
        plan.harm = 0.0
    for a in range(len(sharing) if ofdma else 0):
        plan = plans[sharing[a]]
        loss = plan.value * plan.power / (LN2 * (1.0 + plan.heard) * (plan.floor + plan.power))
        for b in range(len(sharing)):
            if b != a:
                other = plans[sharing[b]]
                other.harm += loss * gain[layer(gain, plan.channel), sharing[a], other.cell]


@subroutine
def _tally(site: Record, plans: Records, served: Ints) -> None:
    """Total one cell's power and rate, and share what is left of its backhaul among its users."""
    site["power"] = site["rate"] = 0.0
    for a in range(len(served)):
        site["power"] += plans[served[a]].power
        site["rate"] += plans[served[a]].rate
    for a in range(len(served)):
        plan = plans[served[a]]
        usable = clip(plan.rate + (site["backhaul"] - site["rate"]) / len(served), 0.0, plan.demand)
        plan.enough = clip(plan.floor * (math.exp(LN2 * usable) - 1.0), 0.0, 1.01)


@subroutine
def _refill(site: Record, plans: Records, served: Ints, step: float) -> None:
    """Take the powers of one cell `step` of the way to its water-filling."""
    site["price"] = clearing_price(site, plans, served, 1.0)
    for a in range(len(served)):
        plan = plans[served[a]]
        price = site["price"] + plan.harm
        power = best_power(plan, price)
        plan.value = clip(LN2 * price * (plan.floor + power), 0.0, plan.weight)
        plan.power += step * (power - plan.power)


@allocating_subroutine
def members(groups: tuple[Ints, Ints], g: int) -> Ints:
    """The users in group g of what `group` returned, which leaves out empty groups at the end."""
    first, users = groups
    return users[first[g] : first[g + 1]] if g + 1 < len(first) else users[:0]


@allocating_subroutine
def settle(
    gain: Floats, sites: Records, plans: Records, ofdma: bool, rounds: int, step: float
) -> None:
    """Adjust powers and prices, `rounds` times."""
    by_channel, by_cell = group(plans["channel"]), group(plans["cell"])
    for done in range(rounds + 1):
        for k in range(len(by_channel[0]) - 1):
            _measure(gain, plans, members(by_channel, k), ofdma)
        for i in range(len(sites)):
            _tally(sites[i], plans, members(by_cell, i))
            if done < rounds:
                _refill(sites[i], plans, members(by_cell, i), step)


@kernel
def _complete(
    gain: Floats, sites: Records, plans: Records, ofdma: bool, backhaul_use: Floats
) -> None:
    """Work out what an observation only implies: its unit of rate, the backhauls and the prices."""
    demand = np.empty(len(plans))
    shown = sent = most = 0.0
    for j in range(len(plans)):
        plan = plans[j]
        shown += plan.rate
        demand[j], plan.demand, plan.value = plan.demand, math.inf, plan.weight
    settle(gain, sites, plans, ofdma, 0, 0.0)
    for j in range(len(plans)):
        sent += plans[j].rate
        most = demand[j] if demand[j] > most else most
    # The unit is larger than RATE_UNIT only where some demand fills it.
    unit = clip(sent / shown, RATE_UNIT, 100.0) if most == 1.0 and shown > 1e-6 else RATE_UNIT
    for j in range(len(plans)):
        plans[j].demand = demand[j] * unit
    for i in range(len(sites)):
        limited = backhaul_use[i] > 1e-3
        sites[i].backhaul = sites[i].rate / backhaul_use[i] if limited else math.inf
    settle(gain, sites, plans, ofdma, 4 if ofdma else 1, 0.0)
