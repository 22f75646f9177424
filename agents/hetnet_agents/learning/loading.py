"""Making an agent of a file: a policy from `hetnet train`, or a Stable-Baselines3 model."""

import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hetnet_agents.adapters.ids import ONLINE, STATIC, kind_of
from hetnet_agents.adapters.policy_agent import PolicyAgent
from hetnet_agents.baselines.online import OnlinePolicy
from hetnet_agents.learning.online import agent as online
from hetnet_agents.learning.sequential.agent import TrainedAgent
from hetnet_agents.learning.sequential.scorer import KIND, Scorer
from hetnet_agents.learning.tensors import load_tensors, policy_file
from hetnet_agents.learning.zipped import load_model

# By the format that a file names: the kind of task, and the agent of a file, id and solver.
_POLICIES: dict[str, tuple[str, Callable[[Path, str | None, str], object]]] = {
    KIND: (STATIC, lambda file, *settings: TrainedAgent(Scorer.load(file), *settings)),
    online.KIND: (ONLINE, lambda file, *_: online.Learned(file)),
}


def load_agent(
    path: str | os.PathLike[str], env_id: str | None = None, *, solver: str = "native"
) -> Any:
    """The agent in a training run's folder, a safetensors file or a Stable-Baselines3 zip file.

    A zip file and its `VecNormalize` statistics hold pickled objects, so loading them can run any
    code: load only those you trust. The other two hold only numbers and text.

    Args:
        path: The folder or file.
        env_id: The environment that it plays. A zip file does not say, and so needs it.
        solver: Of the power steps of a static agent. An online one has its environment's.
    """
    file = policy_file(path)
    if not file.is_file():
        raise ValueError(f"cannot read {file}: there is no such file")
    if file.suffix.lower() == ".safetensors":
        formats = [
            name for name, (kind, _) in _POLICIES.items() if not env_id or kind == kind_of(env_id)
        ]
        _, build = _POLICIES[load_tensors(file, *formats)[1]["format"]]
        return build(file, env_id, solver)
    if not zipfile.is_zipfile(file):
        raise ValueError(
            f"cannot read {file}: an agent is the folder or the .safetensors file of a training "
            "run, or the zip file of a Stable-Baselines3 model"
        )
    if env_id is None:
        raise ValueError(f"{file} needs the id of the environment that it was trained on (--env)")
    model = load_model(file)
    return (
        PolicyAgent(model, env_id, solver=solver)
        if kind_of(env_id) == STATIC
        else OnlinePolicy(model)
    )
