"""Rough powers and prices, by a few rounds of priced water-filling.

That is far from the power step, but quick, and enough for one user to see another's move. Powers
are shares of a cell's `max_power`, and gains are SNRs at full power.
"""

import math

from hetnet_gym._jit import record_type, subroutine
from hetnet_gym.model.rates import LN2, capacity, group, hear, layer, members
from hetnet_gym.model.tables import Floats, Ints, Record, Records
from hetnet_gym.solvers.prices.formulas import (
    SERVED,
    clip,
    loss_to_interference,
    marginal,
    sinr_for,
    surplus,
    wanted_power,
)

# A cell. `max_power` is over the largest cell's, and `cost` is that of its full power.
SITE = record_type(
    [(name, "f8") for name in ("max_power", "cost", "backhaul", "price", "power", "rate")]
)
PLAN = record_type(
    [
        *((name, "i8") for name in ("cell", "channel", "last_cell")),
        *((name, "f8") for name in ("demand", "weight", "power", "rate", "heard")),
        ("value", "f8"),  # of more rate, at the margin: the weight, or less once demand is met
        ("harm", "f8"),  # what a unit of its power costs the others on its subchannel
        ("floor", "f8"),  # the power that gives an SINR of 1
        ("enough", "f8"),  # the power that gives all the rate that it can use
    ]
)


@subroutine
def _best_power(plan: Record, price: float) -> float:
    """The power at which one user's weighted rate, less `price` for each unit, is largest."""
    return clip(wanted_power(plan.weight, plan.floor, price), 0.0, plan.enough)


@subroutine
def _clearing_price(site: Record, plans: Records, served: Ints, budget: float) -> float:
    """The lowest price of power at which one cell's `served` users ask for `budget` at most."""
    low = site.cost + 1e-9
    price, high = low, math.inf
    for _ in range(30):
        excess, slope = -budget, 0.0
        for a in range(len(served)):
            plan = plans[served[a]]
            power = _best_power(plan, price + plan.harm)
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
        price = marginal(plan.value, plan.floor + plan.power)
        loss = loss_to_interference(price, plan.power, 1.0 + plan.heard)
        for b in range(len(sharing)):
            if b != a:
                other = plans[sharing[b]]
                other.harm += loss * gain[layer(gain, plan.channel), sharing[a], other.cell]


@subroutine
def _tally(site: Record, plans: Records, served: Ints) -> None:
    """Total one cell's power and rate, and share what is left of its backhaul among its users."""
    site.power = site.rate = 0.0
    for a in range(len(served)):
        site.power += plans[served[a]].power
        site.rate += plans[served[a]].rate
    for a in range(len(served)):
        plan = plans[served[a]]
        usable = clip(plan.rate + (site.backhaul - site.rate) / len(served), 0.0, plan.demand)
        plan.enough = clip(plan.floor * sinr_for(usable), 0.0, 1.01)


@subroutine
def _refill(site: Record, plans: Records, served: Ints, step: float) -> None:
    """Take the powers of one cell `step` of the way to its water-filling."""
    site.price = _clearing_price(site, plans, served, 1.0)
    for a in range(len(served)):
        plan = plans[served[a]]
        price = site.price + plan.harm
        power = _best_power(plan, price)
        plan.value = clip(LN2 * price * (plan.floor + power), 0.0, plan.weight)
        plan.power += step * (power - plan.power)


@subroutine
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


@subroutine
def _surplus_at(plan: Record, price: float) -> float:
    return surplus(plan.weight, plan.floor, price, plan.enough / plan.floor)


@subroutine
def cell_worth(site: Record, plans: Records, served: Ints, budget: float) -> tuple[float, float]:
    """What `budget` is worth to one cell's users, with its cost counted in full; and its price."""
    price = _clearing_price(site, plans, served, budget)
    worth = (price - site.cost) * budget - site.cost * (1 - budget)
    for a in range(len(served)):
        if plans[served[a]].enough > 0.0:
            worth += _surplus_at(plans[served[a]], price + plans[served[a]].harm)
    return worth, price


@subroutine
def losses(
    gain: Floats, sites: Records, plans: Records, sharing: Ints, i: int, power: float
) -> tuple[float, float]:
    """What the users `sharing` a subchannel lose if cell i adds `power`.

    The first loss is rigid, at their present powers. The second is pliant: they adapt.
    """
    rigid = pliant = 0.0
    for a in range(len(sharing)):
        plan = plans[sharing[a]]
        if plan.rate > SERVED:
            rise = 1.0 + gain[layer(gain, plan.channel), sharing[a], i] * power / (1.0 + plan.heard)
            rate = clip(capacity(plan.power / (plan.floor * rise)), 0.0, plan.rate)
            rigid += plan.weight * (plan.rate - rate)
            price = sites[plan.cell].price + plan.harm
            # More interference acts as a higher price for the same SINR.
            pliant += _surplus_at(plan, price) - _surplus_at(plan, price * rise)
    return rigid, pliant
