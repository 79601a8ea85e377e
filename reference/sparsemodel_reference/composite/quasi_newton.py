"""Methods that learn the inverse Hessian G from the changes s of x and y of the gradient, so that Gy = s."""

from collections import deque
from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite import cost
from sparsemodel_reference.composite.descent import Smooth, register_smooth, stalled
from sparsemodel_reference.shared.common import Array, inner, require


def _is_curved(s: Array, y: Array, units: Array) -> bool:
    """The line search does not ensure ⟨s, y⟩ > 0, without which G would not stay positive definite."""
    return inner(s, y) > 1e-10 * np.sqrt(inner(s, units * s) * inner(y, y / units))


def _too_large(p: sm.Composite) -> str | None:
    n = p.zeros().view(float).size
    return sm.Operator.too_large(n, n)


@register_smooth("bfgs", _too_large)
def bfgs(p: sm.Composite, x0: Array) -> Iterator[Array | sm.Iterate]:
    """Search along -G∇f, then G ← (I - ρsyᵀ)G(I - ρysᵀ) + ρssᵀ with ρ = 1/⟨s, y⟩.

    Two products and O(n²) per step, and it converges superlinearly. Broyden, Fletcher, Goldfarb and Shanno (1970).
    """
    f = Smooth(p)
    at = f.start(x0)
    units, length = f.units(at), 1.0
    G = np.diag(np.repeat(1 / units, x0.itemsize // 8))  # complex entries count as pairs of real ones
    while new := f.search(at, -(G @ at.gradient.view(float)).view(x0.dtype), length):
        s, y, at = new.x - at.x, new.gradient - at.gradient, new
        length = 4 * at.length  # along a straight stretch
        if _is_curved(s, y, units):
            s, y, rho, length = s.view(float), y.view(float), 1 / inner(s, y), 1.0
            Gy = G @ y
            half = np.outer(s, rho * ((1 + rho * (y @ Gy)) / 2 * s - Gy))
            G += half + half.T
        yield at.x
    yield stalled(at)


@register_smooth("lbfgs", cost=cost.lbfgs)
def lbfgs(p: sm.Composite, x0: Array, memory: int = 10) -> Iterator[Array | sm.Iterate]:
    """BFGS that keeps only the last `memory` pairs (s, y), and applies G by two loops over them.

    Two products and O(memory·n) per step. Choose it for large problems that are fairly well conditioned.
    Nocedal (1980).
    """
    require(isinstance(memory, int | np.integer) and memory >= 1, "memory", memory, "a whole number of 1 or more")
    f = Smooth(p)
    at = f.start(x0)
    units, gamma = f.units(at), 1.0
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=int(memory))
    while True:
        d, alphas = -at.gradient, []
        for s, y, rho in reversed(pairs):
            alphas.append(rho * inner(s, d))
            d = d - alphas[-1] * y
        d = gamma * d / units
        for (s, y, rho), alpha in zip(pairs, reversed(alphas), strict=True):
            d = d + (alpha - rho * inner(y, d)) * s
        if (new := f.search(at, d)) is None:
            break
        s, y, at = new.x - at.x, new.gradient - at.gradient, new
        units = f.renewed(units, at)
        if _is_curved(s, y, units):
            pairs.append((s, y, 1 / inner(s, y)))
            gamma = inner(s, y) / inner(y, y / units)
        else:  # a straight stretch
            pairs.clear()
            gamma *= 4 * at.length
        yield at.x
    yield stalled(at)
