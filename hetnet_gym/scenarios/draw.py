"""Drawing networks from a scenario, one at a time or as a batch of tables."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hetnet_gym.model.network import Network
from hetnet_gym.model.tables import Floats, Tables
from hetnet_gym.scenarios import streams
from hetnet_gym.scenarios.catalogue import ScenarioLike, make_scenario
from hetnet_gym.scenarios.scenario import Scenario
from hetnet_gym.scenarios.streams import Seeds, as_seed, as_seeds, uniform

# Gains are computed this many at a time, which keeps the temporary arrays small.
_CHUNK = 1 << 18


def make_network(scenario: ScenarioLike, seed: int, **overrides: Any) -> Network:
    """Draw one network. The same scenario and seed always give the same network.

    Args:
        scenario: A name such as "paper-ofdma", a Scenario, or the path of a TOML file.
        seed: Any integer from 0 up.
        overrides: Settings to change, as for `make_scenario`.
    """
    word = as_seed(seed)
    recipe = make_scenario(scenario, **overrides)
    cell_xy, user_xy = recipe._positions(word)
    gain = shadowed_gain(recipe, word, cell_xy, user_xy)
    if recipe.selective_fading:
        fading = fading_power(word, (*gain.shape, recipe.n_channels))
        gain = np.multiply(gain[:, :, None], fading, out=fading)
    return Network(
        gain,
        demand=recipe._demands(word),
        weight=recipe._weights,
        cell_xy=cell_xy,
        user_xy=user_xy,
        **recipe._cell_arguments,
    )


def shadowed_gain(scenario: Scenario, seed: Seeds, cell_xy: Floats, user_xy: Floats) -> Floats:
    """(M, N) gains without fading. A propagation function is given all users at once."""
    step = _CHUNK // len(cell_xy)
    if len(user_xy) <= step or scenario.propagation is not None:
        return scenario._shadowed_gain(seed, cell_xy, user_xy)
    gain = np.empty((len(cell_xy), len(user_xy)))
    for start in range(0, len(user_xy), step):
        users = slice(start, start + step)
        gain[:, users] = scenario._shadowed_gain(seed, cell_xy, user_xy[users])
    return gain


def fading_power(seed: Seeds, shape: tuple[Any, ...]) -> Floats:
    """Rayleigh fading: independent, exponential power factors of mean 1."""
    power = uniform(seed, streams.FADING, *shape)
    return np.negative(np.log(power, out=power), out=power)


def draw_tables(scenario: Scenario, seeds: Iterable[int]) -> Tables:
    """The tables of `make_network(scenario, seed)` for each seed, bit for bit, in new arrays."""
    words = as_seeds(seeds)
    if not len(words):
        raise ValueError("seeds must hold at least one seed")
    if scenario._takes_batches and scenario.n_cells * scenario.n_users <= _CHUNK:
        return _draw_batch(scenario, words)
    first = make_network(scenario, int(words[0]))._tables
    if len(words) == 1:
        return first
    tables = Tables._make(array.repeat(len(words), axis=0) for array in first)
    for b in range(1, len(words)):
        for array, drawn in zip(tables, make_network(scenario, int(words[b]))._tables, strict=True):
            array[b] = drawn[0]
    return tables


def _draw_batch(scenario: Scenario, seeds: Seeds) -> Tables:
    """Copy one network's tables, and draw again what depends on the seed."""
    template: Tables | None = vars(scenario).get("_template")
    if template is None:
        template = vars(scenario)["_template"] = make_network(scenario, 0)._tables
    size = len(seeds)
    cells, users = template.cells.repeat(size, axis=0), template.users.repeat(size, axis=0)
    cell_xy, user_xy = scenario._positions(seeds)
    cells["x"], cells["y"] = cell_xy[..., 0], cell_xy[..., 1]
    users["x"], users["y"] = user_xy[..., 0], user_xy[..., 1]
    users["demand"] = scenario._demands(seeds)
    gain, _ = scenario._path_gain(seeds, cell_xy, user_xy)
    over_noise = np.divide(gain.transpose(0, 2, 1), scenario._cell_arguments["noise"], order="C")
    return Tables(over_noise[:, None], cells, users, template.allowed.repeat(size, axis=0))
