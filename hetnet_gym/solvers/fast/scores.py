"""What the whole network makes of the clusters' powers."""

from hetnet_gym._jit import procedure, subroutine
from hetnet_gym.model.rates import copy_links, deliver_all, hear, layer, members, total_up
from hetnet_gym.model.tables import Bools, Record, Records
from hetnet_gym.solvers.fast.clusters import Work, noise_at
from hetnet_gym.solvers.prices.formulas import clip, most, sinr_for

NEARLY_MET = 0.99


@procedure
def update_rates(work: Work, changed: Bools) -> None:
    """Set the rates, after the powers on the `changed` subchannels have."""
    gain, _, _, links = work.solved
    for k in range(len(changed)):
        if changed[k]:
            hear(gain, links, members(work.by_channel, k))
    deliver_all(work.solved, work.by_cell)


@subroutine
def rescore(work: Work, changed: Bools, score: Record) -> None:
    update_rates(work, changed)
    total_up(work.solved.cells, work.solved.users, work.solved.links, score)


@procedure
def follow(work: Work, changed: Bools) -> None:
    """Users whose demand was met keep it so, as far as their cells have the power."""
    gain, cells, users, links = work.solved
    (first, sharing), (start, served) = work.by_channel, work.by_cell
    for k in range(len(changed)):
        for a in range(first[k], first[k + 1] if changed[k] else 0):
            j, here = sharing[a], layer(gain, k)
            link, user = links[j], users[j]
            if link.power > 0.0 and link.rate > NEARLY_MET * user.demand:
                spare, link.power = cells[link.cell].max_power, 0.0
                heard = noise_at(gain[here, j], links, members(work.by_channel, k))
                for b in range(start[link.cell], start[link.cell + 1]):
                    spare -= links[served[b]].power
                need = sinr_for(user.demand) * heard / (user.sinr_scale * gain[here, j, link.cell])
                link.power = clip(need, 0.0, most(spare, 0.0))


@procedure
def keep_if_better(work: Work, changed: Bools, best: Records, score: Record) -> None:
    """Score the present powers, and let them replace `best` and its `score` if they beat it."""
    objective, throughput = score.objective, score.throughput
    rescore(work, changed, score)
    if score.objective < objective:
        copy_links(work.solved.links, best)
    else:
        score.objective, score.throughput = objective, throughput
