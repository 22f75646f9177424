"""The policy for the sequential environments, which scores `candidates` and learns by PPO."""
