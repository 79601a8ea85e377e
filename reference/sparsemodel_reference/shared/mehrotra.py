"""The predictor-corrector step of Mehrotra (1992), which every primal-dual interior-point solver here takes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sparsemodel_reference.shared.common import Array

Direction = tuple[Any, ...]
"""(ds, dz, and whatever else the caller moves)."""


def longest_step(v: Array, dv: Array) -> float:
    """The longest step along dv that keeps v ≥ 0."""
    steepest = float((dv / v).min(initial=0.0))
    return -1 / steepest if steepest < 0 else np.inf


def predictor_corrector(
    s: Array, z: Array, newton: Callable[[Array], Direction], margin: float = 0.99
) -> tuple[Direction, float, float]:
    """A direction for the positive complementary pair (s, z), and the step lengths for s and for z.

    `newton(t)` solves the Newton system, already factorised, whose complementarity rows are z∘ds + s∘dz = t.
    """
    products = s * z
    ds, dz, *_ = newton(-products)
    predicted = (s + min(1.0, longest_step(s, ds)) * ds) @ (z + min(1.0, longest_step(z, dz)) * dz)
    sigma = min(1.0, (predicted / products.sum()) ** 3)
    direction = newton(sigma * products.mean() - products - ds * dz)
    return direction, min(1.0, margin * longest_step(s, direction[0])), min(1.0, margin * longest_step(z, direction[1]))
