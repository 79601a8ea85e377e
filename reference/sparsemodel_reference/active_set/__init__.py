"""Methods that work on a changing set of columns or constraints."""

from sparsemodel_reference.active_set import lars, working_set, in_crowd, proximal_newton  # isort: skip

__all__ = ["in_crowd", "lars", "proximal_newton", "working_set"]
