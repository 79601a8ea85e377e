"""The filter of Hodrick and Prescott (1997), which is Whittaker's (1923)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsemodel import prox
from sparsemodel.arrays import Array
from sparsemodel.forms.base import Iterate, Reduction, Statement
from sparsemodel.forms.trend import recognition
from sparsemodel.forms.trend.smoothing import Smoothing
from sparsemodel.forms.trend.solution import Cycle
from sparsemodel.forms.trend.spline import Spline, refined
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.model import Model


@dataclass(frozen=True, init=False, repr=False, eq=False)
class HodrickPrescott(Smoothing):
    """min Σ wᵢ(yᵢ - xᵢ)² + lam‖Dx‖², where D takes second differences. lam = 1600 is usual for quarterly data.

    y may be a pandas Series, and may hold NaN where a value is missing. The samples count as evenly spaced, in the
    order given, whatever their index. `index` and `name` label the trend; a Series brings its own.

    The point is the trend. The dual is a vector v with one entry per row of D, which at the optimum is lam·Dx.
    """

    sample_weight: Array | None
    index: Any
    name: Any

    _squared = True

    def __init__(self, y: Any, lam: float, sample_weight: Any = None, *, index: Any = None, name: Any = None) -> None:
        super().__init__(y, lam, index, name)
        self._pool(None, sample_weight, order=1)

    def refined(self, x: Array, v: Array) -> Spline:
        """A near solution and its dual, refined in twice the precision. A solver may return that as its point."""
        give, zeros = np.full(self.series.rows, 1 / self.lam), np.zeros(self.series.rows)
        system = self.series.system().factorise(give)
        return refined(self.series, system, give, None, np.array(x, float), np.array(v, float), zeros)

    def _optimum_near(self, x: Array) -> Spline:
        x, v, _ = self.series.system().factorise(1 / self.lam).solve(self.series.detrended)
        return self.refined(x + self.series.polynomial, v)

    def _cheap_duals(self, primal: Any) -> Any:
        yield self.series.system().factorise(1 / self.lam).solve(self.series.detrended)[1]

    def obvious(self) -> Iterate | None:
        return Iterate(self._filled()) if self.lam == 0 else None

    def details(self, x: Array, dual: Any) -> Cycle:
        return Cycle(self, x)

    def describe(self) -> str:
        return self._described()

    def is_well_conditioned(self) -> bool:
        return bool(self.series.w.max() + 16 * self.lam <= 1e8 * self.series.w.min())

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        x, fit, Dx, _ = self._symbols()
        return Statement(cp.Problem(cp.Minimize(fit + self.lam * cp.sum_squares(Dx))), x)

    @classmethod
    def match(cls, model: Model) -> Reduction:
        recognition.require_plain(model, prox.Squares)
        terms = model.objective.of(prox.Squares)
        found = [recognition.differences(term, model) for term in terms] if len(terms) > 1 else []
        if {penalty[0] for penalty in found if penalty} != {1}:
            raise Unrecognised("it has no sum of squares of second differences")
        fit = recognition.fit([term for term, penalty in zip(terms, found, strict=True) if not penalty], model, order=1)
        form = cls(fit.y, sum(penalty[1] for penalty in found if penalty) / fit.scale, fit.w)
        form._assign(_as_written=True)
        return Reduction(form, lambda value: fit.scale * value + fit.constant)
