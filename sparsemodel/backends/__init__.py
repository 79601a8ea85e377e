"""CVXPY's solvers, as solvers of the cone program."""
