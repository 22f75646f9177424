import pytest

from hetnet_gym.scenarios import make_scenario


@pytest.fixture(scope="session")
def small():
    return make_scenario("paper-ofdma", n_cells=4, n_users=10, n_channels=3, side=65)


@pytest.fixture(scope="session")
def quick():
    """Settings under which a checkpoint comes every 320 steps."""
    return {
        "envs": 8,
        "rollout": 20,
        "batch_size": 80,
        "checkpoint_steps": 320,
        "validation_networks": 8,
    }
