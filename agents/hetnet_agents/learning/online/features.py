"""What the policy knows about each choice of one user, who has been taken out of the sketch."""

import math

import numpy as np

from hetnet_agents.learning.online.sketch import (
    POWER_COST,
    Record,
    best_power,
    clearing_price,
    clip,
    members,
)
from hetnet_gym.toolkit import (
    LN2,
    Bools,
    Floats,
    Ints,
    Records,
    allocating_subroutine,
    capacity,
    group,
    layer,
    subroutine,
)

CELLS = 6  # a user considers its present cell and the strongest others, this many in all
# The powers at which a choice is tried, as shares of the power that would meet the demand.
LEVELS = (1.0, 0.6, 0.33, 0.12)

FEATURES = (
    "rate",  # at the best level
    "power",
    "best_rigid",
    "best_pliant",
    "snr",  # this and the next three as logarithms
    "heard",
    "price",  # of the cell's power
    "price_after",  # once the user has its part
    "cell_size",
    "cell_power",
    "cell_users",  # that have power, as in the next two
    "channel_users",
    "slot_users",  # of this cell on this subchannel
    "backhaul_left",
    "demand",
    "weight",
    "present",  # 1 for the present choice
    "present_rate",  # the user's rate now, for the present choice alone
    "present_cell",
    # At each level, the user's weighted rate less what the cell's other users lose, and less what
    # those on the subchannel lose if their powers stay as they are (rigid) or adapt (pliant).
    *(f"{kind}_{level}" for level in LEVELS for kind in ("rigid", "pliant")),
)
N_FEATURES = len(FEATURES)
RATE, POWER, FIRST_LEVEL = 0, 1, N_FEATURES - 2 * len(LEVELS)


@subroutine
def _worth(plan: Record, price: float) -> float:
    """One user's weighted rate less the cost of its power, at its best power for that price."""
    power = best_power(plan, price)
    return float(plan["weight"] * capacity(power / plan["floor"]) - price * power)


@subroutine
def _cell_worth(site: Record, plans: Records, served: Ints, budget: float) -> tuple[float, float]:
    """What `budget` is worth to one cell's users, with its cost counted in full; and its price."""
    price = clearing_price(site, plans, served, budget)
    worth = (price - POWER_COST * site["size"]) * budget - POWER_COST * site["size"] * (1 - budget)
    for a in range(len(served)):
        if plans[served[a]].enough > 0.0:
            worth += _worth(plans[served[a]], price + plans[served[a]].harm)
    return worth, price


@subroutine
def _losses(
    gain: Floats, sites: Records, plans: Records, sharing: Ints, i: int, power: float
) -> tuple[float, float]:
    """The rigid and the pliant loss of the users `sharing` a subchannel, if cell i adds `power`."""
    rigid = pliant = 0.0
    for a in range(len(sharing)):
        plan = plans[sharing[a]]
        if plan.rate > 1e-3:
            rise = 1.0 + gain[layer(gain, plan.channel), sharing[a], i] * power / (1.0 + plan.heard)
            rate = clip(capacity(plan.power / (plan.floor * rise)), 0.0, plan.rate)
            rigid += plan.weight * (plan.rate - rate)
            price = sites[plan.cell].price + plan.harm
            # More interference acts as a higher price for the same SINR.
            pliant += _worth(plan, price) - _worth(plan, price * rise)
    return rigid, pliant


@subroutine
def _sending(plans: Records, users: Ints, cell: int) -> float:
    """How many of `users` get a rate: those of one cell, or all if that is -1."""
    count = 0.0
    for a in range(len(users)):
        plan = plans[users[a]]
        if plan.rate > 1e-3 and (cell < 0 or cell == plan.cell):
            count += 1.0
    return count


@allocating_subroutine
def _shortlist(gain: Floats, allowed: Bools, j: int, present: int) -> Ints:
    """The cells that user j considers, its `present` one first."""
    strength = np.zeros(len(allowed))
    for i in range(len(allowed)):
        for k in range(allowed.shape[1]):
            strength[i] += gain[layer(gain, k), j, i] if allowed[i, k] else 0.0
    cells = np.empty(CELLS, np.int64)
    best = present
    for count in range(CELLS):
        cells[count], strength[best] = best, 0.0
        for i in range(len(allowed)):
            best = i if strength[i] > strength[best] else best
        if strength[best] == 0.0:
            return cells[: count + 1]
    return cells


@allocating_subroutine
def describe(
    gain: Floats,
    sites: Records,
    plans: Records,
    allowed: Bools,
    ofdma: bool,
    j: int,
    own: Record,
    choices: Ints,
    rows: Floats,
) -> int:
    """Write user j's `choices`, as actions, and their `rows`. Returns how many there are.

    `own` is the user's plan from before it was taken out.
    """
    by_channel, by_cell = group(plans["channel"]), group(plans["cell"])
    count = 0
    for i in _shortlist(gain, allowed, j, own["cell"]):
        site, served = sites[i], members(by_cell, i)
        whole, price = _cell_worth(site, plans, served, 1.0)
        left = clip(site.backhaul - site.rate, 0.0, 8.0)
        usable = own["demand"] if left == 8.0 else clip(left, 0.0, own["demand"])
        for k in range(allowed.shape[1]):
            if not allowed[i, k]:
                continue
            row, sharing = rows[count], members(by_channel, k if ofdma else 1)
            snr, heard = gain[layer(gain, k), j, i], 0.0
            for other in sharing:
                heard += gain[layer(gain, k), j, plans[other].cell] * plans[other].power
            floor = (1.0 + heard) / snr
            enough = clip(floor * math.expm1(LN2 * usable), 0.0, 1.0)
            best_rigid = best_pliant = best = -math.inf
            for n in range(len(LEVELS)):
                power = enough * LEVELS[n]
                rate = capacity(power / floor)
                rest, price_after = _cell_worth(site, plans, served, 1.0 - power)
                net = own["weight"] * rate - (whole - rest)
                rigid, pliant = _losses(gain, sites, plans, sharing, i, power)
                rigid, pliant = clip(net - rigid, -2.0, 30.0), clip(net - pliant, -2.0, 30.0)
                row[FIRST_LEVEL + 2 * n], row[FIRST_LEVEL + 2 * n + 1] = rigid, pliant
                best_rigid = rigid if rigid > best_rigid else best_rigid
                best_pliant = pliant if pliant > best_pliant else best_pliant
                if rigid + pliant > best:
                    best = rigid + pliant
                    row[RATE], row[POWER] = rate, power
                    row[7] = math.log1p(clip(price_after, 0.0, 30.0))
            present = 1.0 if i == own["cell"] and k == own["channel"] else 0.0
            row[2], row[3] = clip(best_rigid, 0.0, 30.0), clip(best_pliant, 0.0, 30.0)
            row[4] = clip(math.log1p(snr), 0.0, 10.0) / 3
            row[5] = clip(math.log1p(heard), 0.0, 10.0) / 3
            row[6] = math.log1p(clip(price, 0.0, 30.0))
            row[8], row[9] = site.size, site.power
            row[10] = clip(_sending(plans, served, -1), 0.0, 9.0) / 3
            row[11] = clip(_sending(plans, sharing, -1), 0.0, 9.0) / 3
            row[12] = _sending(plans, sharing, i)
            row[13], row[14], row[15] = 1 - left / 8, own["demand"] / 3, own["weight"] - 1
            row[16], row[17] = present, present * own["rate"]
            row[18] = 1.0 if i == own["cell"] else 0.0
            choices[count] = i * allowed.shape[1] + k
            count += 1
    return count
