"""Solving a whole network: split it into clusters, solve each, and split it in another way."""

import math

import numpy as np

from hetnet_gym._jit import procedure, subroutine
from hetnet_gym.model.rates import layer, members
from hetnet_gym.model.tables import SCORE, Bools, Ints
from hetnet_gym.solvers.fast.clusters import Work, grow, release, solve_cluster
from hetnet_gym.solvers.fast.scores import rescore
from hetnet_gym.solvers.native.ofdma import LAST_BARRIER
from hetnet_gym.solvers.prices.formulas import (
    TINY,
    all_harms,
    least,
    loss_to_interference,
    marginal,
    sinr_for,
)

SIZE = 16  # of a cluster
HOPE = 0.3  # what the pull on a user who is off counts for
FIRST_BARRIER = 0.2
# One solve of the whole takes less time than sweeps, up to this much work for each user.
WHOLE_WORK = 1_500
# The first guess: a multiple of the power that would meet a demand alone, at a share of its weight.
GUESSED_POWER, GUESSED_WEIGHT = 10.0, 0.1


@subroutine
def is_small(n_cells: int, sharing: Ints) -> bool:
    """Whether to solve a network at once, given how many users are `sharing` each subchannel."""
    n_users, work = 0, 0.0
    for k in range(len(sharing)):
        n_users, work = n_users + sharing[k], work + sharing[k] ** 3
    return bool(work + min(n_cells, n_users) ** 3 / 6 < WHOLE_WORK * n_users)


@procedure
def sweep(work: Work, turn: int) -> None:
    """Split all users into clusters, in another way on each `turn`, and solve one after another."""
    n = len(work.marks)
    release(work, HOPE)
    harms = all_harms(work.solved, work.solved.links["loss"], len(work.by_channel[0]) - 1)
    # The clusters' seeds follow each other at a stride that visits every user.
    stride = int(0.382 * n * turn) + 1
    while math.gcd(stride, n) > 1:
        stride += 1
    for a in range(n):
        j = (turn + a * stride) % n
        if work.marks[j].free:
            solve_cluster(work, grow(work, j, SIZE, 0.0), harms, FIRST_BARRIER, LAST_BARRIER)


@procedure
def guess(work: Work, changed: Bools) -> None:
    """First powers and prices, so that the first clusters do not take the rest for silent."""
    gain, cells, users, links = work.solved
    for j in range(len(links)):
        link = links[j]
        own = users[j].sinr_scale * gain[layer(gain, link.channel), j, link.cell] + TINY
        share = cells[link.cell].max_power / len(members(work.by_cell, link.cell))
        link.power = least(share, GUESSED_POWER * sinr_for(users[j].demand) / own)
    rescore(work, changed, np.empty(1, SCORE)[0])
    for j in range(len(links)):
        link = links[j]
        own = users[j].sinr_scale * gain[layer(gain, link.channel), j, link.cell] + TINY
        price = marginal(GUESSED_WEIGHT * users[j].weight, (1.0 + link.heard) / own + link.power)
        link.loss = loss_to_interference(price, link.power, 1.0 + link.heard)
