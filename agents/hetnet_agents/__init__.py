"""Agents, their comparison and the `hetnet` command."""
