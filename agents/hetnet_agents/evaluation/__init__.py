"""Comparing agents on the same networks, or in the same episodes."""
