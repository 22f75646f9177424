"""The environments. Importing this registers them with Gymnasium."""

from typing import Any

import gymnasium

# One engine, with settings: what is chosen, whether for one user a step, and in which world.
_IDS: dict[str, dict[str, Any]] = {
    **{
        name + form: {"choose": choose, "sequential": bool(form)}
        for name, choose in (("Pairing", "cell"), ("Subchannel", "channel"), ("Joint", "both"))
        for form in ("", "Sequential")
    },
    "Power": {"choose": "power"},
    "SubchannelPower": {"choose": "channel+power"},
    "Online": {"online": True},
    "Scheduling": {"scheduling": True},
}
for _name, _settings in _IDS.items():
    gymnasium.register(
        f"hetnet/{_name}-v0",
        entry_point="hetnet_gym.envs.single:HetNetEnv",
        vector_entry_point="hetnet_gym.envs.vector:HetNetVectorEnv",
        kwargs=_settings,
        order_enforce=False,  # the environment does that itself
    )
