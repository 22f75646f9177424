"""Policies, and the one loop that trains them. Only training needs PyTorch."""
