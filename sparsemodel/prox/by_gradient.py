"""What is worked out for a user's smooth function that gives only its value and its gradient."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sparsemodel import clock
from sparsemodel.arrays import EPS, ROUNDING, Array, inner, largest, norm, ratio

NUDGE = math.sqrt(EPS)  # of the point's size: where a difference of gradients keeps the most digits
MOST_STEPS = 100  # of Newton's method
POWER_STEPS = 6
SAFETY = 1.5  # on an eigenvalue that so few steps have estimated


def _gradient(f: Any, z: Array) -> Array:
    return np.asarray(f.gradient(z.copy()))


def _hessian(f: Any, z: Array, gradient: Array) -> Callable[[Array], Array]:
    if f.entrywise and z.dtype.kind != "c":
        return np.asarray(f.curvature(z.copy())).__mul__

    def times(d: Array) -> Array:
        h = NUDGE * (largest(z) or 1.0) / (largest(d) or 1.0)
        return (_gradient(f, z + h * d) - gradient) / h

    return times


def curvature(f: Any, z: Array) -> Array:
    """The second derivatives of an entrywise function. For any other, about the largest eigenvalue of the Hessian."""
    gradient = _gradient(f, z)
    if f.entrywise and z.dtype.kind != "c":
        h = NUDGE * np.where(z != 0, np.abs(z) + 1e-3 * largest(z), largest(z) or 1.0)
        return np.maximum((_gradient(f, z + h) - gradient) / h, 0 if f.convex else -np.inf)
    times, d = _hessian(f, z, gradient), np.random.default_rng(0).standard_normal(z.shape)
    for _ in range(POWER_STEPS):
        d = times(d / (norm(d) or 1.0))
    return np.full(z.shape, SAFETY * norm(d))


def hessian(f: Any, z: Array) -> Array:
    """The matrix for a real z, whose entries count column by column. Each moves in proportion to its own size."""
    flat, columns = z.ravel(order="F"), []
    for i, h in enumerate(EPS ** (1 / 3) * (np.abs(flat) + 1e-3 * (largest(z) or 1.0))):
        clock.spend()
        d = (h * (np.arange(z.size) == i)).reshape(z.shape, order="F")
        columns.append(np.ravel(_gradient(f, z + d) - _gradient(f, z - d), order="F") / (2 * h))
    H = np.nan_to_num(columns, posinf=0, neginf=0)
    return (H + H.T) / 2


def prox(f: Any, v: Array, step: Any) -> Array:
    starts = (v, np.zeros_like(v), np.abs(v) + 1 + 0 * v)
    start = next((z for z in starts if math.isfinite(f.value(z.copy())) and np.isfinite(_gradient(f, z)).all()), v)
    return with_slope(f, start, lambda u: (v - u) / step, 1 / step)


def with_slope(f: Any, u: Array, wanted: Callable[[Array], Array], stiffness: Any = 0.0) -> Array:
    """The point whose gradient is `wanted(u)`, which falls at the rate `stiffness`, by Newton's method from u.

    Values would lose half the digits, so the search along a direction goes by the slope. If there is no such point,
    it ends where the gradient has stopped coming nearer.
    """
    gradient, best, least, idle = _gradient(f, u), u, math.inf, 0
    for _ in range(MOST_STEPS):
        clock.spend()
        residual = wanted(u) - gradient
        size = norm(residual)
        idle = 0 if size < 0.9 * least else idle + 1
        best, least = (u, size) if size < least else (best, least)
        if not size > EPS * norm(gradient) or idle > 3:
            break
        d = _direction(f, u, gradient, residual, stiffness)
        descent = inner(residual, d)
        for length in 0.5 ** np.arange(60):
            if math.isfinite(f.value((trial := u + length * d).copy())):
                gradient = _gradient(f, trial)
                if inner(gradient - wanted(trial), d) <= descent / 2:
                    break
        else:
            break
        u = trial
    return best


def _direction(f: Any, u: Array, gradient: Array, r: Array, stiffness: Any) -> Array:
    """Newton's, entry by entry or by conjugate gradients. Where the function is straight, its size limits the step."""
    times = _hessian(f, u, gradient)
    stiffness = stiffness + NUDGE * largest(r) / (largest(u) or 1.0)
    if f.entrywise and u.dtype.kind != "c":
        return r / (times(np.ones(u.shape)) + stiffness)
    x, d, size = np.zeros_like(r), r, inner(r, r)
    enough = 1e-8 * size
    for _ in range(min(2 * r.size, 200)):
        Hd = times(d) + stiffness * d
        if not (size > enough and (bend := inner(d, Hd)) > 0):
            break
        x, r = x + size / bend * d, r - size / bend * Hd
        previous, size = size, inner(r, r)
        d = r + size / previous * d
    return x


def slope_at(f: Any, u: Array, y: Array) -> Array:
    """y, if that is the gradient at u but for rounding error, and otherwise the gradient.

    The terms of a gradient are not known, so its rounding error is what the last digits of u change in it.
    """
    gradient = _gradient(f, u)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (3, *u.shape))
    noise = np.max([np.abs(_gradient(f, u * (1 + ROUNDING * sign)) - gradient) for sign in signs], axis=0)
    return y if (np.abs(y - gradient) <= noise + ROUNDING * np.abs(gradient)).all() else gradient


def mismatch(f: Any, z: Array) -> float:
    """How far a change of the value near z lies outside what the gradients at its two ends allow a convex function.

    Any other function may turn on the way, so its slopes at three more points count too, and as much again.
    """
    worst, value, gradient = 0.0, f.value(z.copy()), _gradient(f, z)
    draws = np.random.default_rng(0).standard_normal((3, *z.shape))
    for d in (1e-3 * (largest(z) or 1.0) * sign * draw for draw in draws for sign in (1, -1)):
        if math.isfinite(there := f.value(z + d)):
            low, high = inner(gradient, d), inner(_gradient(f, z + d), d)
            if not f.convex:
                slopes = [low, high, *(inner(_gradient(f, z + share * d), d) for share in (0.25, 0.5, 0.75))]
                low, high = min(slopes) - np.ptp(slopes) / 2, max(slopes) + np.ptp(slopes) / 2
            outside = max(low - (there - value), there - value - high) - 1e3 * EPS * (abs(value) + abs(there))
            worst = max(worst, ratio(outside, abs(low) + abs(high)))
    return worst
