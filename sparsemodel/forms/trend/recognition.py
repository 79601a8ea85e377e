"""The pieces of a trend, as they appear in a CVXPY problem."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import EPS, Array, inner
from sparsemodel.operators import Operator
from sparsemodel.prox import Squares
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.model import Kind, Model, Summand, linear_system

HIGHEST_ORDER = 3


def require_plain(model: Model, *functions: Kind) -> None:
    """A real objective of these functions alone, without constraints."""
    if model.limits or model.nonneg.any():
        raise Unrecognised("it has constraints")
    model.objective.require_only(*functions)
    if model.objective.layout.dtype.kind == "c":
        raise Unrecognised("its variables are complex")


def _rows(term: Summand, model: Model, most_per_row: int) -> tuple[Any, Array, Array] | None:
    """(M, b, weights) with the term = Σ weightsᵢ f((Mx - b)ᵢ), if M is a matrix with so few entries."""
    factor, M, b = linear_system(term.affine, model.objective.layout)
    if isinstance(M, Operator) or b.size != term.affine.offset.size:
        return None
    if not sp.issparse(M) and np.count_nonzero(M) > most_per_row * b.size:
        return None
    M = sp.csr_array(M, copy=True)
    M.sum_duplicates()
    M.eliminate_zeros()
    weights = np.broadcast_to(term.weight * abs(factor) ** (2 if term.is_one_of(Squares) else 1), b.size)
    return (M, b, weights) if np.diff(M.indptr).max() <= most_per_row else None


def differences(term: Summand, model: Model) -> tuple[int, float] | None:
    """(order, weight) if the term is weight · Σ f((Dx)ⱼ), for the D of that order on even times."""
    found = _rows(term, model, HIGHEST_ORDER + 2)
    if found is None:
        return None
    M, b, weights = found
    return None if b.any() else stencil(M, weights, 2 if term.is_one_of(Squares) else 1)


def stencil(M: Any, weights: Array, power: int) -> tuple[int, float] | None:
    """The same for Σ weightsᵢ·|Mx|ᵢ^power, where M is in CSR and has sorted rows."""
    used = np.flatnonzero((np.diff(M.indptr) > 0) & (weights != 0))
    M, n = M[used], M.shape[1]
    order = n - used.size - 1
    if not used.size or not 0 <= order <= HIGHEST_ORDER or (np.diff(M.indptr) != order + 2).any():
        return None
    columns, entries = M.indices.reshape(-1, order + 2), M.data.reshape(-1, order + 2)
    binomials = np.array([(-1) ** j * math.comb(order + 1, j) for j in range(order + 2)])
    sizes = weights[used] * np.abs(entries[:, 0]) ** power
    banded = (columns[:, -1] - columns[:, 0] == order + 1).all() and np.bincount(columns[:, 0]).max() == 1
    if not banded or not _same(entries, entries[:, :1] * binomials) or not _same(sizes, sizes[0]):
        return None
    return order, float(sizes[0])


def _same(one: Array, other: Any) -> bool:
    return bool((np.abs(one - other) <= 2 * EPS * np.abs(one)).all())


@dataclass(frozen=True)
class SampleFit:
    """scale · Σ wᵢ(yᵢ - xᵢ)² + constant."""

    scale: float
    y: Array
    w: Array | None
    constant: float


def fit(terms: list[Summand], model: Model, order: int) -> SampleFit:
    """Squares of single entries, as samples. An entry that no square holds is a missing value."""
    total = model.objective
    parts = [_rows(term, model, 1) for term in terms]
    if not terms or total.linear.any() or any(part is None for part in parts):
        raise Unrecognised("its fit is not a sum of squares of single entries")
    M = sp.vstack([part[0] for part in parts if part])
    b, weights = (np.hstack([part[i] for part in parts if part]) for i in (1, 2))
    entries = M.tocoo()
    shares, targets = weights[entries.row] * entries.data**2, b[entries.row] / entries.data
    w, y = np.bincount(entries.col, shares, M.shape[1]), np.zeros(M.shape[1])
    y[entries.col[shares > 0]] = targets[shares > 0]
    y += np.bincount(entries.col, shares * (targets - y[entries.col]), y.size) / np.where(w > 0, w, 1)
    if not (np.isfinite(y).all() and np.isfinite(w).all()):
        raise Unrecognised("its data are not finite")
    if np.count_nonzero(w) < order + 2:
        raise Unrecognised("too few entries are fitted")
    left = np.where(np.diff(M.tocsr().indptr) > 0, 0.0, b)
    constant = inner(weights * left, left) + inner(shares, (targets - y[entries.col]) ** 2) + total.constant
    scale = float(w.max())
    return SampleFit(scale, np.where(w > 0, y, np.nan), None if np.isin(w, (0, scale)).all() else w / scale, constant)
