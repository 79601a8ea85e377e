"""How sparse, or how compressible, a vector is. An array of any shape counts as the vector of its entries."""

import math
import numbers
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array, largest
from sparsemodel.errors import InputError


def _falling(x: Any) -> Array:
    return np.sort(np.abs(checks.vector("x", checks.numeric("x", x).ravel())))[::-1]


def _exponent(p: Any) -> float:
    if not isinstance(p, numbers.Real) or not float(p) > 0:
        raise InputError(f"p must be a number above 0, or infinity, not {p!r}. To count, use count_nonzeros.")
    return float(p)


def count_nonzeros(x: Any, tol: float = 1e-9) -> int:
    """How many entries exceed the share `tol` of the largest."""
    sizes = _falling(x)
    return int(np.count_nonzero(sizes > checks.nonnegative("tol", tol) * largest(sizes)))


def best_term_error(x: Any, s: int, p: float = 1) -> float:
    """σₛ(x)ₚ: the lp distance from x to the nearest vector with s non-zeros."""
    tail, p = _falling(x)[checks.count("s", s) :], _exponent(p)
    if not (peak := largest(tail)) or p == math.inf:
        return peak
    return float(peak * np.sum((tail / peak) ** p) ** (1 / p))


def weak_lp(x: Any, p: float = 1) -> float:
    """The weak lp quasinorm: the least M such that the k-th largest entry is at most M·k^(-1/p), for every k."""
    sizes = _falling(x)
    sizes = sizes[sizes > 0]
    return largest(sizes * np.arange(1.0, sizes.size + 1) ** (1 / _exponent(p)))


def gini(x: Any) -> float:
    """0 for entries of equal size, all zeros included, and 1 - 1/n for one non-zero. Hurley and Rickard (2009)."""
    sizes = _falling(x)
    if not sizes.any():
        return 0.0
    sizes = sizes / sizes[0]
    return max(float(1 - 2 * (sizes @ (np.arange(sizes.size) + 0.5)) / (sizes.sum() * sizes.size)), 0.0)
