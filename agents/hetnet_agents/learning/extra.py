"""The check for the extra `train`."""

from importlib.util import find_spec


def require_train_extra(purpose: str) -> None:
    """Raise a ModuleNotFoundError of one line, if `purpose` would fail for lack of a package."""
    for name in ("torch", "stable_baselines3", "sb3_contrib", "tensorboard"):
        if find_spec(name) is None:
            message = f'{purpose} needs the extra "train": pip install ".[train]"'
            raise ModuleNotFoundError(message, name=name)
