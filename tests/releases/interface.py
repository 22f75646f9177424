"""What programs are written against: names, signatures, ids and the command's flags."""

import inspect
import pkgutil

import gymnasium
import typer

from hetnet_agents.cli import app

# Every name in their `__all__` is public.
MODULES = (
    "hetnet_gym",
    "hetnet_gym.envs.candidates",
    "hetnet_gym.files",
    "hetnet_gym.plots",
    "hetnet_gym.scenarios",
    "hetnet_gym.scenarios.world",
    "hetnet_gym.wrappers",
    "hetnet_agents",
    "hetnet_agents.adapters.ray_cluster",
    "hetnet_agents.exact.optimum",
)
# The docs name these, or else saved models and datasets do.
PATHS = (
    "hetnet_agents:CandidatePolicy",
    "hetnet_agents:SB3VecEnv",
    "hetnet_agents.cli:main",
    "hetnet_agents.learning.loading:load_agent",
    "hetnet_agents.learning.policy:CandidatePolicy",
    "hetnet_agents.learning.training:train",
    "hetnet_gym.envs.parallel:HetNetParallelEnv",
    "hetnet_gym.envs.single:HetNetEnv",
    "hetnet_gym.envs.vector:HetNetVectorEnv",
)


def public_paths():
    exported = [f"{m}:{name}" for m in MODULES for name in pkgutil.resolve_name(m).__all__]
    return [*exported, *PATHS]


def parameters(function):
    """Each parameter's name, kind and default, in order."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def is_ours(value):
    return str(getattr(value, "__module__", "")).startswith("hetnet_")


def signatures(value):
    """The parameters of a function under "", or of a class and each of its public members."""
    if not is_ours(value):
        return {}
    if not inspect.isclass(value):
        return {"": parameters(value)} if inspect.isfunction(value) else {}
    names = {name for base in value.__mro__ if is_ours(base) for name in vars(base)}
    members = {name: getattr(value, name) for name in sorted(names) if not name.startswith("_")}
    found = {name: parameters(m) if inspect.isroutine(m) else None for name, m in members.items()}
    return found if issubclass(value, Warning) else {"": parameters(value), **found}


def environments():
    return {
        name: [spec.entry_point, spec.vector_entry_point, spec.kwargs]
        for name, spec in gymnasium.registry.items()
        if name.startswith("hetnet/")
    }


def flags():
    """The default of every flag, as in "solve --seed"."""
    root = typer.main.get_command(app)
    return {
        f"{name} {flag}": repr(option.default)
        for name, command in {"": root, **root.commands}.items()
        for option in command.params
        for flag in (*option.opts, *option.secondary_opts)
    }
