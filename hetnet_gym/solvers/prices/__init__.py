"""Prices, harm and a choice's worth, in units of the objective.

`formulas` has them for one link. `cells` and `slots` apply them to a solved network, for the
`candidates`. `sketch` applies them between power steps, where powers are only estimated.
"""
