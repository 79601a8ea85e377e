"""Proximal operators."""

from sparsemodel.prox.l1 import soft_threshold

__all__ = ["soft_threshold"]
