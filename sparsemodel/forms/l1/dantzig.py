"""The Dantzig selector (Candès and Tao, 2007)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import EPS, Array, inner, largest, norm, positive, ratio
from sparsemodel.forms.base import Reduction, Statement
from sparsemodel.forms.l1.constrained import Constrained, LowerBound
from sparsemodel.forms.l1.exactness import residual_terms
from sparsemodel.forms.l1.refinement import Split
from sparsemodel.operators import Operator, operator
from sparsemodel.operators.subspace import SVD_BUDGET, Span, correlation_terms
from sparsemodel.prox import LInf, soft_threshold
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.model import Model, in_shape_of, linear_system


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Dantzig(Constrained):
    """min ‖w∘x‖₁ subject to ‖Aᴴ(Ax - b)‖∞ ≤ lam. It is always feasible.

    The point is x. The dual z has one entry per column, and maximises Re⟨Aᴴb, z⟩ - lam‖z‖₁ subject to |AᴴAz| ≤ w.
    It is positive where Aᴴ(b - Ax) = lam, and negative where that is -lam.
    """

    lam: float
    nonneg: ClassVar[bool] = False  # type: ignore[misc]
    _violation = "||A^H (Ax - b)||_inf <= lam is broken"

    def __init__(self, A: Any, b: Any, lam: float, weights: Any = None) -> None:
        super().__init__(A, b, weights, nonneg=False)
        self._assign(lam=checks.nonnegative("lam", lam))

    @property
    def lam_max(self) -> float:
        """The least lam at which x = 0 is feasible."""
        return largest(self.correlations)

    def _settings(self) -> list[str]:
        return [f"lam = {self.lam:.6g}"]

    def with_lam(self, lam: float) -> Self:
        return self.with_data(lam=lam)

    def trade_off(self, x: Array) -> dict[str, float]:
        return {self._norm_name: self.l1_norm(x), "‖Aᴴ(Ax − b)‖∞": largest(self._measured(x)[2])}

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        x, Ax = self._symbols()
        adjoint = self.A.H if self.A.matrix is None else cp.Constant(self.A.matrix.conj().T)
        fit = cp.norm_inf(adjoint @ (Ax - self.b)) <= self.lam
        return Statement(cp.Problem(cp.Minimize(self._l1_symbol(x)), [fit]), x)

    def dense_shape(self) -> tuple[int, int] | None:
        """A backend multiplies AᴴA out."""
        m, n = self.A.shape
        return None if self.A.storage == "sparse" else (max(m, n), n)

    @classmethod
    def match(cls, model: Model) -> Reduction:
        scale, weights = model.objective.as_l1_norm(model.nonneg)
        limit = model.only_limit("||A'(Ax - b)||_inf <= lam")
        left, layout = limit.left, model.objective.layout
        left.require_only(LInf)
        if model.nonneg.any() or len(left.terms) != 1 or left.linear.any() or not left.terms[0].affine.last_product:
            raise Unrecognised("its constraint is not written as A.T @ (A @ x - b)")
        M, residual = left.terms[0].affine.last_product
        factor, A, b = linear_system(residual, layout)
        A = operator(A)
        gain = left.terms[0].weight * abs(factor) * _multiple_of_adjoint(M, A)
        if not (gain > 0 and 0 <= -left.constant < math.inf):
            raise Unrecognised("the bound on the correlations is negative or infinite")
        form = cls(A, b, -left.constant / gain, weights)

        def duals(x: Array | None, z: Array) -> dict[Any, Any]:
            sizes = scale * np.abs(z) / gain
            return {limit.source: in_shape_of(limit.source, sizes if limit.source.size > 1 else sizes.sum())}

        return Reduction(form, lambda value: scale * value + model.objective.constant, duals)

    @cached_property
    def _split(self) -> Split:
        return Split(_Gram(self.A), self.correlations, self.prox, lambda e, _: e - soft_threshold(e, self.lam))

    def _measured(self, x: Array) -> tuple[float, float, Array]:
        c = self.A.H @ (self.b - self.A @ x) if x.any() else self.correlations
        scale = max(self.lam, 1e-3 * self.lam_max) if self.lam else self.lam_max
        return self.l1_norm(x), ratio(largest(c) - self.lam, scale or norm(self.A.column_scales**2 * x)), c

    def _share_too_far(self, x: Array, c: Array) -> float:
        """By what share the correlations must shrink, beyond their own rounding error."""
        columns = np.flatnonzero(np.abs(c) > self.lam)
        sizes = np.abs(c[columns])
        over, rough = sizes - self.lam, 4 * self._subtraction_error(x) * self.A.column_scales[columns]
        if (over <= rough).all() and columns.size:
            rough = np.minimum(rough, 4 * EPS * correlation_terms(self.A, residual_terms(self.A, self.b, x), columns))
        rough = rough + self._product_error(x) * self.A.column_scales[columns] / math.sqrt(self.b.size)
        return float(((over - rough) / sizes).max(initial=0.0))

    def _upper_bounds(self, x: Array, e: Array) -> Iterator[float]:
        if self._share_too_far(x, e) == 0:
            yield self.l1_norm(x)
            return
        # Towards a least-squares solution, all correlations shrink in proportion.
        for span in (Span(self.A, np.flatnonzero(x)), self.span):
            z, c = x, e
            for _ in range(3):
                z = z + min(1.0, 1.01 * self._share_too_far(z, c)) * span.solution(self.b - self.A @ z)
                if self._share_too_far(z, c := self._measured(z)[2]) == 0:
                    yield self.l1_norm(z)
                    break

    def _lower_bound(self, y: Array, x: Array, search: bool) -> LowerBound:
        value, rounding, z = self._bound_on_norm(y, x, search, self.lam, 1)
        # The product AᴴAz may cancel, and then its error is that of its terms.
        return LowerBound(value, rounding + 4 * EPS * norm(self.A.column_scales * z) * self._magnitude(x), z)

    def _on_face(self, x: Array, S: Array, y: Array | None) -> tuple[Array, Array] | None:
        c, m = self._measured(x)[2], self.A.shape[0]
        T = np.flatnonzero(np.abs(c) >= self.lam * (1 - 1e-5))
        if self.is_complex or not T.size or m * T.size * S.size > SVD_BUDGET or self.A.too_large(m, T.size):
            return None
        tight = Span(operator(self.A.columns(T).T @ self.A.columns(S)), np.arange(S.size))
        z, dual = self.zeros(), self.zeros()
        z[S] = x[S]
        z[S] += tight.fit(self._measured(z)[2][T] - self.lam * np.sign(c[T]))
        dual[T] = tight.reach(self.weights[S] * np.sign(x[S])) + (0 if y is None else tight.complement(y[T]))
        return z, dual

    def _scale_of_zero(self, x: Array, objective: float, tol: float) -> float:
        # Even a point that costs exactly nothing needs the scale, since a cross-check compares others with it.
        if self.weights.all():
            return self._cost_of_b() if self.lam >= self.lam_max else 0.0
        is_zero = self._fits(np.where(self.weights == 0, x, 0)) or self._free_fit_suffices
        return self._cost_of_b() if is_zero else 0.0

    @cached_property
    def _free_fit_suffices(self) -> bool:
        return self._fits(Span(self.A, np.flatnonzero(self.weights == 0)).solution(self.b))

    def _fits(self, x: Array) -> bool:
        return self._share_too_far(x, self._measured(x)[2]) == 0


class _Gram(Operator, trusted=True):
    """AᴴA."""

    def __init__(self, A: Operator) -> None:
        super().__init__((A.shape[1], A.shape[1]), A.dtype)
        self.A, self._parts = A, [A]

    def matvec(self, x: Array) -> Array:
        return self.A.rmatvec(self.A.matvec(x))

    def rmatvec(self, y: Array) -> Array:
        return self.matvec(y)


def _multiple_of_adjoint(M: Any, A: Operator) -> float:
    """The |k| for which M = k·Aᴴ, to rounding error."""
    if M.shape == A.shape[::-1]:
        v = np.random.default_rng(0).standard_normal(A.shape[0])
        theirs, ours = M @ v, A.H @ v
        k = np.vdot(ours, theirs) / (inner(ours, ours) or 1.0)
        if (np.abs(theirs - k * ours) <= 1e-13 * abs(k) * positive(A.column_scales)).all():
            return float(abs(k))
    raise Unrecognised("the matrix in front of (Ax - b) is not the adjoint of A")
