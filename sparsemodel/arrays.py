"""Small array helpers that every layer uses."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPS = float(np.finfo(float).eps)

ROUNDING = 16 * EPS
"""The largest residual, against the magnitudes of its own terms, that counts as rounding error."""

VISIBLE = 1e-8
"""The share of the data from which a witness may not pass a residual off as the rounding of its own, larger, terms."""

MARGIN = 1e-13
"""The least contradiction, against the magnitudes of its terms, that rounding the data could not have made."""


def inner(u: Array, v: Array) -> float:
    """The real inner product, for real or complex arrays."""
    return float(np.vdot(u, v).real)


def norm(v: Array) -> float:
    return math.sqrt(inner(v, v))


def largest(v: Array) -> float:
    """The largest magnitude; 0 for an empty array."""
    return float(np.abs(v).max(initial=0.0))


def ratio(part: float, whole: float) -> float:
    """part / whole, where nothing of nothing is 0, and a NaN can never look small."""
    if part <= 0:
        return 0.0
    return float(part / whole) if whole > 0 and math.isfinite(part) and math.isfinite(whole) else math.inf


def largest_ratio(parts: Array, wholes: Array) -> float:
    """The largest `ratio` over the entries."""
    with np.errstate(all="ignore"):
        ratios = np.where(parts <= 0, 0.0, parts / wholes)
    return float(np.where(np.isnan(ratios), np.inf, ratios).max(initial=0.0))


def read_only(array: Array) -> Array:
    """A view that cannot be written to. The array itself keeps its flags."""
    view = array.view()
    view.flags.writeable = False
    return view


def positive(scales: Array) -> Array:
    """Scales that are safe to divide by: each zero becomes the largest scale, or 1."""
    return np.where(scales > 0, scales, largest(scales) or 1.0)


def index_type(*counts: int) -> type[np.integer]:
    """The smaller of SciPy's two types of index that holds these counts."""
    return np.int32 if max(counts) < 2**31 else np.int64
