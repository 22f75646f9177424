"""Solving a whole network: split it into clusters, solve each, and split it in another way."""

import math

from hetnet_gym._jit import procedure, subroutine
from hetnet_gym.model.rates import layer, members
from hetnet_gym.model.tables import Bools, Ints, Solved
from hetnet_gym.solvers.fast.clusters import Work, grow, release, solve_cluster
from hetnet_gym.solvers.fast.scores import update_rates
from hetnet_gym.solvers.native.ofdma import LAST_BARRIER
from hetnet_gym.solvers.prices.formulas import (
    TINY,
    all_harms,
    least,
    loss_to_interference,
    marginal,
    sinr_for,
)

# A split: the size of its clusters, and what the pull on a user who is off counts for.
USUAL = 16, 0.3
# With fewer than this share of the users on, a usual cluster holds too few of them. So further
# splits follow in turns: one of those who are on, and one of all.
FEW = 0.2
FURTHER = (32, 0.003), (24, 1.0)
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


@subroutine
def few_are_on(solved: Solved) -> bool:
    on = wanting = 0
    for j in range(len(solved.links)):
        on, wanting = on + (solved.links[j].power > 0.0), wanting + (solved.users[j].demand > 0.0)
    return on < FEW * wanting


@procedure
def sweep(work: Work, turn: int, split: tuple[int, float]) -> None:
    """Split all users into clusters, in another way on each `turn`, and solve one after another."""
    n, (size, hope) = len(work.marks), split
    release(work, hope)
    harms = all_harms(work.solved, work.solved.links["loss"], len(work.by_channel[0]) - 1)
    # The clusters' seeds follow each other at a stride that visits every user.
    stride = int(0.382 * n * turn) + 1
    while math.gcd(stride, n) > 1:
        stride += 1
    for a in range(n):
        j = (turn + a * stride) % n
        if work.marks[j].free:
            solve_cluster(work, grow(work, j, size, 0.0), harms, FIRST_BARRIER, LAST_BARRIER)


@procedure
def guess(work: Work, changed: Bools) -> None:
    """First powers and prices, so that the first clusters do not take the rest for silent."""
    gain, cells, users, links = work.solved
    for j in range(len(links)):
        link = links[j]
        own = users[j].sinr_scale * gain[layer(gain, link.channel), j, link.cell] + TINY
        share = cells[link.cell].max_power / len(members(work.by_cell, link.cell))
        link.power = least(share, GUESSED_POWER * sinr_for(users[j].demand) / own)
    update_rates(work, changed)
    for j in range(len(links)):
        link = links[j]
        own = users[j].sinr_scale * gain[layer(gain, link.channel), j, link.cell] + TINY
        price = marginal(GUESSED_WEIGHT * users[j].weight, (1.0 + link.heard) / own + link.power)
        link.loss = loss_to_interference(price, link.power, 1.0 + link.heard)
