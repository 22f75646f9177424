"""The OFDMA power step in clusters, for `solver="fast"`. docs/solvers.md describes it."""
