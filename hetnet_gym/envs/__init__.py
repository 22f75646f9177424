"""The environments. Importing this registers them with Gymnasium."""

import gymnasium

# One mechanism with two settings: what is chosen, and whether for one user a step.
for _name, _choice in (("Pairing", "cell"), ("Subchannel", "channel"), ("Joint", "both")):
    for _form in ("", "Sequential"):
        gymnasium.register(
            f"hetnet/{_name}{_form}-v0",
            entry_point="hetnet_gym.envs.single:HetNetEnv",
            vector_entry_point="hetnet_gym.envs.vector:HetNetVectorEnv",
            kwargs={"choose": _choice, "sequential": bool(_form)},
            order_enforce=False,  # the environment does that itself
        )

gymnasium.register(
    "hetnet/Online-v0",
    entry_point="hetnet_gym.envs.single:HetNetEnv",
    vector_entry_point="hetnet_gym.envs.vector:HetNetVectorEnv",
    kwargs={"online": True},
    order_enforce=False,
)
