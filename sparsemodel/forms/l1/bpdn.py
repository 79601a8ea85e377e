"""Basis pursuit denoising, in its constrained form (Candès, Romberg and Tao, 2006)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from sparsemodel import checks
from sparsemodel.arrays import Array, norm
from sparsemodel.forms.base import Reduction, Statement
from sparsemodel.forms.l1.pursuit import Pursuit
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.model import Model, in_shape_of


@dataclass(frozen=True, init=False, repr=False, eq=False)
class BPDN(Pursuit):
    """min ‖w∘x‖₁ subject to ‖Ax - b‖₂ ≤ sigma, with x ≥ 0 if `nonneg`.

    The point is x. The dual y has one entry per row, and maximises Re⟨b, y⟩ - sigma‖y‖ subject to |Aᴴy| ≤ w.
    If there is no solution, the ray is a y with Aᴴy = 0 and Re⟨b, y⟩ > sigma‖y‖.
    """

    sigma: float
    _violation = "||Ax - b|| <= sigma is broken"

    def __init__(self, A: Any, b: Any, sigma: float, weights: Any = None, nonneg: Any = False) -> None:
        super().__init__(A, b, weights, nonneg)
        self._assign(sigma=checks.nonnegative("sigma", sigma))

    def _settings(self) -> list[str]:
        return [f"sigma = {self.sigma:.6g}"]

    def cones(self) -> frozenset[str]:
        return frozenset({"second-order"})

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        x, Ax = self._symbols()
        fit = cp.norm(Ax - self.b, 2) <= self.sigma
        problem = cp.Problem(cp.Minimize(self._l1_symbol(x)), [fit, *self._sign_constraints(x)])
        # The multiplier is only the length of y, whose direction the certificate takes from the residual.
        return Statement(problem, x, lambda duals: duals[fit])

    @classmethod
    def match(cls, model: Model) -> Reduction:
        scale, weights = model.objective.as_l1_norm(model.nonneg)
        limit = model.only_limit("||Ax - b|| <= sigma")
        fit = limit.left.as_fit()
        if not 0 <= -fit.constant < math.inf:
            raise Unrecognised("the bound on the residual is negative or infinite")
        form = cls(fit.A, fit.b, fit.length_at_zero(), weights, model.nonneg)
        if fit.slope(form.sigma) == 0:
            raise Unrecognised("a sum of squares that is at most 0 has no multiplier: write Ax == b")

        def duals(x: Array | None, y: Array) -> dict[Any, Any]:
            own = {limit.source: in_shape_of(limit.source, scale * norm(y) / fit.slope(form.sigma))}
            return own | form._sign_duals(model, scale, x, form.A.H @ y)

        return Reduction(form, lambda value: scale * value + model.objective.constant, duals, lambda d: d[limit.source])
