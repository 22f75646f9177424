"""Looking up an environment by its id."""

import gymnasium
from gymnasium.envs.registration import EnvSpec

from hetnet_gym.toolkit import one_of


def find_spec(env_id: str) -> EnvSpec:
    """The registration of one of our environments, with or without the prefix `hetnet_gym:`."""
    specs = gymnasium.registry
    ours = [name for name, spec in specs.items() if str(spec.entry_point).startswith("hetnet_gym.")]
    name = env_id.removeprefix("hetnet_gym:") if isinstance(env_id, str) else env_id
    return specs[one_of("env_id", name, ours)]
