"""The paper's convex programs in cvxpy, solved by ECOS, or by Clarabel where that fails."""
