"""Proximal operators."""

from sparsemodel.prox.l1 import project_l1_ball, soft_threshold

__all__ = ["project_l1_ball", "soft_threshold"]
