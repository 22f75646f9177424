"""The power step and WMMSE against published global optima of the sum rate.

Needs sum_rate_optima.json in the folder that HETNET_REFERENCE_DATA names. The optima are those of
Matthiesen, Hellings, Jorswieck and Utschick, arXiv:1910.07853.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np

from hetnet_agents.baselines.wmmse import wmmse
from hetnet_agents.evaluation.tables import Column, Table
from hetnet_gym import Network, allocate_power

LINKS = (4, 10, 20)
STARTS = 64
COLUMNS = [
    Column("links", "links", "d"),
    Column("one", "allocate_power, 1 start", ".1%"),
    Column("many", f"allocate_power, {STARTS} starts", ".1%"),
    Column("wmmse", "WMMSE, 1 start", ".1%"),
    Column("wmmse_many", f"WMMSE, {STARTS} starts", ".1%"),
]


def links(gain: np.ndarray, noise: float, max_power: float, copies: int = 1) -> tuple:
    """A network and its assignment: user j on cell j, with each copy on a subchannel of its own."""
    size = copies * len(gain)
    network = Network(
        np.tile(gain, (copies, copies)),
        noise,
        np.full(size, max_power),
        np.full(size, 1000),
        n_channels=copies,
        power_weight=0,
    )
    return network, np.arange(size), np.arange(size) // len(gain)


def sum_rates(gain: np.ndarray, noise: float, max_power: float) -> list[float]:
    """In the order of COLUMNS. WMMSE starts at full power, and restarts from random powers."""
    problem = links(gain, noise, max_power)
    rates = [allocate_power(*problem, starts=starts).throughput for starts in (1, STARTS)]
    once = wmmse(*problem).throughput
    # The restarts run side by side, which is far quicker.
    start = max_power * np.random.default_rng(0).random((STARTS - 1) * len(gain))
    restarts = wmmse(*links(gain, noise, max_power, STARTS - 1), start=start, iterations=300)
    return [*rates, once, max(once, restarts.rate.reshape(STARTS - 1, -1).sum(axis=1).max())]


def main() -> None:
    folder = os.environ.get("HETNET_REFERENCE_DATA") or sys.exit("HETNET_REFERENCE_DATA is not set")
    data = json.loads((Path(folder) / "sum_rate_optima.json").read_text())
    gains, rows = np.array(data["gain"]), []
    for n in LINKS:
        rates = [sum_rates(gain[:n, :n], data["noise"], data["max_power"]) for gain in gains]
        shares = np.mean(np.transpose(rates) / data["optimum"][str(n)], axis=1)
        rows.append(dict(zip([column.key for column in COLUMNS], [n, *shares], strict=True)))
    title = f"Mean share of the published optimum, over {len(gains)} sets of gains"
    print(Table(COLUMNS, rows, title).to_markdown(), end="")


if __name__ == "__main__":
    main()
