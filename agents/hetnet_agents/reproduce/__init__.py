"""The paper's experiments, run again: its figures, and a verdict on each of its claims."""
