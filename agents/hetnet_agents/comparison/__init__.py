"""Comparing agents on the same networks."""
