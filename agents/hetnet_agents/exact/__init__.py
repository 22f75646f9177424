"""A released import path. The code is in `hetnet_agents.baselines.exact`."""
