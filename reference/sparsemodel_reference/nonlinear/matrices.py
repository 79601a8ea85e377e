"""The linear algebra of the methods here, on matrices that are dense or sparse, whichever is quicker."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array, dense, gram

SMALL = 150**2  # entries up to which a dense array is quicker than a sparse one, however few are not zero
FILLED = 0.1  # the share of entries from which it is so at any size


def compact(M: Any) -> Any:
    if not sp.issparse(M):
        return np.asarray(M)
    size = M.shape[0] * M.shape[1]
    return M.toarray() if size <= SMALL or M.nnz > FILLED * size else sp.csr_array(M)


def finite(M: Any) -> Any:
    """M with 0 for its infinite and NaN entries, which second derivatives can have where the first exist."""
    M = compact(M)
    if sp.issparse(M):
        return sp.csr_array((np.nan_to_num(M.data, posinf=0, neginf=0), M.indices, M.indptr), M.shape)
    return np.nan_to_num(M, posinf=0, neginf=0)


def part(M: Any, rows: Array, columns: Array) -> Any:
    """The rows and columns that two masks choose."""
    M = M if rows.all() else M[rows]
    return M if columns.all() else M[:, columns]


def plus_diagonal(M: Any, diagonal: Array) -> Any:
    return M + (sp.diags_array(diagonal) if sp.issparse(M) else np.diag(diagonal))


def plus_gram(H: Any, B: Any) -> Any:
    """H + BᵀB."""
    return compact(H + gram(compact(B)))


def column_squares(M: Any) -> Array:
    return np.asarray((M * M).sum(axis=0))


def definite_factor(M: Any) -> sm.linalg.Factor | None:
    """None if M is not positive definite."""
    try:
        factor = sm.linalg.factorise(M)
    except np.linalg.LinAlgError:
        return None
    return None if isinstance(factor, sm.linalg.SparseLDL) and not (factor.pivots > 0).all() else factor


def saddle_point(B: Any, A: Any, softness: float) -> Callable[[Array, Array], tuple[Array, Array]]:
    """What gives, for f and g, the (u, y) with Bu + Aᵀy = f and Au - softness·y = g."""
    m, n = A.shape
    if not m + n:
        return lambda f, g: (f, g)
    if sp.issparse(B) or (sp.issparse(A) and m > n):
        A = sp.csr_array(A)
        K = sp.block_array([[sp.csr_array(B), A.T], [A, sp.diags_array(np.full(m, -softness), shape=(m, m))]])
    else:
        K = np.block([[B, dense(A).T], [dense(A), -softness * np.eye(m)]])
    factor = sm.linalg.factorise(K, "indefinite")

    def solve(f: Array, g: Array) -> tuple[Array, Array]:
        both = factor.solve(np.concatenate([f, g]))
        return both[:n], both[n:]

    return solve


def ridge_solution(J: Any, r: Array, mu: float) -> Array:
    """The u with the least ‖Ju - r‖² + μ‖u‖². JᵀJ is not formed, since that would square the condition number."""
    from scipy.linalg import qr, solve_triangular

    (m, n), root = J.shape, np.sqrt(mu)
    if not m * n:
        return np.zeros(n)
    if sp.issparse(J):
        return saddle_point(root * sp.eye_array(n), J, root)(np.zeros(n), r)[0]
    sm.linalg.announce((m + n) * min(m, n) ** 2)
    if m < n:
        Q, R = qr(J.T, mode="economic", check_finite=False)
        return Q @ ridge_solution(R.T, r, mu)
    stacked = np.block([[J, r[:, None]], [root * np.eye(n), np.zeros((n, 1))]])
    R = qr(stacked, mode="r", overwrite_a=True, check_finite=False)[0]
    return solve_triangular(R[:n, :n], R[:n, n], check_finite=False)
