"""Looking up an environment by its id."""

import gymnasium
from gymnasium.envs.registration import EnvSpec

from hetnet_gym.toolkit import Scheduling, one_of

STATIC, ONLINE, SCHEDULING = "static", "hetnet/Online-v0", "hetnet/Scheduling-v0"
POWER = "hetnet/Power-v0"


def find_spec(env_id: str) -> EnvSpec:
    """The registration of one of our environments, with or without the prefix `hetnet_gym:`."""
    specs = gymnasium.registry
    ours = [name for name, spec in specs.items() if str(spec.entry_point).startswith("hetnet_gym.")]
    name = env_id.removeprefix("hetnet_gym:") if isinstance(env_id, str) else env_id
    return specs[one_of("env_id", name, ours)]


def kind_of(env_id: str | None) -> str:
    """The kind of task that an id poses. It decides which agents, comparison and training apply."""
    return name if env_id and (name := find_spec(env_id).id) in (ONLINE, SCHEDULING) else STATIC


def env_id_of(env: object) -> str:
    """The id of an environment whose world moves."""
    engine = getattr(getattr(env, "unwrapped", None), "engine", None)
    return SCHEDULING if engine and isinstance(engine.course, Scheduling) else ONLINE
