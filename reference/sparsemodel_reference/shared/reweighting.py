"""The parabolas by which iteratively reweighted least squares stands in for lam·|z|."""

import numpy as np

from sparsemodel_reference.shared.common import Array

SHRINK = 0.9  # of the smoothing, per step


def inverse_weights(z: Array, lam: float, objective: float, share: float) -> Array:
    """√(|z|² + ε²)/lam, with the ε at which smoothing adds at most this share of the objective."""
    return np.hypot(np.abs(z), share * objective / (lam * z.size)) / lam
