"""Newton's method, with the shift μ of Levenberg (1944): it rises when a step has to be shortened, and else falls."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.composite import cost
from sparsemodel_reference.composite.descent import Evaluated, SmoothSum, register_smooth, stalled
from sparsemodel_reference.shared.common import Array, conjugate_gradients, gram, inner, scaled

LEAST_SHIFT = 1e-15


def _too_large(p: sm.Composite) -> str | None:
    n = p.linear.size
    rows = [max(term.b.size, n) for term in p.terms if term.A.storage != "sparse"]
    return sm.Operator.too_large(max(rows, default=0), n)


@register_smooth("newton", _too_large, cost=cost.newton, claims=["monotone", "linear"])
def newton(p: sm.Composite, x0: Array) -> Iterator[sm.Iterate]:
    """Newton's method with a line search, and one factorisation of the Hessian in each step.

    It solves (∇²f + μD)d = -∇f, where D is about the Hessian's diagonal and μ rises after a poor step. About ten steps,
    however the problem is conditioned, each of O(n²(m + n)) if the data are dense. Choose it for up to a few thousand
    unknowns, or sparse data. The shift is Levenberg's (1944).
    """
    f, matrices = SmoothSum(p), [term.A.tomatrix() for term in p.terms]

    def direction(at: Evaluated, curvature: Array, shift: Array) -> Array:
        halves = [
            scaled(M, np.sqrt(curvature[rows]), np.ones(x0.size)) for M, rows in zip(matrices, f.f.rows, strict=True)
        ]
        H = sum(map(gram, halves), sp.diags_array(shift.astype(x0.dtype)))
        return sm.linalg.factorise(H, ridge=LEAST_SHIFT).solve(-at.gradient)

    return _shifted(f, x0, direction)


@register_smooth("newton-cg", cost=cost.newton_cg, claims=["monotone", "linear"])
def newton_cg(p: sm.Composite, x0: Array) -> Iterator[sm.Iterate]:
    """Inexact Newton: each direction comes from conjugate gradients, ever more exactly as the gradient falls.

    It needs only products. Choose it for large smooth problems. Dembo, Eisenstat and Steihaug (1982).
    """
    f, first = SmoothSum(p), 0.0

    def direction(at: Evaluated, curvature: Array, shift: Array) -> Array:
        nonlocal first
        inverse = 1 / f.units(at)
        size = inner(at.gradient, inverse * at.gradient)
        first = first or size or 1.0
        share = min(0.3, (size / first) ** 0.25)
        return conjugate_gradients(
            lambda d: f.K.H @ (curvature * (f.K @ d)) + shift * d, -at.gradient, share, 250, inverse
        )

    return _shifted(f, x0, direction)


def _shifted(f: SmoothSum, x0: Array, direction: Callable[[Evaluated, Array, Array], Array]) -> Iterator[sm.Iterate]:
    at, mu = f.start(x0), 1e-10
    while mu < 1e6:
        new = f.search(at, direction(at, f.f.curvature(at.z), mu * f.units(at)))
        if new is None:
            mu *= 1e4
            continue
        at, mu = new, max(mu / 10, LEAST_SHIFT) if new.length > 0.1 else min(mu / new.length, 1e3)
        yield sm.Iterate(at.x, check=True)
    yield stalled(at)
