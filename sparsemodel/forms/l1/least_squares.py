"""Least squares, with or without a ridge term."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel import checks, prox
from sparsemodel.arrays import Array, largest, norm, ratio
from sparsemodel.forms.base import Iterate, Reduction, Statement
from sparsemodel.forms.certificate import Certificate, judge
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.forms.l1.linear_data import LinearData
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.model import Model


@dataclass(frozen=True, init=False, repr=False, eq=False)
class LeastSquares(LinearData):
    """min ½‖Ax - b‖² + ½·l2·‖x‖², and of all minimisers the shortest, unless `min_norm` is false.

    The point is x. The dual is a vector θ with one entry per row, which at the optimum is b - Ax.
    """

    l2: float
    min_norm: bool

    def __init__(self, A: Any, b: Any, l2: float = 0, *, min_norm: bool = True) -> None:
        super().__init__(A, b)
        self._assign(l2=checks.nonnegative("l2", l2), min_norm=bool(min_norm))

    @cached_property
    def _as_lasso(self) -> Lasso:
        """The same objective, whose gap is the one that we need."""
        lasso = Lasso(self.A, self.b, 0.0, l2=self.l2)
        vars(lasso)["span"] = self.span
        return lasso

    @cached_property
    def features(self) -> frozenset[str]:
        return self._features({"l2": self.l2})

    def objective(self, x: Array) -> float:
        return self._as_lasso.objective(x)

    def to_cvxpy(self) -> Statement:
        """CVXPY has no words for "the shortest minimiser": a backend may return any of them."""
        return self._as_lasso.to_cvxpy()

    @classmethod
    def match(cls, model: Model) -> Reduction:
        total = model.objective
        if model.limits or model.nonneg.any():
            raise Unrecognised("it has constraints")
        total.require_only(prox.Squares)
        fit = total.squares(total.linear)
        if (fit.l2 != fit.l2[0]).any():
            fit = total.squares(total.linear, ridge=False)
        # The user's statement is content with any minimiser.
        form = cls(fit.A, fit.b, fit.l2[0], min_norm=False)
        return Reduction(form, lambda value: fit.scale * value + fit.constant + total.constant, surplus=fit.surplus)

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        if self.l2:
            return self._as_lasso.cleaned(x, dual, tol)
        x = x + self.span.fit(self.b - self.A @ x)
        return Iterate(x - self.span.null_part(x))

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        if not self.l2 and not careful and (reason := self._plainly_short(x, tol)):
            return reason
        fit = self._as_lasso.certificate(x, dual, tol, careful)
        if self.l2 or not self.min_norm or not x.any() or not (fit.passed or careful):
            return fit
        return judge(
            tol,
            fit.objective,
            fit.gap * fit.scale,
            fit.scale,
            infeasibility=ratio(norm(self.span.null_part(x)), norm(x)),
            rounding=fit.rounding * fit.scale,
            dual=fit.dual,
            violation="x is not the shortest minimiser: it reaches into the null space of A",
            bounds=(fit.bound or 0.0, fit.attained or fit.objective),
        )

    def _plainly_short(self, x: Array, tol: float) -> Certificate | None:
        """Spares the projection, which costs as much as solving, while one entry alone can still gain more than tol."""
        if self.span.direct and x.any():
            return None
        r = self.b - self.A @ x
        gain = largest((self.A.H @ r) / np.where(self.A.column_scales > 0, self.A.column_scales, np.inf)) ** 2
        if gain <= tol * norm(r) ** 2 or norm(r) <= tol * norm(self.b):
            return None
        return judge(tol, norm(r) ** 2 / 2, 1.0, 1.0, dual=np.zeros_like(r), bounds=(0.0, norm(r) ** 2 / 2))
