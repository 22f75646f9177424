"""Methods as the literature gives them, for comparison."""
