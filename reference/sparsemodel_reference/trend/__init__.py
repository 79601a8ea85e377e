"""Solvers for trends, and for the generalised LASSO."""

from sparsemodel_reference.trend import admm, dynamic_programming, generalized_ipm, ipm, irls, riccati

__all__ = ["admm", "dynamic_programming", "generalized_ipm", "ipm", "irls", "riccati"]
