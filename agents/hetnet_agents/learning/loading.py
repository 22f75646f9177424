"""Making an agent of a file: a policy from `hetnet train`, or a Stable-Baselines3 model."""

import os
import zipfile
from pathlib import Path
from typing import Any

from hetnet_agents.adapters.policy_agent import PolicyAgent
from hetnet_agents.learning.extra import require_train_extra
from hetnet_agents.learning.runs import POLICY_FILE
from hetnet_agents.learning.sequential.agent import TrainedAgent
from hetnet_agents.learning.sequential.scorer import Scorer
from hetnet_agents.registry import Agent

# What only training needs, and what often fails to load under another version of Python.
_UNUSED = ("learning_rate", "lr_schedule", "clip_range", "clip_range_vf", "exploration_schedule")


def load_agent(path: str | os.PathLike[str], env_id: str | None = None) -> Agent:
    """The agent in a training run's folder, a safetensors file or a Stable-Baselines3 zip file.

    A zip file holds pickled objects, so loading it can run any code: load only those you trust.
    The other two hold only numbers and text, and need no PyTorch.

    Args:
        path: The folder or file.
        env_id: The environment that it plays. A zip file does not say, and so needs it.
    """
    file = Path(path, POLICY_FILE) if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise ValueError(f"cannot read {file}: there is no such file")
    if file.suffix.lower() == ".safetensors":
        return TrainedAgent(Scorer.load(file), env_id)
    if not zipfile.is_zipfile(file):
        raise ValueError(
            f"cannot read {file}: an agent is the folder or the .safetensors file of a training "
            "run, or the zip file of a Stable-Baselines3 model"
        )
    if env_id is None:
        raise ValueError(f"{file} needs the id of the environment that it was trained on (--env)")
    return PolicyAgent(load_policy(file), env_id)


def load_policy(file: Path) -> Any:
    """The policy alone, which is built alike whatever algorithm trained it."""
    require_train_extra("a Stable-Baselines3 model")
    from stable_baselines3.common.save_util import load_from_zip_file

    try:
        data, parameters, _ = load_from_zip_file(
            file, custom_objects=dict.fromkeys(_UNUSED), device="cpu"
        )
        if data is None or "policy" not in parameters:
            raise ValueError("it holds no Stable-Baselines3 model")
        spaces = data["observation_space"], data["action_space"]
        policy = data["policy_class"](*spaces, lambda _: 0.0, **data["policy_kwargs"])
        policy.load_state_dict(parameters["policy"])
    except Exception as error:  # unpickling can raise anything
        raise ValueError(f"cannot read {file}: {error}") from error
    return policy
