"""From the present powers to those of a changed assignment or network."""

import math

import numpy as np

from hetnet_gym._jit import kernel, procedure, subroutine
from hetnet_gym.model.rates import copy_links, group, group_by_channel, layer, total_up
from hetnet_gym.model.tables import Bools, Floats, Ints, Record, Records, Solved
from hetnet_gym.solvers.fast.clusters import MARK, Work, attract, grow, release, solve_cluster
from hetnet_gym.solvers.fast.scores import follow, keep_if_better, rescore
from hetnet_gym.solvers.fast.sweeps import FURTHER, USUAL, few_are_on, guess, is_small, sweep
from hetnet_gym.solvers.native.ofdma import FIRST_BARRIER, solve_links
from hetnet_gym.solvers.prices.formulas import TINY, least, most, sinr_for, surplus, wanted_power

LAST_BARRIER = 1e-4
SIZE_FOR_ONE, SIZE_FOR_SEVERAL = 10, 24  # of the cluster around a user, by how many have moved
WEAKEST_PULL = 0.05
LOCAL_SHARE = 0.01  # if more of the users than this have moved, all are solved
SWEEPS, FURTHER_SWEEPS, WARM_SWEEPS = 4, 5, 2
RIVAL_SHARE = 0.5  # of its rival's weighted rate, which a user must be worth to try for its place


@procedure
def _stays_off(solved: Solved, j: int) -> bool:
    """Whether user j, who is off, could gain nothing where it is, even in its rival's place.

    Its rival is the user that it would harm most. This also sets what j hears.
    """
    gain, cells, users, links = solved
    link, user, here = links[j], users[j], layer(gain, links[j].channel)
    heard = harm = part = 0.0
    rival = j
    for other in range(len(links)):
        if links[other].channel == link.channel and links[other].power > 0.0:
            heard += gain[here, j, links[other].cell] * links[other].power
            own = gain[here, other, link.cell] * links[other].loss
            harm += own
            if own >= part:
                rival, part = other, own
    link.heard = heard
    snr, cell = user.sinr_scale * gain[here, j, link.cell] + TINY, cells[link.cell]
    if wanted_power(user.weight, (1.0 + heard) / snr, cell.power_weight + harm + TINY) > 0.0:
        return False
    floor = (1.0 + most(heard - gain[here, j, links[rival].cell] * links[rival].power, 0.0)) / snr
    enough = least(sinr_for(user.demand), cell.max_power / floor)
    worth = surplus(user.weight, floor, cell.power_weight + most(harm - part, 0.0), enough)
    return bool(worth <= RIVAL_SHARE * users[rival].weight * links[rival].rate)


@procedure
def _around(work: Work, seeds: Ints, had: Floats, changed: Bools) -> None:
    """Solve a cluster around each seed, and around the place where it `had` power."""
    links, marks, alone = work.solved.links, work.marks, len(seeds) == 1
    release(work, 1.0)
    changed[:] = False
    for j in seeds:
        if marks[j].free:
            marks[j].free = False
            if had[j] > 0.0:
                attract(work, j, links[j].solved_cell, links[j].solved_channel, had[j])
            cluster = grow(work, j, SIZE_FOR_ONE if alone else SIZE_FOR_SEVERAL, WEAKEST_PULL)
            solve_cluster(work, cluster, np.empty((0, 0)), FIRST_BARRIER, LAST_BARRIER)
            for other in cluster:
                changed[links[other].channel] = True
    for _ in range(1 if alone else 2):
        follow(work, changed)


@procedure
def _improve(
    solved: Solved, score: Record, seeds: Ints, had: Floats, cold: bool, turn: int, to_beat: float
) -> None:
    """Score the present powers, and then keep whatever beats them."""
    links, n = solved.links, len(solved.links)
    by_cell = group(links["cell"])
    by_channel = group_by_channel(links, by_cell)
    first = by_channel[0]
    work = Work(solved, by_channel, by_cell, np.empty(n, MARK), np.zeros(n + 2, np.int64))
    local = n > 1 and len(seeds) <= max(LOCAL_SHARE * n, 1)
    changed = np.full(len(first) - 1, not local)
    for j in seeds:
        changed[links[j].channel] = True
        if had[j] > 0.0 and links[j].solved_channel < len(changed):
            changed[links[j].solved_channel] = True
    if to_beat < math.inf:
        score.objective = to_beat
    else:
        rescore(work, changed, score)
    best = links.copy()
    if local:
        _around(work, seeds, had, changed)
        keep_if_better(work, changed, best, score)
    elif is_small(len(solved.cells), first[1:] - first[:-1]):
        if solve_links(solved, np.ones(n), FIRST_BARRIER, LAST_BARRIER, to_beat):
            keep_if_better(work, changed, best, score)
    else:
        if cold:
            guess(work, changed)
        for later in range(SWEEPS + FURTHER_SWEEPS if cold else WARM_SWEEPS):
            if later == SWEEPS and not few_are_on(solved):
                break
            sweep(work, turn + later, USUAL if later < SWEEPS else FURTHER[later % 2])
            follow(work, changed)
            keep_if_better(work, changed, best, score)
    copy_links(best, links)


@subroutine
def _move(
    solved: Solved, score: Record, seeds: Ints, had: Floats, turn: int, to_beat: float
) -> None:
    _, cells, users, links = solved
    count = movers = 0
    for j in range(len(links)):
        link = links[j]
        moved = link.cell != link.solved_cell or link.channel != link.solved_channel
        had[j] = link.power if moved and link.solved_cell >= 0 else 0.0
        if moved:
            link.power = link.loss = link.rate = 0.0
        seeds[count] = j
        count, movers = count + (moved or link.due), movers + moved
    j = seeds[0]
    if count > 1 or (
        count == 1 and not (had[j] == links[j].power == 0.0 and _stays_off(solved, j))
    ):
        _improve(solved, score, seeds[:count], had, 2 * movers > len(links), turn, to_beat)
    else:
        total_up(cells, users, links, score)
    for a in range(count):
        link = links[seeds[a]]
        link.solved_cell, link.solved_channel, link.due = link.cell, link.channel, False


@kernel
def move_powers(
    gain: Floats,
    cells: Records,
    users: Records,
    links: Records,
    scores: Records,
    turn: int,
    to_beat: float,
) -> None:
    """Set a batch's powers, rates and scores, around the users who have moved or are due.

    The result is never worse than the present powers with the movers off. Another `turn` gives
    other clusters. A finite objective `to_beat` saves time, but unless the score is then below it,
    the result is of no use.
    """
    seeds, had = np.empty(links.shape[1], np.int64), np.empty(links.shape[1])
    for b in range(len(links)):
        _move(Solved(gain[b], cells[b], users[b], links[b]), scores[b], seeds, had, turn, to_beat)
