"""What power and backhaul cost at each cell, and what one user would take at those prices.

A price is in units of the objective: it is what the cell's other users would lose.
"""

import math

from hetnet_gym._jit import record_type, subroutine
from hetnet_gym.model.rates import LN2, layer
from hetnet_gym.model.tables import Floats, Record, Records, Solved
from hetnet_gym.solvers.prices.formulas import (
    SERVED,
    TINY,
    least,
    marginal,
    most,
    sinr_for,
    wanted_power,
)

MET = 0.9999  # a demand or a backhaul counts as reached at this share
SPARED = 0.7  # the share of its cell's power that a user who waits for backhaul could have

# What a cell's other users add up to.
TALLY = record_type(
    [
        *((name, "f8") for name in ("load", "power", "rate", "demand", "least_weight")),
        ("price", "f8"),  # the most that one of them would pay for more power
        ("reserve", "f8"),  # the least that one of them would lose with less
        ("depth", "f8"),  # the sum of the water levels of those who would take more
        ("reach", "f8"),  # the rate that they would take if the backhaul were free
        ("left", "f8"),  # the backhaul that they leave
        ("filling", "f8"),  # the SINR that fills it
    ]
)


@subroutine
def survey_cells(solved: Solved, j: int, harms: Floats, tallies: Records) -> None:
    """Fill `tallies` from the users other than j.

    `harms` holds what a unit of each user's power costs on its subchannel, and is empty in CDMA.
    """
    gain, cells, users, links = solved
    for i in range(len(tallies)):
        t = tallies[i]
        t.load = t.power = t.rate = t.demand = t.price = t.depth = t.reach = 0.0
        t.reserve = t.least_weight = math.inf
    for other in range(len(links)):
        link, user = links[other], users[other]
        if other != j and user.demand > 0.0:
            t = tallies[link.cell]
            t.load += 1.0
            t.power += link.power
            t.rate += link.rate
            t.demand += user.demand
            t.least_weight = least(user.weight, t.least_weight)
            own = user.sinr_scale * gain[layer(gain, link.channel), other, link.cell]
            level = (1.0 + link.heard) / (own + TINY) + link.power
            price = marginal(user.weight, level) - (harms[other] if len(harms) else 0.0)
            served, waits = link.rate > SERVED, link.rate < MET * user.demand
            t.reserve = least(price if served else math.inf, t.reserve)
            t.price = most(price if waits else 0.0, t.price)
            t.depth += level if waits and served else 0.0
            reach, cell = user.demand, cells[link.cell]
            if waits and cell.backhaul < math.inf:
                sinr = own * SPARED * cell.max_power / (1.0 + link.heard)
                reach = most(least(math.log(1.0 + sinr) / LN2, reach), link.rate)
            t.reach += reach
    for i in range(len(tallies)):
        cell, t = cells[i], tallies[i]
        # At a full backhaul the cell's users wait for that, not for power.
        full = t.rate + (links[j].rate if links[j].cell == i else 0.0) > MET * cell.backhaul
        if full or t.price <= cell.power_weight:
            t.price, t.depth = cell.power_weight + TINY, math.inf
        elif t.depth == 0.0:
            t.depth = t.least_weight / (LN2 * t.price) + TINY
        t.left = most(cell.backhaul - (t.reach if full else t.rate), 0.0)
        t.filling = sinr_for(t.left) if t.left > 0.0 else 0.0


@subroutine
def offer(
    user: Record, cell: Record, t: Record, floor: float, harm: float, enough: float
) -> tuple[float, float]:
    """The power that a user would take at a cell, and its weighted rate less the cell's loss.

    The power `floor` gives it an SINR of 1, the SINR `enough` meets its demand, and a unit of its
    power does `harm` on the subchannel.
    """
    weight, price, depth = user.weight, t.price, t.depth
    spare = most(cell.max_power - t.power, 0.0)
    # Water-filling, in which the level falls as the user takes more than is spare.
    per_cost = 1.0 / (price + harm)
    level = weight / LN2 * per_cost
    fall = level * price * per_cost / depth
    power = least((level - floor + fall * spare) / (1.0 + fall), cell.max_power)
    if weight <= t.least_weight:
        enough = least(enough, t.filling)
    power = least(power, enough * floor)
    if not power > 0.0:
        return 0.0, 0.0
    loss = 0.0
    if power > spare and t.reserve > price:  # the rest would come from satisfied users
        power = most(least(power, wanted_power(weight, floor, t.reserve + harm)), spare)
        loss = (t.reserve - price) * (power - spare) if power > spare else 0.0
    loss += price * power / most(1.0 + (spare - 0.5 * power) / depth, 0.5)
    rate = least(math.log(1.0 + power / floor) / LN2, cell.backhaul)
    if rate > t.left:
        loss += least(t.least_weight, weight) * (rate - t.left)
    return power, weight * rate - loss
