"""Newton's steps for a smooth function within bounds, whose Hessian need not be definite."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsemodel_reference.composite.metric import scaled
from sparsemodel_reference.nonlinear.box import Box
from sparsemodel_reference.nonlinear.descent import NOISE, Evaluated, Smooth, TwiceDifferentiable
from sparsemodel_reference.nonlinear.matrices import definite_factor, finite, part, plus_diagonal
from sparsemodel_reference.shared.common import Array, inner, norm

LEAST_SHIFT, MOST_SHIFT = 1e-15, 1e6
FLAT = 1e-8  # of the diagonal: a negative curvature that may be rounding error
LEVEL = 1e-8  # of the function's size: the gain of a step, below which a stationary point is near
INVERSE_STEPS, HALVINGS = 30, 100


def least_shift(H: Any, mu: float) -> tuple[float, Any]:
    """A μ from this one up for which H + μI is positive definite, and the factor of that."""
    while (factor := definite_factor(plus_diagonal(H, np.full(H.shape[0], mu)))) is None:
        mu *= 10 if mu > 1e-6 else 1000
    return mu, factor


def newton_steps(function: TwiceDifferentiable, box: Box, x: Array) -> Iterator[tuple[Evaluated, bool]]:
    """Each point, and whether it is nearly stationary. None is given before it is known not to be a saddle."""
    f, mu = Smooth(function, box, patience=5), 1e-10
    at = f.at(box.clip(x))
    while True:
        H = finite(function.hessian(at.x))
        lengths = f.units(at, H.diagonal()) ** -0.5
        H = finite(scaled(H, lengths, lengths))
        d, mu = _direction(box, at, H, lengths, mu)
        gain = inner(at.gradient, at.x - box.moved(at.x, d))
        is_level = abs(gain) <= LEVEL * f.size(at)
        if is_level and (lower := _off_saddle(f, at, H, lengths)):
            at = lower
            continue
        yield at, is_level
        while (new := f.search(at, d)) is None:
            if mu >= MOST_SHIFT:
                return
            d, mu = _direction(box, at, H, lengths, 1e4 * mu)
        at, mu = new, max(mu / 10, LEAST_SHIFT) if new.length > 0.1 else min(mu / new.length, 1e3)


def _direction(box: Box, at: Evaluated, H: Any, lengths: Array, mu: float) -> tuple[Array, float]:
    """With the shift that it took. H is in units of the lengths."""
    slopes = lengths * at.gradient

    def on_face(free: Array) -> Array:
        nonlocal mu
        mu, factor = least_shift(part(H, free, free), mu)
        return -lengths[free] * factor.solve(slopes[free])

    return box.direction(at.x, -lengths * slopes / (1 + mu), on_face), mu


def negative_curvature(H: Any) -> Array | None:
    """A unit vector along which H bends down, by inverse iteration. None if there is none."""
    mu, factor = least_shift(H, FLAT)
    if mu == FLAT:
        return None
    while (nearer := definite_factor(plus_diagonal(H, np.full(H.shape[0], mu := mu / 2)))) is not None:
        factor = nearer
    v = np.random.default_rng(0).standard_normal(H.shape[0])
    for _ in range(INVERSE_STEPS):
        v = factor.solve(v)
        v /= norm(v)
    return v if inner(v, H @ v) < 0 else None


def _off_saddle(f: Smooth, at: Evaluated, H: Any, lengths: Array) -> Evaluated | None:
    """A point that is lower by a share of what negative curvature promises. Moré and Sorensen (1979)."""
    free = f.box.free(at.x, -(lengths**2) * at.gradient)
    if not free.any() or (v := negative_curvature(H := part(H, free, free))) is None:
        return None
    d, promised = np.zeros(at.x.size), f.size(at) or 1.0
    d[free] = lengths[free] * v * np.sqrt(2 * promised / -inner(v, H @ v))
    d *= -1 if inner(at.gradient, d) > 0 else 1
    for _ in range(HALVINGS):
        if promised <= 10 * NOISE * f.size(at):
            break
        for trial in (f.at(f.box.moved(at.x, sign * d)) for sign in (1, -1)):
            if -np.inf < trial.value <= at.value - promised / 10 and np.isfinite(trial.gradient).all():
                return trial
        d, promised = d / 2, promised / 4
    return None
