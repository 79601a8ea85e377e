"""The equations Ax + κy = b, x = D(Aᴴy + q), solved by the smaller of their two normal systems."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular

import sparsemodel as sm
from sparsemodel_reference.shared.common import EPS, Array, above_noise, announce_svd, dense, gram, without_zeros


def too_large(p: Any) -> str | None:
    """Why the normal system of a problem, or the matrix that it is made of, will not be built."""
    m, n = p.A.shape
    made_dense = p.A.matrix is None or (m > n and p.A.storage == "sparse" and not isinstance(p, sm.Lasso))
    return sm.Operator.too_large(m, n) if made_dense else sm.Operator.too_large(min(m, n), min(m, n))


def independent_rows(A: sm.Operator) -> tuple[Array, sm.Operator]:
    """(T, TA), where the rows of TA span those of A, and are orthonormal once the columns of A have unit length."""
    announce_svd(A.shape)
    lengths = without_zeros(A.column_norms())
    U, s, Vh = np.linalg.svd(A.toarray() / lengths, full_matrices=False)
    kept = above_noise(s, A.shape, A.roundoff)
    return (U[:, kept] / s[kept]).conj().T, sm.operator(Vh[kept] * lengths)


class NormalSystem:
    def __init__(self, A: sm.Operator) -> None:
        self.A = A if A.matrix is not None else sm.operator(A.toarray())
        self._tall = A.shape[0] > A.shape[1]

    @cached_property
    def _gram(self) -> Array:
        return dense(gram(self.A.matrix))

    def _outer(self, D: Array) -> Array:
        M = self.A.matrix
        half = M @ sp.diags_array(np.sqrt(D)) if sp.issparse(M) else M * np.sqrt(D)
        return dense(gram(half.conj().T))

    @cached_property
    def _independent(self) -> tuple[Array, "NormalSystem"] | None:
        """(T, the system of TA) with independent rows, if those of A are not clearly so and A can be factorised."""
        if not self._tall:
            H = self._outer(without_zeros(self.A.column_norms()) ** -2)
            own = H.diagonal().real.copy()
            self._cholesky(H, 0.0)
            if (np.abs(self._L.diagonal()) ** 2 > 1e-7 * own).all() or self.A.too_large(*self.A.shape):
                return None
        T, rows = independent_rows(self.A)
        reduced = NormalSystem(rows)
        reduced._independent = None
        return T, reduced

    def factor(self, D: Array, kappa: float) -> None:
        self._D, self._kappa = D, kappa
        if kappa == 0 and self._independent:
            self._independent[1].factor(D, kappa)
        elif self._tall:
            self._cholesky(self._gram.copy(), kappa / D)
        else:
            self._cholesky(self._outer(D), kappa)

    def _cholesky(self, H: Array, diagonal: Any) -> None:
        """Rounding is met by the least shift that lets the factorisation through."""
        own = without_zeros(H.diagonal().real + diagonal)
        for shift in 4 * EPS * 30.0 ** np.arange(12):
            sm.linalg.announce(len(H) ** 3 / 3)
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
        if kappa == 0 and self._independent:
            T, reduced = self._independent
            x, y = reduced.solve(T @ b, q)
            return x, T.conj().T @ y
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
