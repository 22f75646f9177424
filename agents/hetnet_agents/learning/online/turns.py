"""The trained policy: users are decided in turn, by one small network that scores each choice."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetnet_agents.learning.online.features import CELLS, N_FEATURES, ROW, describe
from hetnet_agents.learning.online.sketch import Sketch
from hetnet_gym.toolkit import Ints
from hetnet_gym.toolkit.compiled import Records, kernel, settle, subroutine

HIDDEN = 32
SWEEPS = 2
DAMPING = 0.7  # of the sketch's powers, in OFDMA
# What any handover must gain, and an idle user's, in bit/s/Hz. A user with no rate is handed over
# for free, and would otherwise go back and forth.
LEAST_GAIN, IDLE_GAIN = 0.01, 0.3
Singles = NDArray[np.float32]


class Scorer(NamedTuple):
    """Two layers of rectified units. Scores differ as the choices' objectives do, in reverse."""

    first: Singles
    first_bias: Singles
    second: Singles
    second_bias: Singles
    last: Singles


SHAPES = {
    "first": (N_FEATURES, HIDDEN),
    "first_bias": (HIDDEN,),
    "second": (HIDDEN, HIDDEN),
    "second_bias": (HIDDEN,),
    "last": (HIDDEN,),
}


class Turns(NamedTuple):
    """The T decisions of one step, each among at most C choices."""

    user: Ints  # (T,)
    choices: Ints  # (T, C) actions, padded with -1
    rows: Singles  # (T, C, N_FEATURES)
    toll: Singles  # (T, C) what was taken off each score for a handover
    taken: Ints  # (T,) the action


def decide(sketch: Sketch, scorer: Scorer, toll: float) -> tuple[Ints, Turns]:
    """Every user's action, and how it came about. The sketch is left with the new assignment.

    Users with a demand take `SWEEPS` turns each, in order of falling weighted slack. A handover
    must gain `toll` times the user's weighted rate. Idle users, who have no rate to lose, then
    choose as if they had the mean demand, and so are well placed when it comes.
    """
    plans, n_channels = sketch.plans, sketch.allowed.shape[1]
    order = np.argsort(plans["weight"] * (plans["rate"] - plans["demand"]), kind="stable")
    active = plans["demand"][order] > 0
    user = np.concatenate([*[order[active]] * SWEEPS, order[~active]])
    shape = len(user), CELLS * n_channels
    turns = Turns(
        user,
        np.full(shape, -1),
        np.zeros((*shape, N_FEATURES), np.float32),
        np.zeros(shape, np.float32),
        np.empty(len(user), np.int64),
    )
    usual = plans["demand"].sum() / active.sum() if active.any() else 1.0
    _take_turns(sketch, scorer, toll, usual, turns, turns.rows.view(ROW)[..., 0])
    return plans["cell"] * n_channels + plans["channel"], turns


@subroutine
def _dense(inputs: Singles, weights: Singles, bias: Singles, out: Singles) -> None:
    for b in range(HIDDEN):
        out[b] = bias[b]
    for a in range(len(inputs)):
        value = inputs[a]
        if value != 0:
            for b in range(len(out)):
                out[b] += value * weights[a, b]
    for b in range(HIDDEN):
        out[b] = out[b] if out[b] > 0 else 0


@subroutine
def _copy(source: Records, target: Records) -> None:
    for a in range(len(source)):
        target[a] = source[a]


@kernel
def _take_turns(
    sketch: Sketch, scorer: Scorer, toll: float, usual_demand: float, turns: Turns, named: Records
) -> None:
    """Fill in the turns. `named` is `rows`, with a name for each feature."""
    _, sites, plans, allowed, _, ofdma = sketch
    user, choices, rows, tolls, taken = turns
    sites_before, before = sites.copy(), plans.copy()
    inner, outer = np.empty(HIDDEN, np.float32), np.empty(HIDDEN, np.float32)
    step, n_channels = DAMPING if ofdma else 1.0, allowed.shape[1]
    for t in range(len(user)):
        j = user[t]
        plan, own = plans[j], before[j]
        _copy(sites, sites_before)
        _copy(plans, before)
        demand = plan.demand
        if demand > 0.0:
            plan.demand = plan.power = 0.0
            settle(sketch.gain, sites, plans, ofdma, 2, step)
        else:
            own.demand = usual_demand
        count = describe(sketch, j, own, choices[t], named[t])
        own.demand = demand

        best, most = 0, -math.inf
        for c in range(count):
            if choices[t, c] // n_channels != plan.last_cell:
                loss = toll * named[t, c].rate if demand > 0.0 else IDLE_GAIN
                tolls[t, c] = plan.weight * (loss if loss > LEAST_GAIN else LEAST_GAIN)
            _dense(rows[t, c], scorer.first, scorer.first_bias, inner)
            _dense(inner, scorer.second, scorer.second_bias, outer)
            score = -tolls[t, c]
            for b in range(HIDDEN):
                score += outer[b] * scorer.last[b]
            if score > most:
                best, most = c, score
        taken[t] = choices[t, best]

        if taken[t] == plan.cell * n_channels + plan.channel:
            _copy(sites_before, sites)
            _copy(before, plans)
        else:
            plan.cell, plan.channel = taken[t] // n_channels, taken[t] % n_channels
            if demand > 0.0:
                plan.demand, plan.power = demand, named[t, best].power
                settle(sketch.gain, sites, plans, ofdma, 4, step)
