"""Interior-point methods."""

from sparsemodel_reference.interior import ipm, tnipm

__all__ = ["ipm", "tnipm"]
