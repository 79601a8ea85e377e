"""The generalised LASSO (Tibshirani and Taylor, 2011).

Any θ and v with Aᴴθ = Wᴴv and |v| ≤ lam give the lower bound Re⟨b, θ⟩ - ½‖θ‖². With r = b - Ax and z = Wx, the gap is

    ½‖r - θ‖² + Σ (lam·|zⱼ| - Re v̄ⱼzⱼ)
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks, prox
from sparsemodel.arrays import EPS, ROUNDING, Array, inner, largest, norm, read_only
from sparsemodel.checks import usable_hint
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Iterate, Reduction, Statement, derived_from
from sparsemodel.forms.certificate import Certificate, Witness, judge
from sparsemodel.forms.generalized.saddle import Saddle, Solve
from sparsemodel.forms.l1.exactness import orthogonal_part
from sparsemodel.forms.l1.linear_data import LinearData
from sparsemodel.forms.trend.recognition import require_plain
from sparsemodel.operators import Operator, operator
from sparsemodel.operators.blocks import on_top, vstack
from sparsemodel.operators.subspace import Span, correlation_noise, correlation_terms, unexplained
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.model import Model, linear_system


@dataclass(frozen=True, init=False, repr=False, eq=False)
class GeneralizedLasso(LinearData):
    """min ½‖Ax - b‖² + lam‖Wx‖₁: the fused LASSO, total variation on a graph or an image, and the like.

    The point is x. The dual is a vector v with one entry per row of W, with |v| ≤ lam; at the optimum
    Wᴴv = Aᴴ(b - Ax).
    """

    W: Operator
    lam: float

    def __init__(self, A: Any, b: Any, W: Any, lam: float) -> None:
        super().__init__(A, b)
        W = operator(W, name="W")
        if W.shape[1] != self.A.shape[1]:
            raise InputError(f"W has {W.shape[1]} columns, but needs {self.A.shape[1]}, as A has. Check the shapes.")
        b = read_only(self.b.astype(np.result_type(self.b, W.dtype), copy=False))
        self._assign(b=b, W=W, lam=checks.nonnegative("lam", lam))

    @property
    def features(self) -> frozenset[str]:
        return self._features({}) | ({"matrix-free"} if self.W.storage == "matrix-free" else set())

    def dense_shape(self) -> tuple[int, int] | None:
        return max(filter(None, (self.A._dense_shape, self.W._dense_shape)), key=math.prod, default=None)

    def _operators(self) -> list[Operator]:
        return [self.A, self.W]

    def cones(self) -> frozenset[str]:
        return frozenset({"second-order"} if self.is_complex else ())

    def _settings(self) -> list[str]:
        return [f"W of {self.W.shape[0]} rows", f"lam = {self.lam:.6g}"]

    def objective(self, x: Array) -> float:
        return norm(self.b - self.A @ x) ** 2 / 2 + self.lam * float(np.abs(self.W @ x).sum())

    def with_data(self, **data: Any) -> Self:
        other = super().with_data(**data)
        if other.is_complex != self.is_complex:  # b alone has changed the field of the factorisations
            vars(other).pop("_saddle", None)
            vars(other).pop("_projection", None)
        return other

    def with_lam(self, lam: float) -> Self:
        return self.with_data(lam=lam)

    def trade_off(self, x: Array) -> dict[str, float]:
        return {"‖Wx‖₁": float(np.abs(self.W @ x).sum()), "‖Ax − b‖²": norm(self.b - self.A @ x) ** 2}

    def rounding_noise(self, x: Array) -> float:
        sums = self._column_sums if self.W.matrix is not None else math.sqrt(self.W.shape[0]) * self.W.column_scales
        return self.lam * EPS * float(sums @ np.abs(x)) + self._hidden_in_penalty(x)

    def _hidden_in_penalty(self, x: Array) -> float:
        """By how much the roundoff of W can change lam‖Wx‖₁."""
        return self.lam * math.sqrt(self.W.shape[0]) * self.W._product_error(x)

    @derived_from("W")
    def _column_sums(self) -> Array:
        return np.asarray(abs(self.W.matrix).sum(axis=0)).ravel()

    @derived_from("A", "W")
    def _saddle(self) -> Saddle:
        return Saddle(self.A, self.W, self.is_complex)

    def system(self, give: Array | float) -> Solve:
        """A function from (force, offset) to the (x, v) with AᴴAx + Wᴴv = force and Wx - give∘v = offset."""
        return self._saddle.factorise(give)

    @derived_from("A", "W")
    def balanced_give(self) -> float:
        """The `give` at which A and W weigh alike in that system."""
        return (norm(self.W.column_scales) or 1.0) ** 2 / (norm(self.A.column_scales) or 1.0) ** 2

    @derived_from("A", "W")
    def _projection(self) -> Solve:
        return self.system(self.balanced_give)

    @derived_from("A", "b", "W")
    def lam_max(self) -> float:
        """From this lam on, Wx = 0. If the rows of W are dependent, a smaller lam may do that too."""
        x, v = self.zeros(), np.zeros(self.W.shape[0], self.b.dtype)
        # The method of multipliers for Wx = 0. Conjugate gradients could not solve as stiff a system as a factor can.
        solve = self.system(self.balanced_give * (1e-4 if self._saddle.kind == "iterative" else 1e-11))
        noise = (EPS + self.A.roundoff + self.W.roundoff) * largest(self.correlations)
        for _ in range(200):
            dx, dv = solve(self.A.H @ (self.b - self.A @ x) - self.W.H @ v, -(self.W @ x))
            x, v = x + dx, v + dv
            if largest(self.W.H @ dv) <= noise or largest(dv) <= 1e-7 * largest(v):
                return largest(v)
        raise InputError("W is too badly conditioned for lam_max to be found. Choose the values of lam yourself.")

    def is_well_conditioned(self) -> bool:
        # Along the null space of A only the penalty moves a point, and a faint one moves it by less than rounding.
        faint = 0 < self.lam * largest(self.W.column_scales) < 1e-8 * largest(self.correlations)
        return not faint and super().is_well_conditioned()

    def obvious(self) -> Iterate | None:
        return None if self._is_penalised else Iterate(self.span.fit(self.b))

    def _Wx(self, x: Any) -> Any:
        import cvxpy as cp

        return self.W @ x if self.W.matrix is None else cp.Constant(self.W.matrix) @ x

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        x, Ax = self._symbols()
        return Statement(
            cp.Problem(cp.Minimize(0.5 * cp.sum_squares(Ax - self.b) + self.lam * cp.norm1(self._Wx(x)))), x
        )

    @classmethod
    def match(cls, model: Model) -> Reduction:
        require_plain(model, prox.Squares, prox.L1)
        total, blocks = model.objective, []
        for term in total.of(prox.L1):
            factor, W, offset = linear_system(term.affine.rows_times(term.weight), total.layout)
            if offset.any() or offset.size != term.affine.offset.size:
                raise Unrecognised("an l1 norm holds a constant or complex numbers")
            blocks.append((abs(factor), W))
        if not blocks:
            raise Unrecognised("it has no l1 norm")
        fit, top = total.squares(total.linear, ridge=False), max(weight for weight, _ in blocks)
        parts = [W if weight == top else W * (weight / top) for weight, W in blocks]
        form = cls(fit.A, fit.b, on_top(parts), top / fit.scale)
        return Reduction(form, lambda value: fit.scale * value + fit.constant + total.constant, surplus=fit.surplus)

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        v, z = self._hint(dual), self.W @ x
        if v is None or self.is_complex or "matrix-free" in self.features or not self.lam:
            return None
        zero = np.abs(z) * self.lam * z.size < (1 - np.abs(v) / self.lam) * self.objective(x)
        solve = self.system(self.balanced_give * np.where(zero, 1e-8, 1e8))
        v = np.where(zero, v, self.lam * np.sign(v))
        for _ in range(3):
            dx, dv = solve(self.A.H @ (self.b - self.A @ x) - self.W.H @ v, np.where(zero, -(self.W @ x), 0))
            x, v = x + dx, v + dv * zero
        held = sp.csr_array(self.W.matrix[np.flatnonzero(zero)] != 0)
        x[held.indices[held.indptr[:-1][np.diff(held.indptr) == 1]]] = 0  # a row of W that holds one entry alone
        x[np.abs(x) <= 1e3 * EPS * largest(x)] = 0
        return Iterate(x, v)

    def _hint(self, dual: Any) -> Array | None:
        return usable_hint(dual, np.empty(self.W.shape[0], self.b.dtype))

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        r, z = self.b - self.A @ x, self.W @ x
        primal, noise = norm(r) ** 2 / 2 + self.lam * float(np.abs(z).sum()), self.rounding_noise(x)
        dr, floor = self._residual_error(x), (tol * norm(self.b)) ** 2 / 2
        hidden = self._hidden_in_squares(x, r) + self.W.roundoff * primal
        scale, best = primal, np.zeros(z.size, self.b.dtype)
        gap, rounding = primal + noise, noise  # θ = 0 shows that the optimum is at least 0
        if primal <= floor + 10 * noise and floor > 0 and self._fits_freely():
            scale = floor / tol
        elif math.isfinite(primal) and primal > 0:
            for theta, v in self._dual_points(x, r, z, dual, careful):
                apart = norm(r - theta)
                error = apart * dr + dr**2 / 2 + 4 * EPS * norm(theta) * self._magnitude(x) + 2 * noise
                error += hidden + 2 * norm(theta) * self._product_error(x)
                bound = apart**2 / 2 + max(self.lam * float(np.abs(z).sum()) - inner(v, z), 0.0) + error
                if bound < gap:
                    gap, rounding, best = bound, error, v
                if gap <= tol * primal:
                    break
        bounds = primal - gap, primal + hidden + self._hidden_in_penalty(x)
        inconclusive = careful and self._is_penalised
        return judge(tol, primal, gap, scale, rounding=rounding, dual=best, inconclusive=inconclusive, bounds=bounds)

    def _fits_freely(self) -> bool:
        """Whether some x fits b to rounding error at no cost in the penalty, so that the optimum is 0."""
        stacked = vstack([self.A, self.W / math.sqrt(self.balanced_give)]) if self.lam else self.A
        target = np.append(self.b, np.zeros(stacked.shape[0] - self.b.size))
        x = Span(stacked, np.arange(stacked.shape[1])).fit(target)
        error = stacked.roundoff * norm(target) + stacked._product_error(x)
        return norm(target - stacked @ x) <= 1e2 * self._residual_error(x) + 2 * error

    @property
    def _is_penalised(self) -> bool:
        return bool(self.lam and self.W.column_scales.any())

    def _dual_points(self, x: Array, r: Array, z: Array, dual: Any, careful: bool) -> Iterator[tuple[Array, Array]]:
        """Feasible pairs (θ, v)."""
        if not self._is_penalised:
            yield orthogonal_part(self.span, r)[0], np.zeros_like(z)
        elif isinstance(dual, Witness):
            yield from self._made_feasible(self.b - self.A @ dual.x, dual.dual)
        elif (hint := self._hint(dual)) is not None:
            yield from self._made_feasible(r, hint)
        elif careful or x.any():
            yield from self._made_feasible(r, np.where(np.abs(z) > 1e-9 * largest(z), self.lam * np.sign(z), 0))

    def _made_feasible(self, theta: Array, v: Array) -> Iterator[tuple[Array, Array]]:
        """The nearest pair with Aᴴθ = Wᴴv to rounding error, if it is found, shrunk until |v| ≤ lam."""
        A, W = self.A, self.W
        for _ in range(5):
            defect = A.H @ theta - W.H @ v
            if self._is_rounding_error(np.abs(defect), theta, v):
                shrink = self.lam / max(largest(v), self.lam)
                yield shrink * theta, shrink * v
                return
            dx, dv = self._projection(defect, np.zeros_like(v))
            theta, v = theta - A @ dx, v + dv

    def _is_rounding_error(self, defect: Array, theta: Array, v: Array) -> bool:
        """Whether |Aᴴθ - Wᴴv| is. The first test is in norm, which spares most points the magnitudes of A."""
        A, W = self.A, self.W
        reach = self._column_sums * largest(v) if W.matrix is not None else W.column_scales * norm(v)
        over = np.flatnonzero(~(defect <= 4 * EPS * reach))
        defect, reach = defect[over], reach[over]
        noise = correlation_noise(A, theta, over) + correlation_noise(W, v, over)
        if unexplained(defect, 4 * EPS * (A.column_scales[over] * norm(theta) + reach), noise).any():
            return False
        return not unexplained(defect, ROUNDING * (correlation_terms(A, theta, over) + reach), noise).any()

    def _with_multipliers(self) -> Statement:
        """Where W has dependent rows, x does not determine v."""
        import cvxpy as cp

        x, Ax = self._symbols()
        z = cp.Variable(self.W.shape[0], complex=self.is_complex)
        tie = self._Wx(x) == z
        problem = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(Ax - self.b) + self.lam * cp.norm1(z)), [tie])
        return Statement(problem, x, lambda duals: np.ravel(duals[tie]))
