"""The settings of a training run."""

from dataclasses import dataclass

from hetnet_gym.toolkit import integer, number


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What `train` takes beside the scenario. docs/learning.md describes each."""

    seed: int = 0
    rounds: int = 4
    envs: int = 32
    rollout: int = 100
    width: int = 32
    learning_rate: float = 3e-3
    discount: float = 0.0
    gae_lambda: float = 0.8
    entropy: float = 0.02
    optimism: float = 0.0
    epochs: int = 2
    batch_size: int = 320
    imitation_steps: int = 25_600
    checkpoint_steps: int = 25_600
    validation_networks: int = 100

    def __post_init__(self) -> None:
        least = {"seed": 0, "rollout": 2, "batch_size": 2, "validation_networks": 2}
        for name, kind in self.__annotations__.items():
            value = getattr(self, name)
            if kind is int:
                value = integer(name, value, least.get(name, 1))
            else:
                value = number(name, value, positive=name == "learning_rate")
            if name in ("discount", "gae_lambda") and value > 1:
                raise ValueError(f"{name} must be at most 1, not {value}")
            object.__setattr__(self, name, value)
