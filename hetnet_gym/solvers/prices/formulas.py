"""One link at a price. The power `floor` gives it an SINR of 1, so its `level` is floor + power."""

import math

import numpy as np

from hetnet_gym._jit import subroutine
from hetnet_gym.model.rates import LN2, layer
from hetnet_gym.model.tables import Floats, Real, Solved

TINY = 1e-100
SERVED = 1e-3  # a user with less rate counts as switched off


@subroutine
def least(a: float, b: float) -> float:
    return a if a < b else b


@subroutine
def most(a: float, b: float) -> float:
    return a if a > b else b


@subroutine
def clip(value: float, low: float, high: float) -> float:
    return least(most(value, low), high)


@subroutine
def sinr_for(rate: float) -> float:
    return math.exp(LN2 * rate) - 1.0 if rate < 1000.0 else math.inf


@subroutine
def marginal(weight: Real, level: Real) -> Real:
    """What a further unit of power adds to the weighted rate: the price that the user would pay."""
    return weight / (LN2 * level)


@subroutine
def loss_to_interference(price: Real, power: Real, noise: Real) -> Real:
    """What a further unit of interference costs a user who hears `noise` and would pay `price`.

    Summed over a subchannel's users, each times its gain from a cell, this is that cell's harm.
    """
    return price * power / noise


@subroutine
def wanted_power(weight: float, floor: float, price: float) -> float:
    """The power at which `marginal` falls to `price`. Below 0, the user wants none."""
    return weight / (LN2 * price) - floor


@subroutine
def surplus(weight: float, floor: float, price: float, enough: float) -> float:
    """A user's best weighted rate less the cost of its power, up to the SINR `enough`."""
    sinr = least(weight / (LN2 * price * floor + TINY) - 1.0, enough)
    return weight * math.log(1.0 + sinr) / LN2 - price * sinr * floor if sinr > 0.0 else 0.0


@subroutine
def best_response(snr: float, level: float, demand: float, enough: float) -> tuple[float, float]:
    """The power and rate that maximise `worth * rate - cost * power`, up to the demand.

    `level` is `worth / (cost * ln 2)`, and `enough` the SINR that meets the demand.
    """
    sinr = level * snr - 1.0
    if sinr <= 0.0:
        return 0.0, 0.0
    if sinr < enough:
        return sinr / snr, math.log(1.0 + sinr) * (1.0 / LN2)
    return enough / snr, demand


@subroutine
def all_harms(solved: Solved, loss: Floats, n_channels: int) -> Floats:
    """The (K, M) harm of a unit of each cell's power, from each user's `loss_to_interference`."""
    gain, cells, _, links = solved
    harms = np.zeros((n_channels, len(cells)))
    for j in range(len(links)):
        row, summed, own = gain[layer(gain, links[j].channel), j], harms[links[j].channel], loss[j]
        for i in range(len(row) if own != 0.0 else 0):
            summed[i] += row[i] * own
    return harms
