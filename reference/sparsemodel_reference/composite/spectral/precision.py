"""A sum of terms read as the estimation of a precision matrix Θ:

    min  -log det Θ + Σ (Sᵢⱼ·Θᵢⱼ + max(lowᵢⱼ·Θᵢⱼ, highᵢⱼ·Θᵢⱼ) + ridgeᵢⱼ·Θᵢⱼ² / 2)

An infinite slope forbids a sign, and two of them fix an entry at zero.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array

KINKED = (sm.prox.L1, sm.prox.Quantile, sm.prox.Hinge, sm.prox.Box)


class Precision(NamedTuple):
    """Θ is gains·x[columns], and the objective is divided by `weight`. All the matrices are symmetric but those two."""

    S: Array
    low: Array
    high: Array
    ridge: Array
    columns: Array
    gains: Array
    weight: float


def log_det_of(p: sm.Composite) -> sm.Term | None:
    return next((term for term in p.terms if type(term.function) is sm.prox.LogDet), None)


def _refusal_by_shapes(p: sm.Composite) -> str | None:
    """From the kinds of the terms and their shapes."""
    if (own := log_det_of(p)) is None:
        return "it needs a term -log det"
    n = own.shape[0]
    is_plain = p.linear.size in (n * n, n * (n + 1) // 2) and not own.b.any()
    if not is_plain or (own.A.storage == "sparse" and sm.linalg.entries(own.A) != n * n):
        return "the argument of log det must be the variable itself"
    for term in p.terms:
        kind = type(term.function)
        is_implied = kind is sm.prox.Semidefinite and term.shape == own.shape and not term.b.any()
        is_ridge = kind is sm.prox.Squares and term.selection is not None
        if not (term is own or is_implied or is_ridge or (kind in KINKED and term in p.splitting.g.terms)):
            return f"the term {term!r} is not an l1 norm, a ridge or a bound on the entries"
    return None


def precision_of(p: sm.Composite) -> Precision | str:
    """The problem, or the reason why it is none."""
    if reason := _refusal_by_shapes(p):
        return reason
    own = log_det_of(p)
    assert own is not None
    if (places := _places(own)) is None:
        return "the argument of log det must be the variable itself"
    columns, gains = places
    linear, (low, high, ridge) = p.linear.copy(), np.zeros((3, p.linear.size))
    for term in p.terms:
        if type(term.function) is sm.prox.Semidefinite:
            other = _places(term)
            if other is None or (other[0] != columns).any() or (other[1] != gains).any():
                return f"the term {term!r} is not of the argument of log det"
        elif term is not own:
            assert term.selection is not None
            where, factors = term.selection
            if type(term.function) is sm.prox.Squares:
                curvature = term.curvature(term.b)
                ridge[where] += curvature * factors**2
                linear[where] -= curvature * factors * term.b
            elif (slopes := _slopes(term)) is None:
                return f"the term {term!r} has a kink or a bound away from zero"
            else:
                low[where] += np.minimum(slopes[0] * factors, slopes[1] * factors)
                high[where] += np.maximum(slopes[0] * factors, slopes[1] * factors)

    assert isinstance(own.function, sm.prox.LogDet)
    weight, counts = own.weight * own.function.weight, np.bincount(columns.ravel(), minlength=linear.size)
    share = 1 / (weight * counts[columns] * gains)
    S, low, high, ridge = (part[columns] * share for part in (linear, low, high, ridge))
    found = Precision(S, low, high, ridge / gains, columns, gains, weight)
    if linear.size == columns.size:
        is_symmetric = counts.all() and all(np.allclose(M, M.T, rtol=1e-12, atol=0) for M in found[:4])
    else:
        is_symmetric = counts.all() and (columns == columns.T).all() and (gains == gains.T).all()
    if not is_symmetric:
        return "the data are not symmetric"
    return "a bound leaves no positive diagonal" if np.isinf(high.diagonal()).any() else found


def _places(term: sm.Term) -> tuple[Array, Array] | None:
    """For each entry of the transpose of the argument, the one unknown of which it is a positive multiple."""
    entries = sp.coo_array(term.A.matrix)
    columns, gains = np.zeros(term.b.size, np.intp), np.zeros(term.b.size)
    columns[entries.row], gains[entries.row] = entries.col, entries.data
    is_plain = entries.nnz == gains.size and (gains > 0).all()
    return (columns.reshape(term.shape), gains.reshape(term.shape)) if is_plain else None


def _slopes(term: sm.Term) -> tuple[Array, Array] | None:
    """To the left and to the right of x = 0, if the term is straight on both sides."""
    f: Any = term.function
    if type(f) is sm.prox.Box:
        lower, upper = (term.per_entry(side) + term.b for side in (f.lower, f.upper))
        if not all(((side == 0) | np.isinf(side)).all() for side in (lower, upper)):
            return None
        return np.where(lower == 0, -np.inf, 0.0), np.where(upper == 0, np.inf, 0.0)
    if term.b.any():
        return None
    weights = term.weight * term.per_entry(f.weights)
    if type(f) is sm.prox.L1:
        return -weights, weights
    return weights * (term.per_entry(f.tau) - 1), weights * term.per_entry(f.tau)
