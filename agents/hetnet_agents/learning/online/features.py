"""What the policy knows about each choice of one user, who has been taken out of the sketch."""

import math

import numpy as np

from hetnet_agents.learning.online.sketch import Sketch
from hetnet_gym.toolkit import LN2, Bools, Floats, Ints
from hetnet_gym.toolkit.compiled import (
    SERVED,
    Record,
    Records,
    capacity,
    cell_worth,
    clip,
    group,
    layer,
    losses,
    members,
    record_type,
    subroutine,
)

CELLS = 6  # a user considers its present cell and the strongest others, this many in all
# The powers at which a choice is tried, as shares of the power that would meet the demand.
LEVELS = (1.0, 0.6, 0.33, 0.12)

_SINGLE = (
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
)
# At each level, the user's weighted rate less what the cell's other users lose, and less what those
# on the subchannel lose if their powers stay as they are (rigid) or adapt (pliant).
FEATURES = (*_SINGLE, *(f"{kind}_{level}" for level in LEVELS for kind in ("rigid", "pliant")))
N_FEATURES = len(FEATURES)
ROW = record_type([*((name, "f4") for name in _SINGLE), ("by_level", "f4", (len(LEVELS), 2))])


@subroutine
def _sending(plans: Records, users: Ints, cell: int) -> float:
    """How many of `users` get a rate: those of one cell, or all if that is -1."""
    count = 0.0
    for a in range(len(users)):
        plan = plans[users[a]]
        if plan.rate > SERVED and (cell < 0 or cell == plan.cell):
            count += 1.0
    return count


@subroutine
def _shortlist(gain: Floats, allowed: Bools, permitted: Bools, j: int, present: int) -> Ints:
    """The cells that user j considers, its `present` one first."""
    strength = np.zeros(len(allowed))
    for i in range(len(allowed)):
        for k in range(allowed.shape[1]):
            strength[i] += gain[layer(gain, k), j, i] if allowed[i, k] and permitted[i] else 0.0
    cells = np.empty(CELLS, np.int64)
    best = present
    for count in range(CELLS):
        cells[count], strength[best] = best, 0.0
        for i in range(len(allowed)):
            best = i if strength[i] > strength[best] else best
        if strength[best] == 0.0:
            return cells[: count + 1]
    return cells


@subroutine
def describe(sketch: Sketch, j: int, own: Record, choices: Ints, rows: Records) -> int:
    """Write user j's `choices`, as actions, and their `rows`. Returns how many there are.

    `own` is the user's plan from before it was taken out.
    """
    gain, sites, plans, allowed, allowed_cells, ofdma = sketch
    by_channel, by_cell = group(plans["channel"]), group(plans["cell"])
    count = 0
    for i in _shortlist(gain, allowed, allowed_cells[j], j, own.cell):
        site, served = sites[i], members(by_cell, i)
        whole, price = cell_worth(site, plans, served, 1.0)
        left = clip(site.backhaul - site.rate, 0.0, 8.0)
        usable = own.demand if left == 8.0 else clip(left, 0.0, own.demand)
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
                rest, price_after = cell_worth(site, plans, served, 1.0 - power)
                net = own.weight * rate - (whole - rest)
                rigid, pliant = losses(gain, sites, plans, sharing, i, power)
                rigid, pliant = clip(net - rigid, -2.0, 30.0), clip(net - pliant, -2.0, 30.0)
                row.by_level[n, 0], row.by_level[n, 1] = rigid, pliant
                best_rigid = rigid if rigid > best_rigid else best_rigid
                best_pliant = pliant if pliant > best_pliant else best_pliant
                if rigid + pliant > best:
                    best = rigid + pliant
                    row.rate, row.power = rate, power
                    row.price_after = math.log1p(clip(price_after, 0.0, 30.0))
            present = 1.0 if i == own.cell and k == own.channel else 0.0
            row.best_rigid = clip(best_rigid, 0.0, 30.0)
            row.best_pliant = clip(best_pliant, 0.0, 30.0)
            row.snr = clip(math.log1p(snr), 0.0, 10.0) / 3
            row.heard = clip(math.log1p(heard), 0.0, 10.0) / 3
            row.price = math.log1p(clip(price, 0.0, 30.0))
            row.cell_size, row.cell_power = site.max_power, site.power
            row.cell_users = clip(_sending(plans, served, -1), 0.0, 9.0) / 3
            row.channel_users = clip(_sending(plans, sharing, -1), 0.0, 9.0) / 3
            row.slot_users = _sending(plans, sharing, i)
            row.backhaul_left, row.demand, row.weight = 1 - left / 8, own.demand / 3, own.weight - 1
            row.present, row.present_rate = present, present * own.rate
            row.present_cell = 1.0 if i == own.cell else 0.0
            choices[count] = i * allowed.shape[1] + k
            count += 1
    return count
