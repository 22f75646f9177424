"""Agents for `hetnet/Online-v0`, their comparison and their training."""
