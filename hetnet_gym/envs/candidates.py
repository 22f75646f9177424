"""The `candidates` observation: one row of features for each choice that a user has.

Every feature lies in [0, 1], and none depends on the number or order of cells, users or
subchannels. What a row says of its cell and subchannel leaves the choosing user out, so the
present choice is described in the same terms as the others. No power step is run for them.
"""

import math

import numpy as np

from hetnet_gym._jit import record_type, subroutine
from hetnet_gym.model.rates import LN2, layer
from hetnet_gym.model.tables import Record, Records, Solved
from hetnet_gym.solvers.prices.cells import TALLY, offer, survey_cells
from hetnet_gym.solvers.prices.formulas import (
    TINY,
    clip,
    least,
    sinr_for,
)
from hetnet_gym.solvers.prices.slots import SLOT, measure_slots, survey_slots

__all__ = ["FEATURES", "N_FEATURES", "SLOT", "TALLY", "TRACKS", "describe_choices"]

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
    "power",  # the share of the cell's power at which the user has that `worth`
    "net_worth",  # `worth`, if those harmed adjust their powers or switch off
    "swap_worth",  # `worth`, if the one most harmed may take the user's present subchannel
)
N_FEATURES = len(FEATURES)
_MODELLED = ("harm", "price", "fair_rate", "worth", "power", "net_worth", "swap_worth")
# The columns for each value of `features`. Those that are measured need no model of the objective.
TRACKS = {"guided": FEATURES, "measured": tuple(f for f in FEATURES if f not in _MODELLED)}
ROWS = {track: record_type([(name, "f4") for name in names]) for track, names in TRACKS.items()}


@subroutine
def _log_squash(value: float) -> float:
    """Map [0, inf] onto [0, 1], by its logarithm."""
    return 1.0 - 4.0 / (math.log(1.0 + value) + 4.0) if value > 0.0 else 0.0


@subroutine
def describe_choices(
    solved: Solved,
    episode: Record,
    j: int,
    choose_cell: bool,
    choose_channel: bool,
    guided: bool | None,
    slots: Records,
    tallies: Records,
    out: Records,
) -> None:
    """Write a row for each of user j's choices. `slots` and `tallies` are room to work in.

    Where `guided` is None, Numba compiles nothing of the modelled features.
    """
    gain, cells, users, links = solved
    n_channels = len(slots)  # 0 in CDMA
    if guided is None:
        measure_slots(solved, j, slots)
        survey_cells(solved, j, gain[0, 0, :0], tallies)
    elif n_channels:
        survey_slots(solved, j, slots, tallies)
    else:
        survey_cells(solved, j, gain[0, 0, :0], tallies)
    user, link = users[j], links[j]
    per_demand = 1.0 / user.demand if user.demand > 1e-12 else 0.0
    per_weight, per_power = 1.0 / episode.top_weight, 1.0 / episode.top_power
    demand, enough = user.demand / (user.demand + 2.5), sinr_for(user.demand)
    count, heard_level = 0, np.zeros(max(n_channels, 1))
    for k in range(n_channels):
        heard_level[k] = _log_squash(slots[k, 0].heard)
    for i in range(0 if choose_cell else link.cell, len(cells) if choose_cell else link.cell + 1):
        cell, t = cells[i], tallies[i]
        per_budget, snr, level, price = 1.0 / (cell.max_power + TINY), 0.0, 0.0, 0.0
        if guided is not None:
            price = _log_squash(t.price * cell.max_power * per_weight)
        backhaul_use = t.rate / cell.backhaul if t.rate < cell.backhaul else 1.0
        backhaul_left = t.left / (t.left + 2.5) if t.left < 1e9 else 1.0
        load, slack = t.load / (t.load + 3.0), 1.0 - t.rate / t.demand if t.rate < t.demand else 0.0
        first = 0 if choose_channel else link.channel
        for k in range(first, n_channels if choose_channel else first + 1):
            if k == first or len(gain) > 1:
                snr = user.sinr_scale * gain[layer(gain, k), j, i] + TINY
                level = _log_squash(snr * cell.max_power)
            row = out[count]
            row.gain = level
            row.heard = heard_level[k]
            row.max_power = cell.max_power * per_power
            row.power_use = least(t.power * per_budget, 1.0)
            row.backhaul_use = backhaul_use
            row.backhaul_left = backhaul_left
            row.load = load
            row.slack = slack
            row.sharing = 1.0 - 1.0 / (1.0 + slots[k, i].sharing) if n_channels else 0.0
            row.current = 1.0 if i == link.cell and k == link.channel else 0.0
            row.demand = demand
            row.rate = link.rate * per_demand
            row.weight = user.weight * per_weight
            count += 1
            if guided is not None:
                if n_channels:
                    slot = slots[k, i]
                    heard, harm, power = slot.heard, slot.harm, slot.power
                    worth, net_worth, swap_worth = slot.worth, slot.net_worth, slot.swap_worth
                else:
                    heard = harm = 0.0
                    power, worth = offer(user, cell, t, 1.0 / snr, 0.0, enough)
                    net_worth = swap_worth = worth
                per_worth = per_demand / (user.weight + TINY)
                fair = snr * cell.max_power / ((1.0 + heard) * (t.load + 1.0))
                fair_rate = math.log(1.0 + fair) / LN2 if fair < enough else user.demand
                row.harm = _log_squash(harm * cell.max_power * per_weight)
                row.price = price
                row.fair_rate = least(fair_rate, t.left) * per_demand
                row.worth = clip(worth * per_worth, 0.0, 1.0)
                row.power = power * per_budget
                row.net_worth = clip(net_worth * per_worth, 0.0, 1.0)
                row.swap_worth = clip(swap_worth * per_worth, 0.0, 1.0)
