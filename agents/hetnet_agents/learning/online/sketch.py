"""From an observation to the sketch of its network, in which the policy tries its moves."""

import math
from typing import NamedTuple

import numpy as np

from hetnet_agents.adapters.reading import read_assignment, read_snr_db
from hetnet_agents.baselines.online import Rules
from hetnet_gym.toolkit import RATE_UNIT, Bools, Floats, Observation
from hetnet_gym.toolkit.compiled import (
    PLAN,
    SITE,
    Records,
    clip,
    kernel,
    settle,
)

# Observations show neither power_weight nor watts. The largest cell's full power is taken to
# cost what it does in the paper's scenarios.
POWER_COST = 0.35


class Sketch(NamedTuple):
    gain: Floats  # (L, N, M)
    sites: Records  # (M,) of SITE
    plans: Records  # (N,) of PLAN
    allowed: Bools  # (M, K); K is 1 in CDMA
    allowed_cells: Bools  # (N, M)
    ofdma: bool


def read_sketch(observation: Observation, rules: Rules) -> Sketch:
    allowed, ofdma = rules.allowed, rules.ofdma
    gain = np.exp(read_snr_db(observation) * (math.log(10) / 10))
    if gain.shape[2] != len(allowed) or len(gain) not in (1, allowed.shape[1]):
        raise ValueError("observation is of another environment: call start with its own")
    sites, plans = np.zeros(gain.shape[2], SITE), np.zeros(gain.shape[1], PLAN)
    sites["max_power"] = observation["max_power"]
    sites["cost"] = POWER_COST * sites["max_power"]
    plans["cell"], plans["channel"] = read_assignment(observation, allowed.shape[1])
    plans["last_cell"] = plans["cell"]
    for key in ("demand", "weight", "power"):
        plans[key] = observation[key]
    plans["rate"] = observation["demand"] - observation["slack"]
    sketch = Sketch(gain, sites, plans, allowed, rules.allowed_cells, ofdma)
    _complete(gain, sites, plans, ofdma, observation["backhaul_use"].astype(np.float64))
    return sketch


@kernel
def _complete(
    gain: Floats, sites: Records, plans: Records, ofdma: bool, backhaul_use: Floats
) -> None:
    """Work out what an observation only implies: its unit of rate, the backhauls and the prices."""
    demand = np.empty(len(plans))
    shown = sent = most = 0.0
    for j in range(len(plans)):
        plan = plans[j]
        shown += plan.rate
        demand[j], plan.demand, plan.value = plan.demand, math.inf, plan.weight
    settle(gain, sites, plans, ofdma, 0, 0.0)
    for j in range(len(plans)):
        sent += plans[j].rate
        most = demand[j] if demand[j] > most else most
    # The unit is larger than RATE_UNIT only where some demand fills it.
    unit = clip(sent / shown, RATE_UNIT, 100.0) if most == 1.0 and shown > 1e-6 else RATE_UNIT
    for j in range(len(plans)):
        plans[j].demand = demand[j] * unit
    for i in range(len(sites)):
        limited = backhaul_use[i] > 1e-3
        sites[i].backhaul = sites[i].rate / backhaul_use[i] if limited else math.inf
    settle(gain, sites, plans, ofdma, 4 if ofdma else 1, 0.0)
