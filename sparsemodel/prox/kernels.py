"""Exact proxes on a sequence, in linear time. Importing this imports Numba, so it waits until one is needed."""

import numba
import numpy as np

from sparsemodel.arrays import Array

kernel = numba.njit(cache=True, nogil=True, error_model="numpy")


@kernel
def rising_fit(y: Array, w: Array) -> Array:
    """argmin Σ wᵢ(yᵢ - xᵢ)² over x₁ ≤ x₂ ≤ ..., by pooling adjacent violators (Ayer and others, 1955)."""
    x, weights, ends = np.empty(y.size), np.empty(y.size), np.empty(y.size, np.int64)
    pools = 0
    for i in range(y.size):
        level, weight = y[i], w[i]
        total = level * weight
        while pools and x[pools - 1] > level:
            pools -= 1
            total += x[pools] * weights[pools]
            weight += weights[pools]
            level = total / weight
        x[pools], weights[pools], ends[pools] = level, weight, i + 1
        pools += 1
    for pool in range(pools - 1, -1, -1):
        level = x[pool]
        for i in range(ends[pool - 1] if pool else 0, ends[pool]):
            x[i] = level
    return x


@kernel
def flat_fit(y: Array, w: Array, lam: float) -> Array:
    """argmin ½Σ wᵢ(yᵢ - xᵢ)² + lam·Σ|xᵢ₊₁ - xᵢ|, by dynamic programming (Johnson, 2013).

    The least cost of the first i samples, as a function of xᵢ, has a piecewise linear derivative. A sample adds a line
    to it, and the penalty clips it at ±lam; going back, each xᵢ is xᵢ₊₁ clipped to those two points.
    """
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
