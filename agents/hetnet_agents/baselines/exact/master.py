"""Prices for the subchannels, by column generation. It only guesses: any prices give a bound."""

import time
from typing import NamedTuple

import highspy
import numpy as np

from hetnet_agents.baselines.exact.subchannel import (
    Market,
    Tariff,
    climb,
    market_of,
    profit,
    usage,
)
from hetnet_gym import Network
from hetnet_gym.toolkit import Floats

# Every limit is loosened by this factor, so that among equally good prices the lowest win.
LOOSER = 1.005
FRESH_STARTS = 10  # climbs from silence in each round, over all kinds
MOVES = 25  # of a climb, for each cell
# Python regains control, and sees the clock and Ctrl-C, after about this many gains are read.
CHUNK = 10_000_000


class Kind(NamedTuple):
    """Subchannels that are alike."""

    subchannel: Network  # in CDMA, with their gains: none from a cell that may not use them
    number: int


class Quote(NamedTuple):
    """The markets at one tariff, and the best use known of each."""

    fetched: float  # by all the power, backhaul and users
    markets: list[Market]  # one for each kind
    shares: list[Floats]  # (M,) for each kind


class Master:
    """The linear program that mixes uses of each kind of subchannel, within the network's limits.

    Its rows are each cell's power, each cell's backhaul, each user, and each kind.

    Args:
        network: In OFDMA.
        kinds: Of its subchannels.
        unit: A typical user's earning, since HiGHS's tolerances are absolute.
        tolerance: A use must beat the mix by this much to join it.
    """

    def __init__(self, network: Network, kinds: list[Kind], unit: float, tolerance: float) -> None:
        m, n = network.n_cells, network.n_users
        self.kinds, self.unit, self.tolerance = kinds, unit, tolerance
        self.edges = [m, 2 * m, 2 * m + n]
        self.limits = np.r_[np.ones(m), network.backhaul, np.ones(n)]
        self.prices = np.zeros(len(self.limits))
        self.rents = np.zeros(len(kinds))  # each kind's profit in the mix, at these prices
        self.columns: list[tuple[int, Floats]] = []  # a kind, and each cell's share of power
        self.mixed: list[tuple[int, Floats]] = []  # those in the present mix
        self.rng = np.random.default_rng(0)

        upper = np.r_[LOOSER * self.limits, [kind.number for kind in kinds]]
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("simplex_strategy", 4)  # primal: new columns keep it feasible
        self.highs.addRows(len(upper), np.full(len(upper), -np.inf), upper, 0, [], [], [])

    def quote(self) -> Quote:
        """At the present prices, with every cell silent."""
        tariff = Tariff(*np.split(self.prices, self.edges[:2]))
        markets = [market_of(kind.subchannel, tariff) for kind in self.kinds]
        priced = self.prices > 0  # which an unlimited backhaul never is
        fetched = float(self.prices[priced] @ self.limits[priced])
        return Quote(fetched, markets, [np.zeros(len(tariff.power)) for _ in markets])

    def improve(self, known: Quote | None, deadline: float) -> Quote:
        """Add uses until none is found or time is up. Return the quote that promises most."""
        quotes, hints = ([known], list(enumerate(known.shares))) if known else ([], [])
        while True:
            quote, size = self.quote(), len(self.columns)
            if self._explore(quote, hints, deadline) or not quotes:
                quotes = [min([*quotes, quote], key=self._estimate)]
            if len(self.columns) == size or not self._solve(deadline - time.monotonic()):
                return quotes[0]

    def total(self, quote: Quote, profits: list[float]) -> float:
        """What the network earns at most, if each kind's profit is at most as given."""
        return quote.fetched + float(np.dot(profits, [kind.number for kind in self.kinds]))

    def _estimate(self, quote: Quote) -> float:
        """The total that could be proven if no better uses existed."""
        return self.total(quote, list(map(profit, quote.markets, quote.shares)))

    def _explore(self, quote: Quote, hints: list[tuple[int, Floats]], deadline: float) -> bool:
        """Climb from the hints, the mix and silence. Return whether there was time for all."""
        fresh = list(enumerate(quote.shares)) * (FRESH_STARTS // len(self.kinds) + 1)
        for kind, start in hints + self.mixed + fresh:
            if time.monotonic() >= deadline:
                return False
            market, share = quote.markets[kind], start.copy()
            moves = min(MOVES * len(share), CHUNK // (market.cross.size + 1) + 1)
            reached = climb(market, share, self.rng.random((moves, 5)))
            if reached > profit(market, quote.shares[kind]):
                quote.shares[kind] = share
            if reached > self.rents[kind] + self.tolerance:
                self._add(kind, market, share)
        return True

    def _add(self, kind: int, market: Market, share: Floats) -> None:
        """Add the use of a subchannel with these shares, in its market at the present prices."""
        column = np.zeros(len(self.limits) + len(self.kinds))
        power, rate, served, kinds = np.split(column, self.edges)
        power[:], kinds[kind] = share, 1.0
        usage(market, share, rate, served)
        gain = profit(market, share) + self.prices @ column[: len(self.prices)]
        rows = np.flatnonzero(column)
        status = self.highs.addCol(-gain / self.unit, 0.0, np.inf, len(rows), rows, column[rows])
        if status != highspy.HighsStatus.kError:
            self.columns.append((kind, share))

    def _solve(self, seconds: float) -> bool:
        """Find the prices of the best mix. Return whether HiGHS did, and they are new."""
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + max(seconds, 0.0))
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return False
        solution, before = self.highs.getSolution(), np.r_[self.prices, self.rents]
        duals = np.maximum(-self.unit * np.array(solution.row_dual), 0.0)
        self.prices, self.rents = np.split(duals, self.edges[2:])
        self.mixed = [self.columns[c] for c in np.flatnonzero(solution.col_value)]
        return not np.array_equal(duals, before)
