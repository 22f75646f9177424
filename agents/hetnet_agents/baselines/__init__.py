"""The agents that are not trained: rules, published methods, search and the exact optimum."""
