"""How much of its freedom a solution uses."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import prox
from sparsemodel.arrays import Array, largest
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.penalty import penalty_among
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.forms.trend.frame import each_series
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.reductions.to_composite import of_generalized, of_lasso
from sparsemodel.selection.family import LamModel
from sparsemodel.solving.result import Result

AS_TERMS: dict[type, Any] = {Lasso: of_lasso, GeneralizedLasso: of_generalized}
FAINT = 1e-7  # of the largest entry: a difference that is the error of a solver


class Complexity:
    """For the results of a path."""

    def __init__(self, model: LamModel) -> None:
        self._form, self._point = (form := model.form), model.point
        terms = AS_TERMS[type(form)](form.with_lam(1.0)).form if type(form) in AS_TERMS else form
        self._penalty = penalty_among(terms.terms) or terms.penalty if isinstance(terms, Composite) else ()

    def nonzeros(self, result: Result) -> int:
        """The penalised entries that are not zero. Where none is penalised itself: the kinks, jumps or rank.

        Of many series, it is the one with the most kinks that counts.
        """
        if isinstance(self._form, TrendFilter):
            return max(each.jumps.size for each in self._trends(result))
        x = self._cleaned(result)
        if not self._penalty:
            return int(np.count_nonzero(x))
        if self._is_penalised.any():
            return int(np.count_nonzero(x[self._is_penalised]))
        return sum(int(np.count_nonzero(_magnitudes(term, x))) for term in self._penalty)

    def degrees_of_freedom(self, result: Result) -> int:
        """The dimension of the face on which the solution lies. Tibshirani and Taylor (2012)."""
        if isinstance(self._form, TrendFilter):
            return sum(each.jumps.size + self._form.order + 1 for each in self._trends(result))
        x = self._cleaned(result)
        free = np.unique(np.abs(x[x != 0])).size  # entries that are tied count once
        for term in self._penalty:
            sizes = _magnitudes(term, x)
            if _is_spectral(term):
                rank = int(np.count_nonzero(sizes))
                free = min(free, x.size - term.b.size + rank * (sum(term.shape) - rank))
            elif term.selection is None and not _ties_pairs(term):
                free = min(free, max(x.size - int(np.count_nonzero(sizes == 0)), 1))
        return free

    @cached_property
    def _is_penalised(self) -> Array:
        return np.logical_or.reduce([_penalised_entries(term) for term in self._penalty])

    def _trends(self, result: Result) -> list[Any]:
        return each_series(result.details or self._form.details(result.flat, None))

    def _cleaned(self, result: Result) -> Array:
        x = np.zeros_like(result.flat)
        x[result.support] = result.flat[result.support]
        return self._point(x)


def _is_spectral(term: Term) -> bool:
    return isinstance(term.function, prox.Nuclear | prox.SpectralPenalty)


def _penalised_entries(term: Term) -> Array:
    """Those on which the term has a kink of their own, as a mask."""
    mask = np.zeros(term.A.shape[1], bool)
    if isinstance(term.function, prox.TotalVariation) or _is_spectral(term) or term.A.matrix is None:
        return mask
    has_cost = term.prox(np.ones(term.b.size), 1e30) != 1 if term.function.is_built_in else True
    A = sp.csr_array(term.A.matrix)
    singles = A[np.flatnonzero((np.diff(A.indptr) == 1) & has_cost & (term.b == 0))]
    mask[singles.indices] = True
    return mask


def _ties_pairs(term: Term) -> bool:
    return term.A.matrix is not None and bool((np.diff(sp.csr_array(term.A.matrix).indptr) <= 2).all())


def _magnitudes(term: Term, x: Array) -> Array:
    """What the term draws to zero, without a solver's error."""
    z = term.argument(x)
    if _is_spectral(term):
        z = np.linalg.svd(term.shaped(z), compute_uv=False)
    z = np.abs(np.diff(z) if isinstance(term.function, prox.TotalVariation) else z)
    return np.where(z > FAINT * largest(term.row_terms(np.abs(x))), z, 0.0)
