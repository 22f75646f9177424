"""How much there is to win: the optimum, and proven bounds on it."""
