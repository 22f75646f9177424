import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from hetnet_agents import PolicyAgent, compare
from hetnet_agents.evaluation.statistics import paired_interval

CONFIGURATION = Path(__file__).parents[2] / "examples" / "zoo_ppo.yml"
ENV_ID = "hetnet/PairingSequential-v0"


@pytest.mark.skipif(find_spec("rl_zoo3") is None, reason="rl-zoo3 is not installed")
def test_a_short_run_of_the_configuration_beats_random(tmp_path):
    from stable_baselines3 import PPO

    flags = f"--algo ppo --env {ENV_ID} --gym-packages hetnet_gym --seed 0 --device cpu"
    short = "-n 16000 --eval-freq 8000 --eval-episodes 5"
    command = [sys.executable, "-m", "rl_zoo3.train", *flags.split(), *short.split()]
    subprocess.run([*command, "-conf", CONFIGURATION], cwd=tmp_path, check=True)

    (folder,) = (tmp_path / "logs" / "ppo").iterdir()
    assert np.load(folder / "evaluations.npz")["results"].shape == (2, 5)
    model = PPO.load(folder / "best_model.zip", device="cpu")
    comparison = compare(["random", PolicyAgent(model, ENV_ID)], "paper-cdma", networks=30)
    assert paired_interval(comparison.values("PPO") - comparison.values("random"))[1] < 0
