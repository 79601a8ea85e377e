"""Splitting methods for any sum of terms, and what the solvers of `Composite` share."""

from sparsemodel_reference.composite import admm, pdhg

__all__ = ["admm", "pdhg"]
