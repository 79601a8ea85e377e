"""Penalised least squares as a sum of terms. The point stays as it is."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsemodel import prox
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.forms.l1.least_squares import LeastSquares
from sparsemodel.forms.l1.linear_data import SMALL_MATRIX
from sparsemodel.forms.l1.weighted import usable_hint
from sparsemodel.reductions.rule import Conversion, Converted


def _of_lasso(p: Lasso) -> Converted:
    n = p.A.shape[1]
    terms = [Term(prox.Squares(0.5), p.A, p.b)]
    if p.penalties.any():
        terms.append(Term(prox.L1(p.penalties), n))
    if np.any(p.l2):
        terms.append(Term(prox.Squares(p.l2 / 2), n))
    if p.nonneg is not False:
        terms.append(Term(prox.Box(0), sp.eye_array(n, format="csr")[np.flatnonzero(np.broadcast_to(p.nonneg, n))]))
    return Converted(Composite(terms), lambda x: x, lambda iterate: replace(iterate, dual=None, ray=None))


def _of_least_squares(p: LeastSquares) -> Converted:
    return _of_lasso(Lasso(p.A, p.b, 0.0, l2=p.l2))


def _has_ties(p: LeastSquares) -> str | None:
    m, n = p.A.shape
    unique = p.l2 or not p.min_norm or (n <= m and m * n <= SMALL_MATRIX and not p.span.null_part(np.ones(n)).any())
    return None if unique else "it would not pick the shortest of several minimisers"


def _of_generalized(p: GeneralizedLasso) -> Converted:
    form = Composite([Term(prox.Squares(0.5), p.A, p.b), Term(prox.L1(p.lam), p.W)])

    def back(iterate: Iterate) -> Iterate:
        y = usable_hint(iterate.dual, np.empty(form.stack.b.size, form.linear.dtype))
        known = y is not None and form.terms[1] in form.splitting.h.terms
        return replace(iterate, dual=y[p.b.size :] if y is not None and known else None, ray=None)

    return Converted(form, lambda x: x, back)


CONVERSIONS = [
    Conversion(Lasso, Composite, _of_lasso),
    Conversion(LeastSquares, Composite, _of_least_squares, _has_ties),
    Conversion(GeneralizedLasso, Composite, _of_generalized),
]
