"""Methods for smooth problems."""

from sparsemodel_reference.smooth import svd, cg, gradient, newton, quasi_newton  # isort: skip

__all__ = ["cg", "gradient", "newton", "quasi_newton", "svd"]
