"""`sortinghat-distributed`: SortingHat's prices, found without a centre.

Two kinds of message exist. A cell broadcasts its `Prices`, and a user sends `Reports` to its own
cell. `_Cells` holds what cells know and `_Users` what users know; each computes row by row, so no
cell or user sees another's state. `_air` is physics: what a user can measure.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetnet_gym import Allocation, Network, allocate_power, evaluate
from hetnet_gym.toolkit import LN2, Bools, Floats, Ints, cell_gain, integer, tables_of
from hetnet_gym.toolkit.compiled import best_response, kernel

# The first and last softmax temperature, as shares of a user's own weight.
HOT, COLD = 0.2, 0.02
# The first and last step of a price, for a limit that is exceeded by its own size.
FIRST_STEP, LAST_STEP = 0.3, 0.03
CHANNEL_ROUNDS = 40


class Prices(NamedTuple):
    """Each cell's broadcast. A cell that cannot serve asks an infinite price."""

    power: Floats
    backhaul: Floats


class Reports(NamedTuple):
    """Each user's latest report to its cell."""

    cell: Ints
    snr: Floats  # SINR for a unit of power
    demand: Floats
    weight: Floats


@dataclass
class Messages:
    """How many messages one allocation took."""

    broadcasts: int = 0  # one for each cell in each round of pairing
    reports: int = 0  # one for joining a cell, one for leaving it, one for a new measurement


class DistributedSortingHat:
    """Cells set their own prices and powers; users choose their own cells and subchannels.

    After `allocate`, `messages` holds its counts.

    Args:
        seed: Seeds the users' choices.
        rounds: How many times the cells broadcast their prices.
    """

    def __init__(self, seed: int = 0, rounds: int = 200) -> None:
        self.seed = integer("seed", seed, minimum=0)
        self.rounds = integer("rounds", rounds)
        self.messages = Messages()

    def allocate(self, network: Network) -> Allocation:
        self.messages = messages = Messages()
        cells, users = _Cells(network), _Users(network, np.random.default_rng(self.seed))
        cell = np.full(network.n_users, -1)
        for done in np.linspace(0.0, 1.0, self.rounds):
            reports = users.choose_cells(cells.broadcast(), done)
            messages.broadcasts += network.n_cells
            messages.reports += int(((reports.cell != cell) * (1 + (cell >= 0))).sum())
            cell = reports.cell
            cells.update_prices(reports, done)
        power = cells.share_power(reports)
        if network.n_channels is None:
            return evaluate(network, cell, None, power)

        # Users start out silent, and come on the air one by one as each takes a subchannel.
        channel, sent = np.zeros(network.n_users, np.int64), np.zeros(network.n_users)
        for done in np.arange(CHANNEL_ROUNDS) / CHANNEL_ROUNDS:
            for j in users.turns(done):
                channel[j] = users.choose_channel(j, cell[j], _air(network, cell, channel, sent, j))
                sent[j] = power[j]
            heard = [_air(network, cell, channel, sent, j)[k] for j, k in enumerate(channel)]
            messages.reports += network.n_users
            power = cells.share_power(users.measure(cell, channel, np.array(heard)))
            sent = 0.5 * (sent + power)  # damped, since all cells answer at once
        return evaluate(network, cell, channel, power)


class _Cells:
    def __init__(self, network: Network) -> None:
        self.max_power, self.backhaul = network.max_power, network.backhaul
        self.power_weight = network.power_weight
        self.open = (self.max_power > 0) & (self.backhaul > 0)
        self.open &= tables_of(network).allowed[0].any(axis=1)
        self.budget = np.where(self.open, self.max_power, 1.0)
        self.power_price, self.backhaul_price = np.zeros((2, network.n_cells))
        self.unit = np.zeros(network.n_cells)  # the largest weight that each has heard of

    def broadcast(self) -> Prices:
        cost = self.power_weight + self.power_price + 1e-9 / self.budget
        return Prices(np.where(self.open, cost, np.inf), self.backhaul_price)

    def update_prices(self, reports: Reports, done: float) -> None:
        """Raise the price of what the cell's own users would overdraw, and lower the other."""
        cell, n_cells = reports.cell, len(self.budget)
        cost, backhaul_price = self.broadcast()
        worth = reports.weight - backhaul_price[cell]
        power, rate = _respond(reports.snr, worth, cost[cell], reports.demand)
        np.maximum.at(self.unit, cell, reports.weight)
        step = FIRST_STEP * (LAST_STEP / FIRST_STEP) ** done
        over = np.minimum(np.bincount(cell, power, n_cells) / self.budget - 1.0, 2.0)
        change = step * over * (self.power_price + 0.3 * self.unit / self.budget)
        self.power_price = np.maximum(self.power_price + change, 0.0)
        limit = np.where(self.open, self.backhaul, np.inf)
        over = np.minimum(np.bincount(cell, rate, n_cells) / limit - 1.0, 2.0)
        self.backhaul_price = np.maximum(backhaul_price + 0.3 * step * over * self.unit, 0.0)

    def share_power(self, reports: Reports) -> Floats:
        """Each cell water-fills over its own users' reports: the CDMA power step."""
        known = np.zeros((len(self.budget), len(reports.cell)))
        known[reports.cell, np.arange(len(reports.cell))] = reports.snr
        view = Network(
            known,
            1.0,
            self.max_power,
            reports.demand,
            backhaul=self.backhaul,
            weight=reports.weight,
            power_weight=self.power_weight,
        )
        return allocate_power(view, reports.cell).power


class _Users:
    def __init__(self, network: Network, rng: np.random.Generator) -> None:
        self.gain = tables_of(network).gain[0] * network.sinr_scale  # measured from pilots
        self.snr = cell_gain(network) * network.sinr_scale
        self.allowed: Bools = tables_of(network).allowed[0]
        self.demand, self.weight, self.rng = network.demand, network.weight, rng
        self.everyone = np.arange(network.n_users)
        self.cell = self.snr.argmax(axis=1)
        self.served = np.zeros(self.snr.shape)  # the rate that each cell has lately been good for
        # Users settle one after another, so that prices can answer those who already have.
        self.settles = rng.uniform(0.5, 1.0, network.n_users)

    def choose_cells(self, prices: Prices, done: float) -> Reports:
        """Some users draw a cell from the softmax of its worth; a settled one keeps its best."""
        shape = self.snr.shape
        worth, cost = self.weight[:, None] - prices.backhaul, np.broadcast_to(prices.power, shape)
        demand = self.demand.repeat(shape[1])
        responses = _respond(self.snr.ravel(), worth.ravel(), cost.flatten(), demand)
        power, rate = (response.reshape(shape) for response in responses)
        gain = np.where(rate > 0, worth * rate - np.where(rate > 0, cost, 0.0) * power, -np.inf)
        temperature = HOT * (COLD / HOT) ** done * self.weight * np.minimum(self.demand / 2.5, 1.0)
        drawn = (gain + temperature[:, None] * self.rng.gumbel(size=shape)).argmax(axis=1)
        roaming = done < self.settles
        served = rate[self.everyone, drawn] * roaming
        self.served[roaming] *= 0.95
        self.served[self.everyone, drawn] += served
        cell = np.where((served > 0) & (self.rng.random(shape[0]) < 0.5), drawn, self.cell)
        settled = ~roaming & self.served.any(axis=1)
        self.cell = np.where(settled, self.served.argmax(axis=1), cell)
        snr = self.snr[self.everyone, self.cell]
        return Reports(self.cell, snr, self.demand, self.weight)

    def turns(self, done: float) -> Ints:
        """Who looks for a subchannel now, in order: all at first, then some, and at last nobody."""
        chance = 1.0 if done == 0 else 0.3 if done < 0.75 else 0.0
        waiting = self.rng.random(len(self.everyone))
        return np.argsort(waiting)[: np.count_nonzero(waiting < chance)]

    def choose_channel(self, j: int, cell: int, heard: Floats) -> int:
        """The allowed subchannel of highest SINR."""
        sinr = self.gain[:, j, cell] / (1.0 + heard)
        return int(np.where(self.allowed[cell], sinr, -1.0).argmax())

    def measure(self, cell: Ints, channel: Ints, heard: Floats) -> Reports:
        snr = self.gain[channel % len(self.gain), self.everyone, cell] / (1.0 + heard)
        return Reports(cell, snr, self.demand, self.weight)


def _air(network: Network, cell: Ints, channel: Ints, power: Floats, j: int) -> Floats:
    """The interference, over noise, that user j measures on each subchannel."""
    gain = tables_of(network).gain[0]
    received = gain[channel % len(gain), j, cell] * power
    received[j] = 0.0
    return np.asarray(np.bincount(channel, received, network.n_channels or 1), np.float64)


@kernel
def _respond(snr: Floats, worth: Floats, cost: Floats, demand: Floats) -> tuple[Floats, Floats]:
    power, rate = np.empty(len(snr)), np.empty(len(snr))
    for a in range(len(snr)):
        level, enough = worth[a] / (cost[a] * LN2), math.expm1(LN2 * demand[a])
        power[a], rate[a] = best_response(max(snr[a], 0.0), level, demand[a], enough)
    return power, rate
