"""Solvers of the generalised LASSO."""
