"""Penalised least squares as a sum of terms. The point stays as it is."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import prox
from sparsemodel.checks import usable_hint
from sparsemodel.forms.base import Reduction
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.symmetric import Symmetric
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.forms.l1.least_squares import LeastSquares
from sparsemodel.forms.l1.linear_data import SMALL_MATRIX
from sparsemodel.reductions.rule import Rule


def of_lasso(p: Lasso) -> Reduction:
    n = p.A.shape[1]
    terms = [Term(prox.Squares(0.5), p.A, p.b)]
    if p.penalties.any():
        terms.append(Term(prox.L1(p.penalties), n))
    if np.any(p.l2):
        terms.append(Term(prox.Squares(p.l2 / 2), n))
    if p.nonneg is not False:
        terms.append(Term(prox.Box(0), sp.eye_array(n, format="csr")[np.flatnonzero(np.broadcast_to(p.nonneg, n))]))
    return Reduction(Composite(terms))


def _of_least_squares(p: LeastSquares) -> Reduction:
    return of_lasso(Lasso(p.A, p.b, 0.0, l2=p.l2))


def _has_ties(p: LeastSquares) -> str | None:
    m, n = p.A.shape
    unique = p.l2 or not p.min_norm or (n <= m and m * n <= SMALL_MATRIX and not p.span.null_part(np.ones(n)).any())
    return None if unique else "it would not pick the shortest of several minimisers"


def of_generalized(p: GeneralizedLasso) -> Reduction:
    form = Composite([Term(prox.Squares(0.5), p.A, p.b), Term(prox.L1(p.lam), p.W)])

    def multipliers(_: Any, dual: Any) -> Any:
        y = usable_hint(dual, np.empty(form.stack.b.size, form.linear.dtype))
        return y[p.b.size :] if y is not None and form.terms[1] in form.splitting.h.terms else None

    return Reduction(form, duals=multipliers, ray=lambda x, ray: None)


OPENING = Rule(Symmetric, Composite, Symmetric.opened)
"""The second half of a reading, and so the first step of each route from it."""

RULES = [
    Rule(Lasso, Composite, of_lasso),
    Rule(LeastSquares, Composite, _of_least_squares, _has_ties),
    Rule(GeneralizedLasso, Composite, of_generalized),
]
