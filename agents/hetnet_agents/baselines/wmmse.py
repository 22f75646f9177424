"""The field's usual rivals to the power step: WMMSE, and fractional programming.

WMMSE is by Shi, Razaviyayn, Luo and He (2011), and the closed-form fractional programming by Shen
and Yu (2018). They are one iteration, but that the latter sets its receivers with the SINRs of the
iteration before.
"""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hetnet_agents.baselines.rules import nearest_assignment
from hetnet_gym import Allocation, Network, evaluate
from hetnet_gym.toolkit import LN2, Floats, Ints, checked_links, integer, read_allocation, tables_of
from hetnet_gym.toolkit.compiled import (
    SCORE,
    Records,
    Solved,
    deliver_all,
    group,
    kernel,
    layer,
    record_type,
    score_powers,
    subroutine,
    total_up,
)

# It ends once an iteration changes the objective by less than this share of the weighted rates.
SETTLED = 1e-8
# The share of the way, in logarithms, that a weight moves in one iteration. All of it oscillates.
DAMPING = 0.1
# A lower amplitude is 0, since subnormal numbers are very slow.
FAINTEST = 1e-120

_FIELDS = ("snr", "most_sinr", "weight", "last_sinr", "pull", "curve", "enough", "amplitude")
_TERMS = record_type([(name, "f8") for name in _FIELDS])
_BUDGET = record_type([(name, "f8") for name in ("price", "used", "slope")])


class Wmmse:
    """The assignment of `nearest` with the powers of `wmmse`: only the power step differs."""

    lags: ClassVar[bool] = False

    def __init__(self, seed: int = 0, *, iterations: int = 1000) -> None:
        self.seed = seed
        self.iterations = integer("iterations", iterations)

    def allocate(self, network: Network) -> Allocation:
        links = checked_links(network, *nearest_assignment(network, self.seed))
        return _solve(network, links, False, self.iterations, self.lags)


class FractionalProgram(Wmmse):
    """The same with fractional programming."""

    lags: ClassVar[bool] = True


def wmmse(
    network: Network,
    cell: ArrayLike,
    channel: ArrayLike | None = None,
    *,
    start: ArrayLike | None = None,
    iterations: int = 1000,
) -> Allocation:
    """The best iterate of WMMSE, from `start` powers or each cell's power shared equally.

    With demands out of reach this is the textbook method for the weighted sum rate under a power
    limit at each cell. So that it aims at the same objective as `allocate_power`, it also pays for
    power, and a user that can meet its demand keeps only the weight that it needs for that. It
    does not steer by a cell's total backhaul, which only cuts the rates that it delivers. Where
    demands bind at a high SINR it may not settle within `iterations`.
    """
    iterations, links = integer("iterations", iterations), checked_links(network, cell, channel)
    if start is not None:
        links["power"] = evaluate(network, cell, channel, start).power
    return _solve(network, links, start is not None, iterations, False)


def _solve(
    network: Network, links: Records, started: bool, iterations: int, lags: bool
) -> Allocation:
    (gain, cells, users, _, _), scores = tables_of(network), np.empty(1, SCORE)
    ofdma = network.n_channels is not None
    _iterate(gain, cells, users, links, scores, ofdma, started, iterations, lags)
    return read_allocation(network.demand, links[0], scores[0], ofdma)


@subroutine
def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0.0 else 0.0


@subroutine
def _begin(solved: Solved, order: Ints, started: bool, terms: Records) -> None:
    """A user to whom power is of no use gets no `snr`. The others share their cell's power."""
    gain, cells, users, links = solved
    sharing = np.zeros(len(cells))
    for a, j in enumerate(order):
        link, user, term = links[j], users[j], terms[a]
        snr = user.sinr_scale * gain[layer(gain, link.channel), j, link.cell]
        wanted = min(user.demand, cells[link.cell].backhaul) * LN2
        ceiling = min(wanted, math.log1p(snr * cells[link.cell].max_power))
        if ceiling > 0.0 and user.weight > 0.0:
            term.snr, term.most_sinr, term.weight = snr, math.expm1(ceiling), user.weight
            sharing[link.cell] += 1.0
    for a in range(0 if started else len(order)):
        link = links[order[a]]
        link.power = cells[link.cell].max_power / sharing[link.cell] if terms[a].snr > 0.0 else 0.0


@subroutine
def _couplings(solved: Solved, first: Ints, order: Ints, terms: Records) -> Floats:
    """A square of gains for each subchannel: by sender in row 0, and by hearer in row 1."""
    gain, _, _, links = solved
    squares, at = np.zeros((2, np.sum((first[1:] - first[:-1]) ** 2))), 0
    for k in range(len(first) - 1):
        low, n = first[k], first[k + 1] - first[k]
        for a in range(n):
            for b in range(n if terms[low + a].snr > 0.0 else 0):
                if a != b and terms[low + b].snr > 0.0:
                    found = gain[layer(gain, k), order[low + a], links[order[low + b]].cell]
                    squares[0, at + b * n + a] = squares[1, at + a * n + b] = found
        at += n * n
    return squares


@subroutine
def _spread(squares: Floats, first: Ints, values: Floats, out: Floats) -> None:
    """Set `out` to the sum of each square's rows, times their `values`."""
    out[:], at = 0.0, 0
    for k in range(len(first) - 1):
        part = out[first[k] : first[k + 1]]
        for value in values[first[k] : first[k + 1]]:
            row, at = squares[at : at + len(part)], at + len(part)
            for b in range(len(part) if value > 0.0 else 0):
                part[b] += value * row[b]


@subroutine
def _keep_limits(cells: Records, cell: Ints, terms: Records, budgets: Records) -> None:
    """Amplitudes `pull / (curve + price)`, at the least price that keeps each cell in its limit."""
    for budget in budgets:
        budget.price = 0.0
    for _ in range(30):
        for budget in budgets:
            budget.used = budget.slope = 0.0
        for a, term in enumerate(terms):
            budget = budgets[cell[a]]
            per_bottom = _ratio(1.0, term.curve + budget.price) if term.pull > 0.0 else 0.0
            term.amplitude = term.pull * per_bottom
            budget.used += term.amplitude**2
            budget.slope += term.amplitude**2 * per_bottom
        settled = True
        for i, budget in enumerate(budgets):
            if budget.used > cells[i].max_power * (1 + 2e-10):
                # Newton's method on 1 / sqrt(used), which is nearly linear in the price.
                excess = math.sqrt(budget.used / cells[i].max_power) - 1.0
                budget.price, settled = budget.price + excess * budget.used / budget.slope, False
        if settled:
            return


@kernel
def _iterate(
    gain: Floats,
    cells: Records,
    users: Records,
    links: Records,
    scores: Records,
    ofdma: bool,
    started: bool,
    iterations: int,
    lags: bool,
) -> None:
    """Arrays over users are in the `order` of their subchannels."""
    solved, n = Solved(gain[0], cells[0], users[0], links[0]), links.shape[1]
    by_cell, (first, order) = group(links[0]["cell"]), group(links[0]["channel"])
    first, cell = first if ofdma else first[:1], links[0]["cell"][order]
    terms, budgets = np.zeros(n, _TERMS), np.zeros(cells.shape[1], _BUDGET)
    _begin(solved, order, started, terms)
    squares, power = _couplings(solved, first, order, terms), links[0]["power"][order]
    heard, hurt, harm, best_power = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    best = last = math.inf
    for iteration in range(iterations + 1):
        for budget in budgets:
            budget.used = 0.0
        for a in range(n):
            power[a] *= terms[a].snr > 0.0
            budgets[cell[a]].used += power[a]
        for a in range(n):
            if budgets[cell[a]].used > cells[0, cell[a]].max_power:
                power[a] *= cells[0, cell[a]].max_power / budgets[cell[a]].used
        _spread(squares[0], first, power, heard)
        for a, j in enumerate(order):
            links[0, j].power, links[0, j].heard = power[a], heard[a]
        deliver_all(solved, by_cell)
        total_up(cells[0], users[0], links[0], scores[0])
        before, last, earned = last, scores[0].objective, 0.0
        if last < best:
            best, best_power[:] = last, power
        for j in range(n):
            earned += users[0, j].weight * links[0, j].rate
        if iteration == iterations or abs(before - last) <= SETTLED * earned:
            break

        # With amplitude a = sqrt(power), a weighted error is weight (curve a^2 - 2 pull a) + ...
        for a, term in enumerate(terms):
            per_floor = 1.0 / (1.0 + heard[a])
            sinr = term.snr * power[a] * per_floor
            lag = (1.0 + term.last_sinr) / (1.0 + sinr) if lags and iteration else 1.0
            sensitivity = lag * sinr * per_floor / (1.0 + sinr)
            term.pull = term.snr * math.sqrt(lag * power[a]) * per_floor
            term.curve, term.last_sinr = term.snr * sensitivity, sinr
            hurt[a] = term.weight * sensitivity
        _spread(squares[1], first, hurt, harm)
        for a, term in enumerate(terms):
            own, wanted = cells[0, cell[a]], users[0, order[a]].weight
            price = harm[a] + own.power_weight * LN2
            term.enough = _ratio(term.most_sinr * (1.0 + heard[a]), term.snr)
            if term.enough < own.max_power * (1 - 1e-9):
                root = math.sqrt(term.enough)
                needed = root * (price + budgets[cell[a]].price)
                needed = _ratio(needed, term.pull - root * term.curve)
                wanted = min(needed, wanted) if needed > 0.0 else wanted
            if term.weight > 0.0 and wanted != term.weight:
                term.weight *= (wanted / term.weight) ** DAMPING
            term.pull, term.curve = term.weight * term.pull, term.weight * term.curve + price
        _keep_limits(cells[0], cell, terms, budgets)
        for a, term in enumerate(terms):
            power[a] = min(term.amplitude**2, term.enough) if term.amplitude > FAINTEST else 0.0
    for a, j in enumerate(order):
        links[0, j].power = best_power[a]
    score_powers(gain, cells, users, links, scores, ofdma)
