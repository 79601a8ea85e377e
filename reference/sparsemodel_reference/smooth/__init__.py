"""Methods for smooth problems."""

from sparsemodel_reference.smooth import svd, cg  # isort: skip

__all__ = ["cg", "svd"]
