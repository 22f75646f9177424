"""The convex hull of pairing, solved in its dual: a price on each cell's power and backhaul.

A user's worth at a cell is its best weighted rate less what it pays there, and its shares are a
softmax of worth. The smooth dual is minimised by projected Newton steps as the softmax cools.
Price 2i is that of cell i's power, and price 2i + 1 that of its backhaul.
"""

import math

import numpy as np

from hetnet_gym._jit import kernel, record_type, subroutine
from hetnet_gym.model.rates import LN2
from hetnet_gym.model.tables import Floats, Ints, Records
from hetnet_gym.solvers.prices.formulas import best_response

# As shares of a typical user's weight.
TEMPERATURES = (0.3, 0.1, 0.03, 0.01)

# One user at one of its candidate cells.
OFFER = record_type(
    [("cell", "i8")]
    + [(name, "f8") for name in ("snr", "cost", "power", "rate", "share", "bend", "tilt")]
)
PRICE = record_type(
    [(name, "f8") for name in ("value", "last", "bound", "unit", "excess", "curvature", "damping")]
    + [(name, "f8") for name in ("step", "residual", "direction", "product")]
)


@subroutine
def _dual(offers: Records, users: Records, prices: Records, temperature: float) -> float:
    """The dual's value. Sets the users' responses, and each limit's excess (minus the gradient)."""
    value, coldness = 0.0, 1.0 / temperature
    for r in range(len(prices)):
        prices[r].excess = -prices[r].bound
        value += prices[r].value * prices[r].bound
    for j in range(len(users)):
        best, demand = 0.0, users[j].demand
        enough = math.expm1(LN2 * demand)
        for c in range(offers.shape[1]):
            offer = offers[j, c]
            cost = offer.cost + prices[2 * offer.cell].value
            worth = users[j].weight - prices[2 * offer.cell + 1].value
            offer.tilt = worth / cost
            offer.power, offer.rate = best_response(
                offer.snr, offer.tilt * (1.0 / LN2), demand, enough
            )
            # Between nothing and the demand, the Hessian of worth is bend * (tilt, 1)(tilt, 1)'.
            offer.bend = 1.0 / (worth * LN2) if 0.0 < offer.rate < demand else 0.0
            offer.share = worth * offer.rate - cost * offer.power if offer.rate > 0.0 else 0.0
            best = offer.share if offer.share > best else best
        if best == 0.0:  # no cell is worth anything to this user, who takes nothing
            value += temperature * math.log(offers.shape[1])
            continue
        total = 0.0
        for c in range(offers.shape[1]):
            offer = offers[j, c]
            lag = (best - offer.share) * coldness
            offer.share = math.exp(-lag) if lag < 12.0 else 0.0
            total += offer.share
        value += best + temperature * math.log(total)
        for c in range(offers.shape[1]):
            offer = offers[j, c]
            if offer.share > 0.0:
                offer.share /= total
                prices[2 * offer.cell].excess += offer.share * offer.power
                prices[2 * offer.cell + 1].excess += offer.share * offer.rate
    return value


@subroutine
def _precondition(offers: Records, prices: Records, temperature: float) -> None:
    """Set the damped Hessian's diagonal, to infinity for a price that is held at 0."""
    for r in range(len(prices)):
        price = prices[r]
        # Where the dual is flat, damping limits a step to about the price's own size.
        price.damping = (abs(price.excess) + 1e-9 * price.bound) / (price.value + price.unit)
        free = price.bound > 0.0 and (price.value > 0.0 or price.excess > 0.0)
        price.curvature = price.damping if free else math.inf
    for j in range(len(offers)):
        for c in range(offers.shape[1]):
            o = offers[j, c]
            spread, bend = o.share * (1.0 - o.share) / temperature, o.share * o.bend
            prices[2 * o.cell].curvature += spread * o.power**2 + bend * o.tilt**2
            prices[2 * o.cell + 1].curvature += spread * o.rate**2 + bend


@subroutine
def _multiply(offers: Records, prices: Records, temperature: float) -> float:
    """Set `product` to the damped Hessian times `direction`; return their inner product."""
    coldness = 1.0 / temperature
    for r in range(len(prices)):
        prices[r].product = prices[r].damping * prices[r].direction
    for j in range(len(offers)):
        mean = 0.0
        for c in range(offers.shape[1]):
            o = offers[j, c]
            on_power, on_rate = prices[2 * o.cell].direction, prices[2 * o.cell + 1].direction
            mean += o.share * (o.power * on_power + o.rate * on_rate)
        for c in range(offers.shape[1]):
            o = offers[j, c]
            if o.share > 0.0:
                power, backhaul = prices[2 * o.cell], prices[2 * o.cell + 1]
                paid = o.power * power.direction + o.rate * backhaul.direction
                leaving = o.share * (paid - mean) * coldness
                bending = o.share * o.bend * (o.tilt * power.direction + backhaul.direction)
                power.product += leaving * o.power + bending * o.tilt
                backhaul.product += leaving * o.rate + bending
    curvature = 0.0
    for r in range(len(prices)):
        curvature += prices[r].direction * prices[r].product
    return curvature


@subroutine
def _newton_step(offers: Records, prices: Records, temperature: float) -> float:
    """Set `step` by conjugate gradients; return the decrease that it promises."""
    _precondition(offers, prices, temperature)
    size = decrease = 0.0
    for r in range(len(prices)):
        price = prices[r]
        price.step, price.residual = 0.0, price.excess
        price.direction = price.excess / price.curvature
        size += price.residual * price.direction
    small = 3e-2 * size
    for _ in range(25):
        if size <= small:
            break
        length = size / _multiply(offers, prices, temperature)
        decrease += length * size
        last_size, size = size, 0.0
        for r in range(len(prices)):
            price = prices[r]
            price.step += length * price.direction
            price.residual -= length * price.product
            size += price.residual**2 / price.curvature
        for r in range(len(prices)):
            price = prices[r]
            price.direction = price.residual / price.curvature + size / last_size * price.direction
    return decrease


@subroutine
def _open_market(cells: Records, users: Records, offers: Records, prices: Records) -> float:
    """Set the first prices; return a typical user's weight."""
    scale, active = 0.0, 0
    for j in range(len(users)):
        worth = users[j].weight * (users[j].demand / 2.5 if users[j].demand < 2.5 else 1.0)
        scale += worth
        active += worth > 0.0
    scale = scale / active if active else 1.0
    for i in range(len(cells)):
        power, backhaul = prices[2 * i], prices[2 * i + 1]
        power.bound = cells[i].max_power
        power.value = scale / power.bound if power.bound > 0.0 else 0.0
        power.unit = 0.3 * power.value if power.bound > 0.0 else 1.0
        backhaul.bound = cells[i].backhaul if cells[i].backhaul < math.inf else 0.0
        backhaul.value, backhaul.unit = 0.0, 0.3 * scale
    for j in range(len(offers)):
        for c in range(offers.shape[1]):
            offers[j, c].cost += 1e-9 * prices[2 * offers[j, c].cell].unit  # never quite free
    return scale


@kernel
def hull_rates(
    cells: Records, users: Records, candidates: Ints, snr: Floats, cost: Floats, rough: bool = False
) -> Floats:
    """The (N, C) rates that one network's users take from their `candidates` in the hull.

    `snr` is the SINR that a unit of power gives, and `cost` what that unit costs; both are (N, C).
    A cell without power or backhaul has to have an `snr` of 0. If `rough`, every second
    temperature is left out.
    """
    offers: Records = np.empty(snr.shape, OFFER)
    prices = np.empty(2 * len(cells), PRICE)
    for j in range(len(offers)):
        for c in range(offers.shape[1]):
            offer = offers[j, c]
            offer.cell, offer.snr, offer.cost = candidates[j, c], snr[j, c], cost[j, c]
    scale = _open_market(cells, users, offers, prices)
    for stage in range(0, len(TEMPERATURES), 2 if rough else 1):
        share = TEMPERATURES[stage]
        temperature = share * scale
        value = _dual(offers, users, prices, temperature)
        for _ in range(30):
            decrease = _newton_step(offers, prices, temperature)
            if not decrease > 1e-2 * temperature * len(users):
                break
            for r in range(len(prices)):
                prices[r].last = prices[r].value
            last_value, length = value, 1.0
            while length > 1e-4 and not value < last_value:
                for r in range(len(prices)):
                    moved = prices[r].last + length * prices[r].step
                    prices[r].value = moved if moved > 0.0 else 0.0
                value = _dual(offers, users, prices, temperature)
                length *= 0.4
            if not value < last_value:
                break
    rates = np.empty(snr.shape)
    for j in range(len(offers)):
        for c in range(offers.shape[1]):
            rates[j, c] = offers[j, c].share * offers[j, c].rate
    return rates
