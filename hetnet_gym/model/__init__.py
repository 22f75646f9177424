"""Networks, allocations and the rate formulas."""
