from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import ANY_SERIES, Array, kernel
from sparsemodel_reference.shared.cost import seconds


def _refuses(p: sm.TrendFilter) -> str | None:
    return f"it takes trends of order 0, not {p.order}" if p.order else None


@sm.register(
    "dynamic-programming",
    solves=sm.TrendFilter,
    handles=ANY_SERIES,
    family="direct",
    refuses=_refuses,
    cost=lambda p: seconds(200 * p.y.size),
)
def dynamic_programming(p: sm.TrendFilter) -> Iterator[sm.Iterate]:
    """Total-variation denoising of a series, exactly, in one pass each way.

    The least cost of the first i samples, as a function of xᵢ, has a piecewise linear derivative. A sample adds a line
    to it, and the penalty clips it at ±lam; going back, each xᵢ is xᵢ₊₁ clipped to those two points. Each knot is made
    once and removed once, so it is O(n) at worst. Choose it for order 0. Johnson (2013).
    """
    series = p.series
    seen, level = series.w > 0, series.polynomial[0]
    x = denoise(series.y[seen] - level, series.w[seen], p.lam)
    x = x[np.maximum(np.cumsum(seen) - 1, 0)]  # a missing value holds the level before it
    yield sm.Iterate(p.spread(x + level), check=True)
    # With a vast offset or a tiny lam, the rounded levels no longer determine the dual.
    yield sm.Iterate(p.spline(np.diff(x), most_steps=20), check=True, stopped="stalled")


@kernel
def denoise(y: Array, w: Array, lam: float) -> Array:
    """argmin ½Σ wᵢ(yᵢ - xᵢ)² + lam·Σ|xᵢ₊₁ - xᵢ|, for positive w."""
    n = y.size
    # The derivative changes by slope·x + shift at each knot. The knots are a queue with two ends, first..last.
    knots, slopes, shifts = np.empty(2 * n), np.empty(2 * n), np.empty(2 * n)
    lowest, highest = np.empty(n), np.empty(n)
    first, last = n, n - 1
    for i in range(n):
        edge = lam if i else 0.0
        level = -lam if i < n - 1 else 0.0
        slope, shift = w[i], -w[i] * y[i] - edge
        while first <= last and slope * knots[first] + shift < level:
            slope, shift, first = slope + slopes[first], shift + shifts[first], first + 1
        lowest[i] = (level - shift) / slope
        if i == n - 1:
            break
        first -= 1
        knots[first], slopes[first], shifts[first] = lowest[i], slope, shift + lam

        slope, shift = w[i], -w[i] * y[i] + edge
        while last > first and slope * knots[last] + shift > lam:
            slope, shift, last = slope - slopes[last], shift - shifts[last], last - 1
        highest[i] = (lam - shift) / slope
        last += 1
        knots[last], slopes[last], shifts[last] = highest[i], -slope, lam - shift

    x = np.empty(n)
    x[n - 1] = lowest[n - 1]
    for i in range(n - 2, -1, -1):
        x[i] = min(max(x[i + 1], lowest[i]), highest[i])
    return x
