"""The compiled solvers. Their derivations are in docs/solvers.md."""
