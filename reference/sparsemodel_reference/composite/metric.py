"""Diagonal units in which each term's matrix has rows and columns of like length, and a norm of 1."""

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array, norm, scaled, without_zeros


def built_entries(A: sm.Operator) -> float:
    """Those of the matrix of A, which is not built for that."""
    return (sm.linalg.work(A) / 30) ** (2 / 3) if A.storage == "sparse" else float(A.shape[0] * A.shape[1])


def row_weights(term: sm.Term, columns: Array) -> Array:
    """One over the squared length of each row, in units of `columns`. It is constant on the term's blocks."""
    M = term.A.matrix
    if M is None:
        return np.ones(term.b.size)
    return 1 / without_zeros(term.means(abs(M) ** 2 @ columns**-2.0))


def diagonal_bound(term: sm.Term, rows: Array) -> Array:
    """A d with Aᴴ diag(rows) A ≼ diag(d)."""
    A, M = term.A, term.A.matrix
    if M is None:
        B = A if (rows == rows[0]).all() else sm.operators.diagonal(np.sqrt(rows / rows[0])) @ A
        lengths = B.column_scales
        if B.frame_bound or lengths.max() <= 10 * without_zeros(lengths).min():  # within the error of the estimates
            return rows[0] * B.norm() ** 2 * (lengths > 0)
        return rows[0] * (lengths * (B @ sm.operators.diagonal(1 / without_zeros(lengths))).norm()) ** 2
    squares = term.gram_diagonal(rows)
    B = scaled(M, np.sqrt(rows), without_zeros(squares) ** -0.5)
    if sp.issparse(B) and B.nnz <= 4 * B.shape[0]:
        # Gershgorin's bound, which is sharp for differences. Pock and Chambolle (2011).
        return squares * (abs(B).T @ (abs(B) @ np.ones(B.shape[1])))
    return squares * sm.operator(B).norm() ** 2


def first_penalties(p: sm.Composite, rows: list[Array]) -> Array:
    """For each term of h, its cost over the square of its argument, at a point of the size that the data suggest.

    That is a rough guess, but the same one in any units.
    """
    x = _typical_point(p)
    sizes: dict[sm.Term, float] = {}
    costs: dict[sm.Term, float] = {}
    for term in p.terms:
        sizes[term] = (_own_size(term) if not term.is_set else 0.0) or max(norm(term.A.column_scales * x), norm(term.b))
        z = np.full(term.b.size, sizes[term] / np.sqrt(term.b.size))
        cost = abs(term.cost(z) - term.cost(z / 2))
        costs[term] = cost if np.isfinite(cost) else 0.0
    whole = sum(costs.values()) + float(np.abs(p.linear) @ x) or 1.0
    return np.array(
        [
            max(costs[term], whole / (1 if term.is_set else 100)) / ((sizes[term] or 1.0) ** 2 * weights.mean())
            for term, weights in zip(p.splitting.h.terms, rows, strict=True)
        ]
    )


def _own_size(term: sm.Term) -> float:
    """The length at which the term's argument matters; 0 if the term looks the same at all lengths."""
    ones = np.ones(term.b.size, term.b.dtype)
    if term.is_set:
        far = norm(term.prox(1e100 * ones, 1.0))
        return norm(term.b) or norm(term.prox(0 * ones, 1.0)) or (far if far < 1e80 else 0.0)
    small, large = (term.cost(2 * size * ones) / (term.cost(size * ones) or 1.0) for size in (1e-3, 1e2))
    return norm(term.b) or (0.0 if abs(small - large) <= 1e-6 else norm(ones))


def _typical_point(p: sm.Composite) -> Array:
    """Each entry is sized by the first term that can tell: the losses first, the longest of them before the others."""
    x = np.zeros(p.linear.size)
    for term in sorted(p.terms, key=lambda term: (term.is_set, term.selection is not None, -term.b.size)):
        lengths, size = term.A.column_scales, _own_size(term)
        if not size and term.function.is_smooth and (curvature := term.curvature(term.b).mean()):
            size = norm(p.linear[lengths > 0] / lengths[lengths > 0]) / curvature
        new = (x == 0) & (lengths > 0)
        x[new] = size / np.sqrt(np.count_nonzero(lengths) or 1) / lengths[new]
    # The others follow from the entries that they share a term with.
    for term in p.terms:
        lengths = term.A.column_scales
        if (new := (x == 0) & (lengths > 0)).any():
            x[new] = np.max(lengths * x) / lengths[new]
    return np.where(x > 0, x, 1 / without_zeros(p.stack.K.column_scales))
