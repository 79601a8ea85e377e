"""Methods that work on a changing set of columns or constraints."""

from sparsemodel_reference.active_set import lars, working_set

__all__ = ["lars", "working_set"]
