"""The `candidates` observation: one row of features for each choice that a user has.

Every feature lies in [0, 1], and none depends on the number or order of cells, users or
subchannels. What a row says of its cell and subchannel leaves the choosing user out, so the
present choice is described in the same terms as the others.
"""

import math

import numpy as np

from hetnet_gym._jit import subroutine
from hetnet_gym.model.rates import LN2, layer
from hetnet_gym.model.tables import Floats, Records

FEATURES = (
    "gain",  # log SNR at the cell's full power
    "heard",  # log interference over noise
    "harm",  # log of what the cell's full power would cost the others on the subchannel
    "max_power",  # over the largest cell's
    "power_use",
    "backhaul_use",
    "backhaul_left",  # 1 if unlimited
    "load",  # the cell's users
    "slack",  # the share of their demand that is unmet
    "price",  # log of what the cell's full power is worth to its unsatisfied users, at the margin
    "sharing",  # users of this cell on this subchannel
    "current",  # 1 for the present choice
    "fair_rate",  # the share of its demand that the user would get from an equal share of power
    "worth",  # its best weighted rate less `price` and `harm`, over its weighted demand
    "demand",
    "rate",  # the share of its demand that the user gets now
    "weight",  # over the largest user's
)
N_FEATURES = len(FEATURES)

# What a cell's other users add up to.
TALLY = np.dtype(
    [(name, "f8") for name in ("load", "power", "rate", "demand", "price", "waiting_weight")]
)
# One subchannel at one cell. `heard` is kept in the subchannel's first slot.
SLOT = np.dtype([(name, "f8") for name in ("harm", "sharing", "heard")])


@subroutine
def _squash(value: float, half: float) -> float:
    """Map [0, inf) onto [0, 1), with `half` at one half."""
    return value / (value + half)


@subroutine
def _log_squash(value: float) -> float:
    return _squash(math.log(1.0 + value), 4.0) if value > 0.0 else 0.0


@subroutine
def _loss(gain: Floats, users: Records, links: Records, j: int) -> float:
    """What user j's weighted rate loses to a unit of interference."""
    link = links[j]
    signal = users[j].sinr_scale * gain[layer(gain, link.channel), j, link.cell] * link.power
    return float(
        users[j].weight * signal / (LN2 * (1.0 + link.heard) * (1.0 + link.heard + signal))
    )


@subroutine
def _survey_channels(gain: Floats, users: Records, links: Records, j: int, slots: Records) -> None:
    """Fill the (K, M) `slots` from the users other than j."""
    for k in range(len(slots)):
        for i in range(slots.shape[1]):
            slots[k, i].harm = slots[k, i].sharing = slots[k, i].heard = 0.0
    for other in range(len(links)):
        link = links[other]
        if other != j and link.power > 0.0:
            k = link.channel
            slots[k, link.cell].sharing += 1.0
            slots[k, 0].heard += gain[layer(gain, k), j, link.cell] * link.power
            loss = _loss(gain, users, links, other)
            for i in range(slots.shape[1]):
                slots[k, i].harm += loss * gain[layer(gain, k), other, i]


@subroutine
def _survey_cells(
    gain: Floats, users: Records, links: Records, j: int, slots: Records, tallies: Records
) -> None:
    """Fill `tallies` from the users other than j. `slots` is empty in CDMA."""
    for i in range(len(tallies)):
        t = tallies[i]
        t.load = t.power = t.rate = t.demand = t.price = t.waiting_weight = 0.0
    for other in range(len(links)):
        link, user = links[other], users[other]
        if other == j or user.demand == 0.0:
            continue
        t = tallies[link.cell]
        t.load += 1.0
        t.power += link.power
        t.rate += link.rate
        t.demand += user.demand
        if link.rate < 0.9999 * user.demand:
            own = gain[layer(gain, link.channel), other, link.cell]
            total = 1.0 + link.heard + user.sinr_scale * own * link.power
            price = user.weight * user.sinr_scale * own / (LN2 * total)
            if len(slots) > 0:
                price -= (
                    slots[link.channel, link.cell].harm - _loss(gain, users, links, other) * own
                )
            t.price = price if price > t.price else t.price
            t.waiting_weight = user.weight if user.weight > t.waiting_weight else t.waiting_weight


@subroutine
def describe_choices(
    gain: Floats,
    cells: Records,
    users: Records,
    links: Records,
    episode: Records,
    j: int,
    choose_cell: bool,
    choose_channel: bool,
    slots: Records,
    tallies: Records,
    out: Floats,
) -> None:
    """Write user j's (choices, features) rows. `slots` and `tallies` are room to work in."""
    ofdma = len(slots) > 0
    if ofdma:
        _survey_channels(gain, users, links, j, slots)
    _survey_cells(gain, users, links, j, slots, tallies)
    user, link = users[j], links[j]
    per_demand = 1.0 / user.demand if user.demand > 1e-12 else 0.0
    per_weight = 1.0 / episode["top_weight"]
    enough = math.expm1(LN2 * user.demand)  # the SINR that meets the demand
    row = 0
    for i in range(0 if choose_cell else link.cell, len(cells) if choose_cell else link.cell + 1):
        cell, t = cells[i], tallies[i]
        left = cell.backhaul - t.rate if cell.backhaul > t.rate else 0.0
        # At a full backhaul the cell's users wait for that, not for power.
        full = t.rate + (link.rate if link.cell == i else 0.0) > 0.9999 * cell.backhaul
        price = t.price if t.price > cell.power_weight and not full else cell.power_weight
        log_price = _log_squash(price * cell.max_power * per_weight)
        first = 0 if choose_channel else link.channel
        for k in range(first, len(slots) if choose_channel else first + 1):
            heard = slots[k, 0].heard if ofdma else 0.0
            harm = slots[k, i].harm if ofdma else 0.0
            snr = user.sinr_scale * gain[layer(gain, k), j, i]
            sinr = snr / (1.0 + heard)
            fair = sinr * cell.max_power / (t.load + 1.0)
            fair_rate = math.log(1.0 + fair) / LN2 if fair < enough else user.demand
            worth = 0.0
            if user.weight * sinr > (price + harm) * LN2 and cell.max_power > 0.0:
                best = user.weight * sinr / ((price + harm) * LN2) - 1.0
                best = best if best < sinr * cell.max_power else sinr * cell.max_power
                best = best if best < enough else enough
                rate = math.log(1.0 + best) / LN2
                worth = user.weight * rate - (price + harm) * best / sinr
                if rate > left:
                    worth -= (t.waiting_weight if full else user.weight) * (rate - left)
                worth = worth * per_demand / user.weight if worth > 0.0 else 0.0
            out[row, 0] = _log_squash(snr * cell.max_power)
            out[row, 1] = _log_squash(heard)
            out[row, 2] = _log_squash(harm * cell.max_power * per_weight)
            out[row, 3] = cell.max_power / episode["top_power"]
            out[row, 4] = t.power / cell.max_power if t.power < cell.max_power else 1.0
            out[row, 5] = t.rate / cell.backhaul if t.rate < cell.backhaul else 1.0
            out[row, 6] = _squash(left, 2.5) if left < 1e9 else 1.0
            out[row, 7] = _squash(t.load, 3.0)
            out[row, 8] = 1.0 - t.rate / t.demand if t.rate < t.demand else 0.0
            out[row, 9] = log_price
            out[row, 10] = _squash(slots[k, i].sharing, 1.0) if ofdma else 0.0
            out[row, 11] = 1.0 if i == link.cell and k == link.channel else 0.0
            out[row, 12] = (fair_rate if fair_rate < left else left) * per_demand
            out[row, 13] = worth
            out[row, 14] = _squash(user.demand, 2.5)
            out[row, 15] = link.rate * per_demand
            out[row, 16] = user.weight * per_weight
            row += 1
