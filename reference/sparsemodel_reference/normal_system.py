"""The equations Ax + κy = b, x = D(Aᴴy + q), solved by the smaller of their two normal systems."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular

import sparsemodel as sm
from sparsemodel_reference.common import EPS, Array, unit_lengths


def too_large(p: Any) -> str | None:
    """Why the normal system of a problem, or the matrix that it is made of, will not be built."""
    m, n = p.A.shape
    made_dense = p.A.matrix is None or (m > n and p.A.storage == "sparse" and not isinstance(p, sm.Lasso))
    return sm.Operator.too_large(m, n) if made_dense else sm.Operator.too_large(min(m, n), min(m, n))


class NormalSystem:
    def __init__(self, A: sm.Operator) -> None:
        self.A = A if A.matrix is not None else sm.operator(A.toarray())
        self._tall = A.shape[0] > A.shape[1]
        self._gram: Array | None = None
        self._rows: tuple[Array, NormalSystem] | None = None

    def factor(self, D: Array, kappa: float) -> None:
        self._D, self._kappa, M = D, kappa, self.A.matrix
        if self._tall and kappa == 0:
            # Equations that outnumber the unknowns are replaced by as many as there are unknowns.
            if self._rows is None:
                Q, R = np.linalg.qr(self.A.toarray())
                self._rows = Q, NormalSystem(sm.operator(R))
            self._rows[1].factor(D, kappa)
        elif self._tall:
            if self._gram is None:
                self._gram = _dense(M.conj().T @ M)
            self._cholesky(self._gram.copy(), kappa / D)
        else:
            half = M @ sp.diags_array(np.sqrt(D)) if sp.issparse(M) else M * np.sqrt(D)
            self._cholesky(_dense(half @ half.conj().T), kappa)

    def _cholesky(self, H: Array, diagonal: Any) -> None:
        """Dependent rows, and rounding, are met by the least shift that lets the factorisation through."""
        own = unit_lengths(H.diagonal().real + diagonal)
        for shift in 4 * EPS * 30.0 ** np.arange(12):
            np.fill_diagonal(H, own * (1 + shift))
            try:
                self._L = np.asfortranarray(np.linalg.cholesky(H))
                return
            except np.linalg.LinAlgError:
                continue
        raise np.linalg.LinAlgError("the normal system is not positive definite")

    def solve(self, b: Array, q: Array) -> tuple[Array, Array]:
        """(x, y), after two steps of iterative refinement."""
        A, D, kappa = self.A, self._D, self._kappa
        if self._tall and kappa == 0 and self._rows is not None:
            Q, square = self._rows
            x, y = square.solve(Q.conj().T @ b, q)
            return x, Q @ y
        if self._tall:
            x = np.zeros(A.shape[1], b.dtype)
            for _ in range(3):
                x = x + self._inverse(A.H @ (b - A @ x) + kappa * (q - x / D))
            return x, (b - A @ x) / kappa
        x, y = D * q, np.zeros_like(b)
        for _ in range(3):
            dy = self._inverse(b - A @ x - kappa * y)
            x, y = x + D * (A.H @ dy), y + dy
        return x, y

    def _inverse(self, v: Array) -> Array:
        half = solve_triangular(self._L, v, lower=True, check_finite=False)
        return solve_triangular(self._L, half, lower=True, trans="C", check_finite=False)


def _dense(M: Any) -> Array:
    return M.toarray() if sp.issparse(M) else M
