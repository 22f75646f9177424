"""A policy of any size, its training, and the agent `learned`. Only training needs PyTorch."""
