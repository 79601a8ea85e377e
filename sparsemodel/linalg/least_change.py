"""The least change to a vector that makes some equations hold: how a nearly feasible point becomes a witness."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import clock
from sparsemodel.arrays import EPS, Array, inner, largest, norm
from sparsemodel.linalg.blocks import from_blocks
from sparsemodel.linalg.choice import factorise
from sparsemodel.linalg.counts import announce
from sparsemodel.operators import Operator, operator
from sparsemodel.operators.subspace import least_squares

Solve = Callable[[Array], Array]

QUICK_SVD = 3e5  # multiplications up to which an SVD costs no more than setting up a sparse factor
AFFORDABLE_SVD = 2e7  # and up to which it stands in for a factor that fails
SHIFT = 1e-13  # makes dependent equations factorisable
COPY_SECONDS = 5e-8  # for each entry, in the copies that come before a factorisation
SMALL_OPERATOR = 1e5  # entries up to which an operator is better made a matrix first
MOST_STEPS = 12
CANCELLED = 1e-9  # an entry that a change leaves at this share of its size was meant to be zero


def least_change(M: Any, weights: Array, terms: Array | None = None) -> Solve:
    """A function from `wanted` to the d with Md = wanted that has the least Σ|dⱼ / weightsⱼ|².

    An entry of weight 0 stays. Equations that cannot all hold are met as nearly as can be, each relative to its
    `terms`, or else to its weighted entries. M is an array, a sparse array, or an operator.
    """
    unit = largest(weights) or 1.0
    weights, least = weights / unit, 0.0 if terms is None else terms / unit
    if isinstance(M, Operator):
        return _by_products(M, weights)
    clock.spend(COPY_SECONDS * M.size)
    used = np.flatnonzero(weights)
    if sp.issparse(M):
        B = sp.csc_array(M)[:, used]
        B.data = B.data * np.repeat(weights[used], np.diff(B.indptr))
        lengths = np.sqrt(np.bincount(B.indices, np.abs(B.data) ** 2, B.shape[0]))
        lengths = np.where(lengths > 0, np.maximum(lengths, least), 0.0)
        B.data = B.data / np.where(lengths > 0, lengths, 1.0)[B.indices]
    else:
        B = M[:, used] * weights[used]
        lengths = np.linalg.norm(B, axis=1)
        lengths = np.where(lengths > 0, np.maximum(lengths, least), 0.0)
        B /= np.where(lengths > 0, lengths, 1.0)[:, None]
    rows = np.flatnonzero(lengths)
    shortest = _shortest(B if rows.size == lengths.size else B[rows]) if rows.size else None

    def solve(wanted: Array) -> Array:
        d = np.zeros(weights.size, np.result_type(M.dtype, wanted))
        if shortest is not None:
            d[used] = weights[used] * shortest(wanted[rows] / lengths[rows])
        return d

    return solve


def settled(v: Array, change: Array) -> Array:
    """v + change, with exact zeros where the two cancel."""
    return np.where(np.abs(v + change) > CANCELLED * np.abs(v), v + change, 0.0)


def _by_products(M: Operator, weights: Array) -> Solve:
    B = M @ operator(sp.diags_array(weights))
    lengths = B.H.column_scales
    noise = (1e3 * EPS + 10 * M.roundoff) * largest(lengths)
    scales = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > noise)
    B = operator(sp.diags_array(scales)) @ B
    return lambda wanted: weights * least_squares(B, scales * wanted)


def _shortest(B: Any) -> Solve:
    """For rows of at most unit length."""
    m, n = B.shape
    if not np.isfinite(B.data if sp.issparse(B) else B).all():
        return lambda right: np.zeros(n)
    if m * n * min(m, n) <= QUICK_SVD:
        return _by_svd(B)
    adjoint = B.conj().T
    if sp.issparse(B) and 10 * B.nnz > m * n:
        return _shortest(B.toarray())
    try:
        if not sp.issparse(B):
            announce(m * n * min(m, n))
            if m > n:
                tall = factorise(adjoint @ B, ridge=SHIFT).solve
                return _refined(B, lambda right: tall(adjoint @ right))
            wide = factorise(B @ adjoint, ridge=SHIFT).solve
            return _refined(B, lambda right: adjoint @ wide(right))
        # A dense column would fill BBᴴ, and does no harm to the larger system.
        K = from_blocks((np.ones(n), 0, 0), (adjoint, 0, n), (B, n, 0), (np.full(m, -SHIFT), n, n))
        saddle = factorise(K, "quasi-definite").solve
    except np.linalg.LinAlgError:
        return lambda right: np.zeros(n)
    return _refined(B, lambda right: saddle(np.concatenate([np.zeros(n), right]))[:n])


def _by_svd(B: Any) -> Solve:
    inverse = np.linalg.pinv(B.toarray() if sp.issparse(B) else B, rtol=4 * EPS * max(B.shape) ** 0.5)
    return lambda right: inverse @ right


def _refined(B: Any, roughly: Solve) -> Solve:
    """Generalised conjugate residuals (Eisenstat, Elman and Schultz, 1983) take the shift out again."""

    def solve(right: Array) -> Array:
        d, left = np.zeros(B.shape[1], np.result_type(B.dtype, right)), right
        taken: list[tuple[Array, Array]] = []
        while len(taken) < MOST_STEPS and norm(left) > 1e-12 * norm(right):
            clock.spend()
            change = roughly(left)
            effect = B @ change
            for earlier, its_effect in taken:
                overlap = inner(its_effect, effect)
                change, effect = change - overlap * earlier, effect - overlap * its_effect
            length = norm(effect)
            if not length > 1e-6 * norm(left):  # what is left lies outside the range
                break
            taken.append((change / length, effect / length))
            share = inner(effect, left) / length**2
            d, left = d + share * change, left - share * effect
        # The shift hides the smallest singular values.
        is_affordable = B.shape[0] * B.shape[1] * min(B.shape) <= AFFORDABLE_SVD
        return _by_svd(B)(right) if is_affordable and norm(left) > 1e-3 * norm(right) else d

    return solve
