"""Proximal steps for the l1 norm."""

from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array


def soft_threshold(v: Any, threshold: Any) -> Array:
    """argmin ½‖x - v‖² + Σ thresholdⱼ |xⱼ|: each entry of v, real or complex, moved towards zero."""
    v = np.asarray(v)
    if v.dtype.kind == "c":
        return np.sign(v) * np.maximum(np.abs(v) - threshold, 0.0)
    return v - v.clip(np.negative(threshold), threshold)


def project_l1_ball(v: Any, radius: float, weights: Any = 1.0, steps: Any = 1.0) -> Array:
    """The x with Σ weightsⱼ|xⱼ| ≤ radius that is nearest to v, in the metric Σ |xⱼ - vⱼ|² / stepsⱼ."""
    v, radius = checks.numeric("v", v), checks.nonnegative("radius", radius)
    weights, steps = np.asarray(weights), np.asarray(steps)
    sizes = weights * np.abs(v)
    if sizes.sum() <= radius:
        return v.copy()
    if radius == 0:
        return np.where(sizes > 0, 0, v)
    # The threshold at which the entries that are left sum to the radius only rises as others drop out (Michelot, 1986).
    slopes = np.broadcast_to(weights * weights * steps, v.shape)[sizes > 0]
    sizes = sizes[sizes > 0]
    while True:
        threshold = (sizes.sum() - radius) / slopes.sum()
        left = sizes > threshold * slopes
        if left.all() or not left.any():
            break
        sizes, slopes = sizes[left], slopes[left]
    x = soft_threshold(v, threshold * weights * steps)
    # The subtraction loses digits when v is far outside, and must not leave x outside.
    total = np.sum(weights * np.abs(x))
    return x if total <= radius else np.where(weights > 0, x * (radius / total), x)
