"""Diagonal units in which each term's matrix has rows and columns of like length, and a norm of 1."""

from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.common import Array, unit_lengths

ANY_COMPOSITE = ("complex", "matrix-free")


def row_weights(term: sm.Term, columns: Array) -> Array:
    """One over the squared length of each row, in units of `columns`. It is constant on the term's blocks."""
    M = term.A.matrix
    if M is None:
        return np.ones(term.b.size)
    return 1 / unit_lengths(term.means(abs(M) ** 2 @ columns**-2.0))


def diagonal_bound(A: sm.Operator, rows: Array) -> Array:
    """A d with Aᴴ diag(rows) A ≼ diag(d)."""
    M = A.matrix
    if M is None:
        B = A if (rows == rows[0]).all() else sm.operators.diagonal(np.sqrt(rows / rows[0])) @ A
        lengths = B.column_scales
        if B.frame_bound or lengths.max() <= 10 * unit_lengths(lengths).min():  # within the error of the estimates
            return rows[0] * B.norm() ** 2 * (lengths > 0)
        return rows[0] * (lengths * (B @ sm.operators.diagonal(1 / unit_lengths(lengths))).norm()) ** 2
    squares = rows @ abs(M) ** 2
    B = scaled(M, np.sqrt(rows), unit_lengths(squares) ** -0.5)
    if sp.issparse(B) and B.nnz <= 4 * B.shape[0]:
        # Gershgorin's bound, which is sharp for differences. Pock and Chambolle (2011).
        return squares * (abs(B).T @ (abs(B) @ np.ones(B.shape[1])))
    return squares * sm.operator(B).norm() ** 2


def scaled(M: Any, rows: Array, columns: Array) -> Any:
    return sp.diags_array(rows) @ M @ sp.diags_array(columns) if sp.issparse(M) else rows[:, None] * M * columns
