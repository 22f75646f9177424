# python -m rl_zoo3.train --algo ppo --env hetnet/PairingSequential-v0 \
#     --gym-packages hetnet_gym -conf examples/zoo_ppo.yml
#
# Tuned one setting at a time on 100 validation networks; the other values tried are in brackets.
hetnet/PairingSequential-v0:
  policy: MultiInputPolicy
  n_timesteps: 100000
  n_envs: 16
  n_steps: 50  # one episode
  batch_size: 200
  n_epochs: 4  # (8, which is no better within the noise, and slower)
  gamma: 0.5  # (0, 0.9)
  learning_rate: 0.001  # (0.0003, 0.003)
  ent_coef: 0.0  # (0.01)
