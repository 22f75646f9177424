"""The CDMA power step: exact water-filling, one cell at a time.

With a price `nu` on the cell's backhaul and a water level L, user j of gain g gets the power
`clip((weight - nu) * L - 1 / g, 0, the power that meets its demand)`.
"""

import math

import numpy as np

from hetnet_gym._jit import kernel, record_type, subroutine
from hetnet_gym.model.rates import LN2, capacity, deliver, ration, total_up
from hetnet_gym.model.tables import Floats, Ints, Record, Records

# One user of the cell being solved. At level x it takes clip(slope * x - offset, 0, cap).
VESSEL = record_type(
    [(name, "f8") for name in ("gain", "weight", "need", "power", "slope", "offset", "cap")]
)


@subroutine
def _amount(vessel: Record, level: float) -> float:
    amount: float = vessel.slope * level - vessel.offset
    if amount > vessel.cap:
        return float(vessel.cap)
    return amount if amount > 0.0 else 0.0


@subroutine
def _level(vessels: Records, total: float) -> float:
    """The level at which the vessels hold `total`, or inf if they cannot hold more than that.

    Each pass solves as if no undecided vessel were full or empty, and so decides at least one.
    """
    room = 0.0
    for a in range(len(vessels)):
        room += vessels[a].cap
    if room <= total:
        return math.inf
    low, high, level = -math.inf, math.inf, 0.0
    for _ in range(len(vessels) + 1):
        slope, rest = 0.0, total
        for a in range(len(vessels)):
            vessel = vessels[a]
            if vessel.slope * low - vessel.offset >= vessel.cap:
                rest -= vessel.cap
            elif vessel.slope * high > vessel.offset:
                slope += vessel.slope
                rest += vessel.offset
        if slope == 0.0 or not low < rest / slope < high:
            break
        level = rest / slope
        held = 0.0
        for a in range(len(vessels)):
            held += _amount(vessels[a], level)
        if held < total:
            low = level
        else:
            high = level
    return level


@subroutine
def _fill_power(vessels: Records, cell: Record, marginal: float, margin: float) -> float:
    """Water-fill at the backhaul price `marginal - margin`; return the cell's total rate.

    The price comes in two parts because the margin can be far below the weights' rounding.
    """
    top = 0.0
    for a in range(len(vessels)):
        vessel = vessels[a]
        worth = (vessel.weight - marginal) + margin
        on = worth > 0.0 and vessel.need > 0.0
        vessel.slope = worth if on else 0.0
        vessel.offset = 1.0 / vessel.gain if on else 0.0
        vessel.cap = vessel.need if on else 0.0
        top = vessel.weight if vessel.weight > top else top
    # A floor under the cost of power keeps rates continuous in the price when power is free.
    cost = cell.power_weight + 1e-14 * top / cell.max_power
    level = _level(vessels, cell.max_power)
    if level * cost * LN2 > 1.0:
        level = 1.0 / (cost * LN2)
    total = 0.0
    for a in range(len(vessels)):
        vessels[a].power = _amount(vessels[a], level)
        if cell.backhaul < math.inf:
            total += capacity(vessels[a].gain * vessels[a].power)
    return total


@subroutine
def _fill_backhaul(vessels: Records, backhaul: float) -> None:
    """Share the backhaul at the least power among the users now on, whose weights are equal."""
    for a in range(len(vessels)):
        vessel = vessels[a]
        on = vessel.cap > 0.0
        vessel.slope = 1.0 if on else 0.0
        vessel.offset = -math.log(vessel.gain) / LN2 if on else 0.0
        vessel.cap = capacity(vessel.gain * vessel.cap)
    level = _level(vessels, backhaul)
    for a in range(len(vessels)):
        if vessels[a].power > 0.0:
            vessels[a].power = math.expm1(LN2 * _amount(vessels[a], level)) / vessels[a].gain


@subroutine
def _next_weight(vessels: Records, ceiling: float) -> float:
    """The largest weight under `ceiling`, or 0."""
    weight = 0.0
    for a in range(len(vessels)):
        if weight < vessels[a].weight < ceiling:
            weight = vessels[a].weight
    return weight


@subroutine
def _price_backhaul(vessels: Records, cell: Record) -> None:
    """Find the powers of a cell whose backhaul binds."""
    # Lower the price from one weight to the next until the backhaul overflows.
    top = marginal = _next_weight(vessels, math.inf)
    while True:
        lower = _next_weight(vessels, marginal)
        if _fill_power(vessels, cell, lower, 0.0) > cell.backhaul or lower == 0.0:
            break
        marginal = lower
    if marginal == top:
        _fill_backhaul(vessels, cell.backhaul)
        return
    high = marginal - lower
    low = 1e-60 * high
    for _ in range(48):
        margin = math.sqrt(low) * math.sqrt(high)
        if _fill_power(vessels, cell, marginal, margin) > cell.backhaul:
            high = margin
        else:
            low = margin


@subroutine
def solve_cell(
    gain: Floats, cell: Record, users: Records, links: Records, served: Ints, scratch: Records
) -> None:
    """Set the optimal powers, and the rates, of the users `served` by one cell."""
    vessels = scratch[: len(served)]
    budget = cell.max_power if cell.backhaul > 0.0 else 0.0
    for a in range(len(served)):
        j = served[a]
        vessel = vessels[a]
        vessel.gain = gain[0, j, links[j].cell] * users[j].sinr_scale
        vessel.weight = users[j].weight
        need = math.expm1(LN2 * users[j].demand) / vessel.gain if vessel.gain > 1e-200 else 0.0
        vessel.need = need if need < budget else budget
    if _fill_power(vessels, cell, 0.0, 0.0) > cell.backhaul:
        _price_backhaul(vessels, cell)
    used = 0.0
    for a in range(len(served)):
        used += vessels[a].power
    shrink = budget / used if used > budget else 1.0  # rounding only
    for a in range(len(served)):
        links[served[a]].power = shrink * vessels[a].power
    deliver(gain, users, links, served)
    if cell.backhaul < math.inf:
        ration(cell.backhaul, users, links, served)


@kernel
def solve_cdma(
    gain: Floats, cells: Records, users: Records, links: Records, scores: Records
) -> None:
    """Run the power step on a batch, in the cells that users joined or left since the last one."""
    n_cells, n_users = cells.shape[1], users.shape[1]
    scratch = np.empty(n_users, VESSEL)
    served = np.empty(n_users, np.int64)
    # The users of each changed cell, as linked lists: -1 ends one, and -2 marks an unchanged cell.
    head = np.empty(n_cells, np.int64)
    following = np.empty(n_users, np.int64)
    for b in range(len(links)):
        for i in range(n_cells):
            head[i] = -2
        for j in range(n_users):
            link = links[b, j]
            if link.cell != link.solved_cell:
                head[link.cell] = -1
                if link.solved_cell >= 0:
                    head[link.solved_cell] = -1
                link.solved_cell = link.cell
        for j in range(n_users - 1, -1, -1):
            i = links[b, j].cell
            if head[i] > -2:
                following[j], head[i] = head[i], j
        for i in range(n_cells):
            count, j = 0, head[i]
            while j >= 0:
                served[count] = j
                count, j = count + 1, following[j]
            if count > 0:
                solve_cell(gain[b], cells[b, i], users[b], links[b], served[:count], scratch)
        total_up(cells[b], users[b], links[b], scores[b])
