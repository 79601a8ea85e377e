"""Trends as problems of other forms.

A trend is a polynomial plus Bz, where z = Dx and B takes running sums. With the best polynomial for each z projected
out by Π, what is left is a plain LASSO in z:

    min ½‖√w∘(I - Π)(Bz - y)‖² + lam‖z‖₁

Its condition number grows as n^(order + 1), so this serves to compare solvers, not to filter long series.
"""

import math

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array
from sparsemodel.forms.base import Reduction
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.forms.l1.least_squares import LeastSquares
from sparsemodel.forms.trend.general import GeneralTrend
from sparsemodel.forms.trend.hodrick_prescott import HodrickPrescott
from sparsemodel.forms.trend.series import Series
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.forms.trend.written import WrittenTrend
from sparsemodel.operators import Operator
from sparsemodel.reductions.rule import Rule

LONGEST_DENSE = 3000  # samples up to which the LASSO has a matrix, which coordinate descent and the homotopy need


class JumpsToTrend(Operator, trusted=True):
    """√w∘(I - Π)B."""

    _checked = True  # both products are the one symmetric solve

    def __init__(self, series: Series) -> None:
        super().__init__((series.t.size, series.rows))
        self.series = series

    def matvec(self, x: Array) -> Array:
        return self.series.roots * self.series.rigid.solve(0.0, x)[0]

    def rmatvec(self, y: Array) -> Array:
        return self.series.rigid.solve(self.series.roots * y)[1]


def to_lasso(p: TrendFilter) -> Reduction:
    series = p.series
    A = JumpsToTrend(series)
    b = series.detrended * series.inverse_roots
    lasso = Lasso(A.toarray() if b.size <= LONGEST_DENSE else A, b, p.lam)
    return Reduction(lasso, point=lambda z: p.accept("x", p.with_jumps(z)), start=p.jumps_of)


def to_generalized_lasso(p: TrendFilter) -> Reduction:
    series = p.series
    form = GeneralizedLasso(sp.diags_array(series.roots), series.roots * series.y, series.matrix(), p.lam)
    return Reduction(form, duals=lambda _, v: v, point=p.spread, start=p.gather)


def to_least_squares(p: HodrickPrescott) -> Reduction:
    series = p.series
    A = sp.vstack([sp.diags_array(series.roots), math.sqrt(p.lam) * series.matrix()])
    form = LeastSquares(A, np.append(series.roots * series.y, np.zeros(series.rows)), min_norm=False)
    return Reduction(form, value=lambda value: 2 * value)


def _is_plain(p: TrendFilter) -> bool:
    return p._model is None


def _has_seasons(p: WrittenTrend) -> str | None:
    return None if p.shown.period is None else "it could take these seasons only from sparsemodel.recognize(problem)"


RULES = [
    Rule(TrendFilter, GeneralizedLasso, to_generalized_lasso, applies=_is_plain),
    Rule(TrendFilter, Lasso, to_lasso, applies=_is_plain),
    Rule(TrendFilter, Composite, TrendFilter.as_terms, applies=lambda p: isinstance(p._model, GeneralTrend)),
    Rule(WrittenTrend, TrendFilter, WrittenTrend.as_shown, _has_seasons, features=lambda p: p.shown.features),
    Rule(HodrickPrescott, LeastSquares, to_least_squares),
]
