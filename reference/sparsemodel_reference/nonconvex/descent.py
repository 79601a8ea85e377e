"""Proximal gradient steps on f + g that never raise it. Several methods end with them."""

import itertools
import math
from collections.abc import Generator, Iterator
from functools import cached_property

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import EPS, Array, inner, without_zeros
from sparsemodel_reference.shared.line_search import FARTHEST

BOLDER, SAFER = 0.8, 2.0  # factors on L: before each step, and after each trial that fails
NOISE = 16 * EPS  # of a sum, relative to its terms
PATIENCE = 50  # steps without progress that count as a stall, beyond as many as went before
MOST_CREEPING = 2000  # the same, for steps that lower the objective and get no shorter, as they do if it is unbounded


class LazyPoint:
    """x with what is known there. Nothing is worked out until it is asked for."""

    def __init__(self, p: sm.Nonlinear, x: Array) -> None:
        self.p, self.x = p, x

    @cached_property
    def f(self) -> float:
        return self.p.value(self.x)

    @cached_property
    def g(self) -> float:
        return self.p.g.cost(self.x)

    @cached_property
    def gradient(self) -> Array:
        return self.p.gradient(self.x)

    @property
    def total(self) -> float:
        return self.f + self.g

    @property
    def is_usable(self) -> bool:
        return math.isfinite(self.f) and bool(np.isfinite(self.gradient).all())

    def units(self) -> Array:
        """The Hessian's diagonal. Where f is about straight, it is such that a step gains no more than all there is."""
        slopes = np.abs(self.gradient)
        size = abs(self.f) + abs(self.g) + inner(slopes, np.abs(self.x))
        diagonal = np.maximum(np.nan_to_num(self.p.curvature(self.x), posinf=0), slopes**2 / (size or math.inf))
        return without_zeros(self.p.g.means(diagonal))

    def noise(self, units: Array) -> float:
        """What rounding may amount to in the objective."""
        return NOISE * (abs(self.f) + abs(self.g) + inner(units * self.x, self.x))

    def stepped(self, L: Array) -> "LazyPoint":
        return LazyPoint(self.p, self.p.g.prox(self.x - self.gradient / L, 1 / L))


def descend(p: sm.Nonlinear, x: Array, extrapolate: bool = True) -> Iterator[Array]:
    """The iterates, until neither a step from the last one nor a `jump` gains anything."""
    start: Array | None = x
    while start is not None and (rest := (yield from _steps(p, start, extrapolate))) is not None:
        start = jump(p, rest)


def jump(p: sm.Nonlinear, x: Array) -> Array | None:
    """Where the certificate's own step leads, if that is lower. Shorter steps may all stay at x."""
    here, L = LazyPoint(p, x), p.lipschitz(x)
    there = here.stepped(L)
    is_lower = there.total < here.total - NOISE * (abs(here.f) + abs(here.g) + EPS * inner(L * x, x))
    changes_support = ((there.x == 0) != (x == 0)).any()
    is_clear = changes_support or there.total < here.total - here.noise(L)
    return there.x if is_lower and is_clear and np.abs(there.x).max() < FARTHEST else None


def _steps(p: sm.Nonlinear, x: Array, extrapolate: bool) -> Generator[Array, None, Array | None]:
    """Returns the point at which they come to rest, if they do."""
    here, previous, run = LazyPoint(p, x), x, 0
    lowest = shortest = math.inf  # the start may be outside the sets, so the first step is always taken
    factor, progress_at, shortened_at = 1.0, 0, 0
    if not here.is_usable:
        return None
    for count in itertools.count():
        if count > 4 * shortened_at + MOST_CREEPING:
            break
        if not count & (count - 1):
            units = here.units()
        ahead = LazyPoint(p, here.x + (run - 1) / (run + 2) * (here.x - previous)) if run > 1 else here
        new, factor = _backtracked(ahead, units, BOLDER * factor) if ahead.is_usable else (None, factor)
        noise = here.noise(units)
        if new is None or new.total > lowest + noise:
            if ahead is here:
                return here.x if new is not None else None
            run = 0
            continue
        yield new.x

        step = new.x - ahead.x
        length = factor**2 * inner(units * step, step)
        if length < shortest / 2:
            shortened_at, shortest = count, length
        if new.total < lowest - noise or shortened_at == count:
            progress_at = count
        is_at_rest = ahead is here and not step.any()
        if is_at_rest or count > 2 * progress_at + PATIENCE:
            return new.x
        overshoots = inner(units * step, new.x - here.x) <= 0
        run = run + 1 if extrapolate and not overshoots else 0
        previous, here, lowest = here.x, new, min(new.total, lowest)
    return None


def _backtracked(at: LazyPoint, units: Array, factor: float) -> tuple[LazyPoint | None, float]:
    """The step for the least multiple of the units, from `factor` up, whose parabola lies above f at its end."""
    first, noise, growth = factor, at.noise(units), SAFER
    while factor < FARTHEST:
        new = at.stepped(factor * units)
        d = new.x - at.x
        allowed = factor * inner(units * d, d) / 2
        excess = new.f - at.f - inner(at.gradient, d)
        if allowed <= noise and excess <= 2 * noise:  # the values have lost their digits, and the slopes have not
            excess = inner(new.gradient - at.gradient, d) / 2
        if excess <= allowed and math.isfinite(new.total):
            return (new if np.abs(new.x).max() < FARTHEST and abs(new.f) < FARTHEST**2 else None), factor
        factor *= growth
        growth *= 1.2  # a poor first guess is left behind quickly
    return None, first
