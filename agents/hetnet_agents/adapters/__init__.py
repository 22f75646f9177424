"""Adapters between the environments, the agents and other libraries."""
