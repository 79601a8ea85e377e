"""Solvers of linear and quadratic programs."""

from sparsemodel_reference.quadratic import ipm, active_set, admm, augmented_lagrangian, barrier  # isort: skip

__all__ = ["active_set", "admm", "augmented_lagrangian", "barrier", "ipm"]
