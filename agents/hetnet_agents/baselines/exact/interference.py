"""A lower bound in OFDMA that counts interference. docs/bounds.md has the proof.

Prices set the subchannels apart. Each pass then proves that no use of a subchannel beats the best
one known by more than a margin, and the margin shrinks from pass to pass.
"""

import math
import time
from dataclasses import replace

import numpy as np

from hetnet_agents.baselines.exact.boxes import Proof
from hetnet_agents.baselines.exact.dual import pairs
from hetnet_agents.baselines.exact.master import CHUNK, Kind, Master, Quote
from hetnet_agents.baselines.exact.subchannel import climb, usage
from hetnet_gym import Network
from hetnet_gym.toolkit import Floats

# Past these the search would not get far: cells, and cells squared times users times subchannels.
MAX_CELLS, MAX_SIZE = 150, 20_000_000
# The sum of the margins at which it stops, as a share of the stake: the weighted rates that users
# could have each on its own.
GAP = 5e-4
ROUNDING = 1e-9  # taken off, as a share of the terms that make up the bound
PRICING, REPRICING = 0.4, 0.05  # the shares of the time that the first and later prices may take
# A pass should visit up to GROWTH times the boxes of the last, and is given up at PATIENCE times.
GROWTH, PATIENCE = 8.0, 40.0
CAUTION = 0.7  # the share of the time left that the last pass should take
FEW = 300  # boxes; a pass that visits fewer counts as if it had visited these


def within_reach(network: Network) -> bool:
    """Whether the network is in OFDMA, and small enough for `interference_bound`."""
    size = network.n_cells**2 * network.n_users * (network.n_channels or 0)
    return 0 < size <= MAX_SIZE and network.n_cells <= MAX_CELLS


def interference_bound(network: Network, seconds: float) -> float:
    """The best bound that `seconds` can prove, apart from the time to compile."""
    kinds = _kinds(network)
    ceiling = np.max([pairs(kind.subchannel).ceiling.max(axis=0) for kind in kinds], axis=0)
    stake = float(network.weight @ ceiling)
    if stake == 0.0:
        return 0.0
    least_margin = GAP * stake / sum(kind.number for kind in kinds)
    master = Master(network, kinds, stake / network.n_users, least_margin)
    _compile(master.quote(), network.n_users)
    deadline = time.monotonic() + seconds
    quote = master.improve(None, deadline - (1 - PRICING) * seconds)

    bound, pace = 0.0, _Pace(stake, least_margin)
    while (begun := time.monotonic()) < deadline:
        levels, shares, visits = _prove(quote, pace.margin, pace.patience, deadline)
        now = time.monotonic()
        if levels is None:
            pace.retreat()
        else:
            earned = master.total(quote, levels)
            silence = float(network.weight @ network.demand)
            bound = max(bound, silence - earned - ROUNDING * (silence + earned))
            if not pace.advance(visits, (deadline - now) / max(now - begun, 1e-6)):
                break
        if not np.array_equal(shares, quote.shares):  # the proof met uses that the prices missed
            quote = master.improve(
                quote._replace(shares=shares), now + REPRICING * (deadline - now)
            )
    return bound


def _kinds(network: Network) -> list[Kind]:
    """The distinct subchannels."""
    assert network.allowed_channels is not None
    gain = np.atleast_3d(network.gain)
    alike: dict[bytes, list[Floats]] = {}
    for k, allowed in enumerate(network.allowed_channels.T):
        heard = gain[:, :, k % gain.shape[2]] * allowed[:, None]
        alike.setdefault(heard.tobytes(), []).append(heard)
    return [
        Kind(replace(network, gain=same[0], n_channels=None, allowed_channels=None), len(same))
        for same in alike.values()
    ]


def _compile(quote: Quote, n_users: int) -> None:
    """Call each kernel with nothing to do, so that compiling takes none of the search's time."""
    market, share = quote.markets[0], quote.shares[0]
    climb(market, share, np.empty((0, 5)))
    usage(market, share, np.zeros(len(share)), np.zeros(n_users))
    Proof(market, share, 0.0).advance(0)


def _prove(
    quote: Quote, margin: float, patience: float, deadline: float
) -> tuple[list[float] | None, list[Floats], int]:
    """One pass: a bound on each market's profit, its best shares, and the boxes visited.

    There are no bounds if it needs more than `patience` boxes, or more time.
    """
    levels, shares, visits = [], list(quote.shares), 0
    for kind, market in enumerate(quote.markets):
        proof, done = Proof(market, shares[kind], margin), False
        chunk = min(CHUNK // (market.cross.size + len(market.cost) ** 2) + 1, FEW)
        while not done:
            if visits + proof.state["visited"][0] > patience or time.monotonic() >= deadline:
                return None, shares, visits
            done, shares[kind] = proof.advance(chunk), proof.share
        levels.append(float(proof.state["level"][0]))
        visits += int(proof.state["visited"][0])
    return levels, shares, visits


class _Pace:
    """Chooses the margins, so that each pass takes a few times as long as the last."""

    def __init__(self, margin: float, least: float) -> None:
        self.margin = self.proven = margin  # of the next pass, and of the last complete one
        self.least = least
        self.visits = FEW  # of the last complete pass
        self.step = 0.5  # from that margin to the next, in nepers
        self.patience = PATIENCE * FEW

    def advance(self, visits: int, affordable: float) -> bool:
        """After a complete pass, with time left for so many like it. Is another worth trying?"""
        if self.margin <= self.least or CAUTION * affordable <= 1.0:
            return False
        visits, room = max(visits, FEW), math.log(CAUTION * affordable)
        grown = math.log(visits / self.visits)
        wanted = room / math.ceil(room / math.log(GROWTH))  # equal steps up to the last pass
        self.proven, self.visits, self.patience = self.margin, visits, PATIENCE * visits
        most = 1.0 if visits == FEW else 2.0
        self._take(self.step * min(wanted / max(grown, 1e-3), most))
        return True

    def retreat(self) -> None:
        """After a pass that was given up."""
        self.patience *= 1.5
        self._take(self.step / 3)

    def _take(self, step: float) -> None:
        self.step = step
        self.margin = max(self.proven * math.exp(-step), self.least)
