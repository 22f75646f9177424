"""What the policy learns from: its own turns, with the true cost of every choice that it had."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hetnet_agents.learning.online.turns import Singles, Turns
from hetnet_gym import Network
from hetnet_gym.toolkit import Floats, Ints, tables_of
from hetnet_gym.toolkit.compiled import LINK, SCORE, Tables, solve_batch


class Lesson(NamedTuple):
    """One turn among C choices."""

    rows: Singles  # (C, N_FEATURES)
    toll: Singles  # (C,) the policy's own estimate for a handover
    regret: Singles  # (C,) true cost over the best choice's


def lessons(
    network: Network, start: Ints, turns: Turns, toll: float, count: int, rng: np.random.Generator
) -> Iterator[Lesson]:
    """Up to `count` of the `turns` that the policy took from the actions `start`."""
    (active,) = np.nonzero(network.demand[turns.user] > 0)
    wanted = set(rng.permutation(active)[:count].tolist())
    action = start.copy()
    for t, j in enumerate(turns.user):
        if t in wanted:
            real = turns.choices[t] >= 0
            choices = turns.choices[t][real]
            trials = np.tile(action, (len(choices), 1))
            trials[:, j] = choices
            # In the observation's units, where the largest weight is 1.
            cost = true_costs(network, start, trials, toll) / (network.weight.max() or 1.0)
            regret = (cost - cost.min()).astype(np.float32)
            yield Lesson(turns.rows[t][real], turns.toll[t][real], regret)
        action[j] = turns.taken[t]


def true_costs(network: Network, start: Ints, trials: Ints, toll: float) -> Floats:
    """The cost of each of (B, N) actions after the power step, with `toll` as the handover cost."""
    n_channels = network.n_channels or 1
    links, scores = np.zeros(trials.shape, LINK), np.empty(len(trials), SCORE)
    links["cell"], links["channel"] = np.divmod(trials, n_channels)
    links["solved_cell"] = -1
    tables = Tables._make(table.repeat(len(trials), axis=0) for table in tables_of(network))
    solve_batch(tables, links, scores, network.n_channels is not None)
    moved = links["cell"] != start // n_channels
    cost: Floats = scores["objective"] + toll * (links["rate"] * moved) @ network.weight
    return cost
