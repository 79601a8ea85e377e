"""Solvers for trusses."""

from sparsemodel_reference.truss import ipm, member_adding

__all__ = ["ipm", "member_adding"]
