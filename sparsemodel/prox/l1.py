"""Proximal steps for the l1 norm."""

from typing import Any

import numpy as np

from sparsemodel.arrays import Array


def soft_threshold(v: Any, threshold: Any) -> Array:
    """argmin ½‖x - v‖² + Σ thresholdⱼ |xⱼ|: each entry of v, real or complex, moved towards zero."""
    v = np.asarray(v)
    if v.dtype.kind == "c":
        return np.sign(v) * np.maximum(np.abs(v) - threshold, 0.0)
    return v - np.minimum(np.maximum(v, np.negative(threshold)), threshold)
