"""Two smaller problems within a trend that is not plain: the best polynomial, and the best seasons for a trend."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, largest
from sparsemodel.forms.above import above
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.trend.kinks import in_shape
from sparsemodel.forms.trend.observations import Observations
from sparsemodel.forms.trend.spline import nearest_with_jumps
from sparsemodel.forms.trend.terms import SIGNS, selections, terms_beside_penalty

ABOVE = 1 + 1e-6  # lam_max is known only as well as the polynomial's dual point is


class BestPolynomial:
    """The solution from lam_max on. Where it has several dual points, the one that is found may show a larger lam."""

    def __init__(self, data: Observations) -> None:
        series, sign = data.series, SIGNS.get(data.monotone or "")
        times = (2 * series.t - series.t[0] - series.t[-1]) / (series.t[-1] - series.t[0])
        basis = np.polynomial.legendre.legvander(times, series.order)
        form = Composite(_on_basis(data, basis), constant=-data.excess)
        found = above("solved_finely")(form)
        coefficients, self.levels = np.split(found.x, [series.order + 1])
        polynomial = nearest_with_jumps(series, basis @ coefficients + data.scales.origin, np.zeros(series.rows))
        self.spline = in_shape(data, polynomial)
        self.dual, rows = found.dual.copy(), form.stack.rows
        self.force = -np.bincount(data.where, self.dual[rows[0]], series.t.size)
        if sign and not series.order:  # the constraint itself can hold back every jump of the other sign
            v = sign * np.maximum(-sign * np.cumsum(self.force)[:-1], 0)
            self.dual[rows[1]] = sign * (self.force - series.adjoint(v))
        if sign:
            self.force -= sign * self.dual[rows[1]]
        self.lam_max = ABOVE * largest(series.rigid.solve(self.force)[1])


def best_levels(data: Observations, trend: Array) -> Array:
    terms = _on_basis(data, trend[:, None] - data.scales.origin)
    if data.monotone is not None:
        del terms[1]
    held = [Term(term.function, term.A.matrix[:, 1:], term.b - term.A.matrix[:, [0]] @ [1.0]) for term in terms]
    return above("solved_finely")(Composite(held)).x


def _on_basis(data: Observations, basis: Array) -> list[Term]:
    """For a trend that is a combination of these columns, without the penalty."""
    coefficients, *seasons = selections([basis.shape[1], *(season.size for season in data.seasons)])
    return terms_beside_penalty(data, sp.csr_array(basis) @ coefficients, seasons)
