"""Least squares in an l1 ball: the LASSO as Tibshirani (1996) first stated it.

Any θ gives the lower bound Re⟨b, θ⟩ - ½‖θ‖² - tau·max |Aᴴθ|/w.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import EPS, MARGIN, Array, inner, largest, largest_ratio, norm, ratio
from sparsemodel.forms.base import Reduction, Statement
from sparsemodel.forms.l1.constrained import Constrained, LowerBound
from sparsemodel.forms.l1.exactness import beyond_rounding
from sparsemodel.forms.l1.face import Segment
from sparsemodel.forms.l1.refinement import Split
from sparsemodel.forms.l1.weighted import Unpenalised
from sparsemodel.operators.subspace import Span
from sparsemodel.prox import project_l1_ball
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.model import Model, in_shape_of


@dataclass(frozen=True, init=False, repr=False, eq=False)
class LassoBall(Constrained):
    """min ½‖Ax - b‖² subject to ‖w∘x‖₁ ≤ tau, with x ≥ 0 if `nonneg`.

    The point is x. The dual is a vector θ with one entry per row, which at the optimum is b - Ax.
    """

    tau: float
    _violation = "||x||_1 <= tau is broken"

    def __init__(self, A: Any, b: Any, tau: float, weights: Any = None, nonneg: Any = False) -> None:
        super().__init__(A, b, weights, nonneg)
        self._assign(tau=checks.nonnegative("tau", tau))

    def _settings(self) -> list[str]:
        return [f"tau = {self.tau:.6g}"]

    def objective(self, x: Array) -> float:
        return norm(self.b - self.A @ x) ** 2 / 2

    def penalty(self, x: Array) -> float:
        """What the objective has beyond the squares: nothing."""
        return 0.0

    def prox(self, v: Array, step: Any) -> Array:
        """The nearest feasible point. Only a step that differs between entries matters: it weights the distance."""
        weights = self.weights if self._is_weighted else 1.0
        return project_l1_ball(self._signed(v), self.tau, weights, step if np.ndim(step) else 1.0)

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        x, Ax = self._symbols()
        constraints = [self._l1_symbol(x) <= self.tau, *self._sign_constraints(x)]
        return Statement(cp.Problem(cp.Minimize(0.5 * cp.sum_squares(Ax - self.b)), constraints), x)

    @classmethod
    def match(cls, model: Model) -> Reduction:
        limit = model.only_limit("||x||_1 <= tau")
        size, weights = limit.left.as_l1_norm(model.nonneg)
        if not 0 <= -limit.left.constant < math.inf:
            raise Unrecognised("the bound on the l1 norm is negative or infinite")
        fit = model.objective.as_fit()
        form = cls(fit.A, fit.b, -limit.left.constant / size, weights, model.nonneg)

        def duals(x: Array | None, theta: Array) -> dict[Any, Any]:
            y = theta * (fit.slope(norm(theta)) / norm(theta)) if theta.any() else theta
            c, penalised = form.A.H @ y, form.weights > 0
            lam = largest_ratio(form.pull(c)[penalised], form.weights[penalised])
            return {limit.source: in_shape_of(limit.source, lam / size)} | form._sign_duals(model, 1.0, x, c, lam)

        return Reduction(form, lambda value: fit.value(math.sqrt(2 * value)), duals, surplus=fit.surplus)

    @cached_property
    def _split(self) -> Split:
        return Split(self.A, self.b, self.prox, lambda e, step: e / (1 + step), self.span)

    def _measured(self, x: Array) -> tuple[float, float, Array]:
        r = self.b - self.A @ x if x.any() else self.b
        return norm(r) ** 2 / 2, ratio(self.l1_norm(x) - self.tau, self.tau or self._cost_of_b()), r

    def _upper_bounds(self, x: Array, e: Array) -> Iterator[float]:
        if (size := self.l1_norm(x)) > self.tau:
            e = self.b - self.A @ np.where(self.weights > 0, x * (self.tau / size), x)
        yield (norm(e) + self._subtraction_error(x)) ** 2 / 2

    def _lower_bound(self, y: Array, x: Array, search: bool) -> LowerBound:
        theta, gauge = self._gauge(y, x, search)
        bound = self._bound_at(theta, x, self.tau * gauge)
        if self.l1_norm(x) < self.tau * (1 - 1e-3) and (search or self.span.direct):
            # The ball does not bind, and its radius would only magnify the error in Aᴴθ.
            theta, c = self._unconstrained.projected_out(y, self.A.H @ y, x, search=True)
            if (beyond_rounding(self.A, theta, self.pull(c), np.arange(c.size)) <= 0).all():
                return max(bound, self._bound_at(theta, x, 0.0), key=lambda bound: bound.safe)
        return bound

    def _bound_at(self, theta: Array, x: Array, price: float) -> LowerBound:
        rounding = 8 * EPS * norm(theta) * (norm(self.b) + self._magnitude(x)) + self._price_of_roundoff(theta, x)
        return LowerBound(inner(self.b, theta) - norm(theta) ** 2 / 2 - price, rounding, theta)

    @cached_property
    def _unconstrained(self) -> Unpenalised:
        return Unpenalised(self.A, np.ones(self.A.shape[1], bool), self.nonneg, self.span)

    def _on_face(self, x: Array, S: Array, y: Array | None) -> tuple[Array, Array] | None:
        line = Segment(self, x, S)
        excess = inner(self.weights * np.sign(x), line.at(0.0)) - self.tau
        lam = excess / norm(line.u) ** 2 if excess > 0 and line.u.any() else 0.0
        return self.prox(line.at(lam), 1.0), line.r + lam * line.u

    def _scale_of_zero(self, x: Array, objective: float, tol: float) -> float:
        floor = (tol * norm(self.b)) ** 2 / 2
        return floor / tol if objective <= floor and self._is_fitted_inside(x) else 0.0

    def _is_fitted_inside(self, x: Array) -> bool:
        """Whether a point of the ball near x fits b to rounding error, on the support of x or else on all columns."""
        lengths = self.A.column_scales * np.abs(x)
        for S in (np.flatnonzero(lengths > 1e-5 * largest(lengths)), np.flatnonzero(x), np.arange(x.size)):
            z, span = self.zeros(), self.span if S.size == x.size else Span(self.A, S)
            z[S] = x[S]
            for _ in range(2):
                z += span.solution(self.b - self.A @ z)
            z = self._signed(z)
            if self.l1_norm(z) <= self.tau * (1 + MARGIN + 4 * self.A.roundoff) and self._is_fitted_near(z):
                return True
        return False
