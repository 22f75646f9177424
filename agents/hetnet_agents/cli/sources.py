"""From the flags to what networks come from: a scenario, saved networks or a file of gains."""

from pathlib import Path

import numpy as np

from hetnet_agents.adapters.ids import SCHEDULING, find_spec
from hetnet_agents.cli.options import GainChoice, ScenarioChoice
from hetnet_agents.cli.output import say
from hetnet_agents.evaluation.episodes import Episodes
from hetnet_agents.evaluation.run import episodes_task
from hetnet_gym import Network, Scenario, files, make_network
from hetnet_gym.toolkit import (
    APPLIES_TO,
    Floats,
    GainStack,
    GivenNetworks,
    Source,
    make_source,
    take_gain_options,
)


def choose_source(
    choice: ScenarioChoice, env_id: str | None, network: Path | None, gains: GainChoice | None
) -> Source:
    """Where nothing is named: the recipe for a layout file, or else `env_id`'s default."""
    if network is not None:
        choice.refuse_beside("--network")
        if gains is not None:
            raise ValueError("--network holds a whole network, so --gains cannot go with it")
        return make_source(network if network.is_dir() else files.load_network(network), {})
    if gains is None:
        pairing_only = env_id is not None and find_spec(env_id).kwargs.get("choose") == "cell"
        return make_source(choice.name, choice.overrides, pairing_only)
    settings = choice.overrides | gains.options
    stack = files.read_gain_stack(gains.path, **take_gain_options(settings))
    networks = GainStack(stack, choice.name, **settings)
    _say_what_is_beside(networks[0])
    return GivenNetworks(gains.path.stem, networks, range(len(networks)))


def choose_episodes(env_id: str, choice: ScenarioChoice) -> Episodes:
    """A task of episodes. Files are read once, though the solver depends on what they hold."""
    task = episodes_task(env_id, choice.name, solver=choice.solver or "fast", **choice.overrides)
    if env_id == SCHEDULING or (solver := choice.solver_for(task.scenario)) == task.solver:
        return task
    own = {name: value for name, value in choice.overrides.items() if name in APPLIES_TO}
    return episodes_task(env_id, task.scenario, solver=solver, **own)


def choose_network(
    choice: ScenarioChoice,
    env_id: str | None,
    network: Path | None,
    gains: GainChoice | None,
    seed: int,
) -> Network:
    """The network of the seed. Of a stack of gains, only that draw is kept."""
    if gains is None or network is not None:
        source = choose_source(choice, env_id, network, gains)
        return make_network(source, seed) if isinstance(source, Scenario) else source.pick(seed)
    settings = choice.overrides | gains.options
    gain = files.read_gains(gains.path, sample=seed, **take_gain_options(settings))
    found = GainStack(gain[np.newaxis], choice.name, **settings).around(gain, seed)
    _say_what_is_beside(found)
    return found


def _say_what_is_beside(network: Network) -> None:
    say(
        f"beside the gains: noise={network.noise:.3g}, max_power={_span(network.max_power)}, "
        f"demand={_span(network.demand)}; --set changes each"
    )


def _span(values: Floats) -> str:
    low, high = values.min(), values.max()
    return f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
