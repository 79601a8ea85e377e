"""Proximal and coordinate methods."""

from sparsemodel_reference.proximal import ista, fista, mfista, fista_fallback, cd, pcd, spg  # isort: skip

__all__ = ["cd", "fista", "fista_fallback", "ista", "mfista", "pcd", "spg"]
