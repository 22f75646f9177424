"""Making an agent of a file: a policy from `hetnet train`, or a Stable-Baselines3 model."""

import inspect
import os
import zipfile
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

from hetnet_agents.adapters.ids import ONLINE, SCHEDULING, STATIC, kind_of
from hetnet_agents.adapters.policy_agent import PolicyAgent
from hetnet_agents.baselines.online import OnlinePolicy
from hetnet_agents.learning.graph.agent import trained_agent
from hetnet_agents.learning.graph.network import KIND as GRAPH
from hetnet_agents.learning.online import agent as online
from hetnet_agents.learning.sequential.agent import TrainedAgent
from hetnet_agents.learning.sequential.scorer import KIND, Scorer
from hetnet_agents.learning.tensors import load_tensors, policy_file
from hetnet_agents.learning.zipped import load_model
from hetnet_agents.registry import as_agent
from hetnet_gym.toolkit import one_of

# By the format that a file names: the kinds of task, and the agent of a file, id and solver.
_POLICIES: dict[str, tuple[tuple[str, ...], Callable[..., object]]] = {
    KIND: (
        (STATIC,),
        lambda file, env_id, solver, rounds=None: TrainedAgent(
            Scorer.load(file), env_id, solver, rounds
        ),
    ),
    online.KIND: ((ONLINE,), lambda file, env_id, solver: online.Learned(file)),
    GRAPH: ((STATIC, SCHEDULING), trained_agent),
}


def load_agent(
    path: str | os.PathLike[str],
    env_id: str | None = None,
    *,
    solver: str = "native",
    **options: Any,
) -> Any:
    """The agent in a training run's folder, a safetensors file or a Stable-Baselines3 zip file.

    A zip file and its `VecNormalize` statistics hold pickled objects, so loading them can run any
    code: load only those you trust. The other two hold only numbers and text.

    Args:
        path: The folder or file.
        env_id: The environment that it plays. A zip file does not say, and so needs it.
        solver: Of the power steps of a static agent. An online one has its environment's.
        options: Of a static agent: `rounds` and, for a zip file, the others of `PolicyAgent`.
    """
    file = policy_file(path)
    if not file.is_file():
        raise ValueError(f"cannot read {file}: there is no such file")
    if file.suffix.lower() == ".safetensors":
        formats = [
            name for name, (kinds, _) in _POLICIES.items() if not env_id or kind_of(env_id) in kinds
        ]
        _, build = _POLICIES[load_tensors(file, *formats)[1]["format"]]
        return _with_options(build, file, env_id, solver, **options)
    if not zipfile.is_zipfile(file):
        raise ValueError(
            f"cannot read {file}: an agent is the folder or the .safetensors file of a training "
            "run, or the zip file of a Stable-Baselines3 model"
        )
    if env_id is None:
        raise ValueError(f"{file} needs the id of the environment that it was trained on (--env)")
    model = load_model(file)
    if kind_of(env_id) == STATIC:
        return _with_options(partial(PolicyAgent, solver=solver), model, env_id, **options)
    return _with_options(OnlinePolicy, model, **options)


def own_agent(kind: str, given: Any, env_id: str | None, solver: str, **options: Any) -> Any:
    """The agent of a user's file, class, agent, function of a `network`, or policy for `env_id`."""
    if isinstance(given, str | os.PathLike):
        given, options = load_agent(given, env_id, solver=solver, **options), {}
    elif isinstance(given, type):
        try:
            inspect.signature(given).bind(**options)
        except TypeError as error:
            raise ValueError(f"cannot make a {given.__name__}: {error}") from None
        given, options = given(**options), {}
    if inspect.isfunction(given) and [*inspect.signature(given).parameters][:1] == ["network"]:
        given = SimpleNamespace(allocate=given)
    whole = hasattr(given, "allocate") or (hasattr(given, "start") and hasattr(given, "act"))
    if whole or kind != STATIC:
        return _with_options(lambda: as_agent(kind, given, {}), **options)
    if env_id is None:
        raise ValueError("a policy needs the id of the environment that it plays (--env)")
    return _with_options(partial(PolicyAgent, solver=solver), given, env_id, **options)


def _with_options(build: Callable[..., object], /, *arguments: Any, **options: Any) -> object:
    """Build an agent, once the options are known to be its own."""
    known = list(inspect.signature(build).parameters)[len(arguments) :]
    for name in options:
        one_of("option of this agent", name, known)
    return build(*arguments, **options)
