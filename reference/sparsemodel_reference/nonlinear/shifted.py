"""Newton's steps for a smooth function within bounds, whose Hessian need not be definite."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from sparsemodel_reference.nonlinear.box import BoxBounds
from sparsemodel_reference.nonlinear.descent import NOISE, SmoothFunction, SmoothPoint, TwiceDifferentiable
from sparsemodel_reference.nonlinear.matrices import definite_factor, finite, part, plus_diagonal
from sparsemodel_reference.shared.common import Array, inner, norm, scaled

LEAST_SHIFT, MOST_SHIFT = 1e-15, 1e6
FLAT = 1e-8  # of the diagonal: a negative curvature that may be rounding error
LEVEL = 1e-8  # of the function's size: the gain of a step, below which a stationary point is near
INVERSE_STEPS, HALVINGS = 30, 30
LOOK_EVERY = 5  # steps between two looks for negative curvature
SQUARE = 1e-3  # the cosine below which a step has no part along a direction


def least_shift(H: Any, mu: float) -> tuple[float, Any]:
    """A μ from this one up for which H + μI is positive definite, and the factor of that."""
    while (factor := definite_factor(plus_diagonal(H, np.full(H.shape[0], mu)))) is None:
        mu *= 10 if mu > 1e-6 else 1000
    return mu, factor


def newton_steps(function: TwiceDifferentiable, box: BoxBounds, x: Array) -> Iterator[tuple[SmoothPoint, bool]]:
    """Each point, and whether it is nearly stationary. A saddle is left before it is given."""
    f, mu = SmoothFunction(function, box, patience=5), 1e-10
    at = f.at(box.clip(x))
    for step in count(1):
        H = finite(function.hessian(at.x))
        lengths = f.units(at, H.diagonal()) ** -0.5
        H = finite(scaled(H, lengths, lengths))
        d, mu = _direction(box, at, H, lengths, mu)
        gain = inner(at.gradient, at.x - box.moved(at.x, d))
        is_level = abs(gain) <= LEVEL * f.size(at)
        if (is_level or step % LOOK_EVERY == 0) and (lower := _off_saddle(f, at, H, lengths, is_level)):
            at = lower
            yield at, False
            continue
        yield at, is_level
        while (new := f.search(at, d)) is None:
            if mu >= MOST_SHIFT:
                return
            d, mu = _direction(box, at, H, lengths, 1e4 * mu)
        at, mu = new, max(mu / 10, LEAST_SHIFT) if new.length > 0.1 else min(mu / new.length, 1e3)


@dataclass
class _Shifted:
    """The model whose Hessian, in units of the lengths, is H + μI. μ rises until that is definite on each face."""

    gradient: Array
    H: Any
    lengths: Array
    mu: float

    def slopes(self, d: Array) -> Array:
        u = d / self.lengths
        return self.gradient + (self.H @ u + self.mu * u) / self.lengths

    def on_face(self, free: Array, d: Array) -> Array:
        self.mu, factor = least_shift(part(self.H, free, free), self.mu)
        return -self.lengths[free] * factor.solve((self.lengths * self.slopes(d))[free])


def _direction(box: BoxBounds, at: SmoothPoint, H: Any, lengths: Array, mu: float) -> tuple[Array, float]:
    """With the shift that it took."""
    model = _Shifted(at.gradient, H, lengths, mu)
    return box.direction(at.x, -(lengths**2) * at.gradient / (1 + mu), model), model.mu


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


def _off_saddle(f: SmoothFunction, at: SmoothPoint, H: Any, lengths: Array, is_level: bool) -> SmoothPoint | None:
    """A point that is lower by a share of what negative curvature promises. Moré and Sorensen (1979).

    Where the gradient has a part along that curvature, Newton's steps follow it by themselves.
    """
    free = f.box.free(at.x, -(lengths**2) * at.gradient)
    if not free.any() or (v := negative_curvature(H := part(H, free, free))) is None:
        return None
    slopes = (lengths * at.gradient)[free]
    if not is_level and abs(inner(v, slopes)) > SQUARE * norm(slopes):
        return None
    d, promised = np.zeros(at.x.size), f.size(at) or 1.0
    d[free] = lengths[free] * v * np.sqrt(2 * promised / -inner(v, H @ v))
    if inner(at.gradient, d) > 0:
        d = -d
    for _ in range(HALVINGS):
        if promised <= 10 * NOISE * f.size(at):
            break
        for trial in (f.at(f.box.moved(at.x, sign * d)) for sign in (1, -1)):
            if -np.inf < trial.value <= at.value - promised / 10 and np.isfinite(trial.gradient).all():
                return trial
        d, promised = d / 2, promised / 4
    return None
