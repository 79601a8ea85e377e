"""Differences in twice the working precision (Dekker, 1971). A number is a pair (high, low) that stands for its sum.

Each operation errs by a few EPS² of its operands. Nothing here may be compiled with `fastmath`.
"""

import numba
import numpy as np

from sparsemodel.arrays import Array

_kernel = numba.njit(cache=True, nogil=True, error_model="numpy")


@_kernel
def _sum(a: float, b: float) -> tuple[float, float]:
    high = a + b
    part = high - a
    return high, (a - (high - part)) + (b - part)


@_kernel
def _halves(a: float) -> tuple[float, float]:
    spread = 134217729.0 * a  # 2²⁷ + 1
    high = spread - (spread - a)
    return high, a - high


@_kernel
def _product(a: float, b: float) -> tuple[float, float]:
    high = a * b
    (a1, a2), (b1, b2) = _halves(a), _halves(b)
    return high, ((a1 * b1 - high) + a1 * b2 + a2 * b1) + a2 * b2


@_kernel
def add(high: Array, low: Array, step: Array) -> None:
    """(high, low) += step."""
    for i in range(high.size):
        total, error = _sum(high[i], step[i])
        high[i], low[i] = _sum(total, error + low[i])


@_kernel
def difference(high: Array, low: Array) -> None:
    """Entry i becomes entry i + 1 less entry i. The last entry stays."""
    for i in range(high.size - 1):
        total, error = _sum(high[i + 1], -high[i])
        high[i], low[i] = _sum(total, error + (low[i + 1] - low[i]))


@_kernel
def multiply(high: Array, low: Array, by_high: Array, by_low: Array) -> None:
    for i in range(high.size):
        total, error = _product(high[i], by_high[i])
        high[i], low[i] = _sum(total, error + (high[i] * by_low[i] + low[i] * by_high[i]))


@_kernel
def rates(t: Array, j: int) -> tuple[Array, Array]:
    """j / (t[i + j] - t[i])."""
    high, low = np.empty(t.size - j), np.empty(t.size - j)
    for i in range(high.size):
        span, rest = _sum(t[i + j], -t[i])
        high[i] = j / span
        back, error = _product(high[i], span)
        low[i] = (((j - back) - error) - high[i] * rest) / span
    return high, low
