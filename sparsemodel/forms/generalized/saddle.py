"""The linear system that the solvers and the certificate of a generalised LASSO share.

AᴴA·x + Wᴴv = force,        Wx - give∘v = offset,        give > 0
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import linalg
from sparsemodel.arrays import Array, norm, positive
from sparsemodel.operators import Operator

RIDGE = 1e-14  # relative to the diagonal: it keeps a singular system solvable, and refinement takes it out again
MOST_REFINEMENTS = 10
CG_STEPS = 2000

Solve = Callable[[Array, Array], tuple[Array, Array]]


class Saddle:
    """By storage, it eliminates v and factorises, factorises the whole sparse system, or iterates."""

    def __init__(self, A: Operator, W: Operator, is_complex: bool) -> None:
        self.A, self.W, self.dtype = A, W, complex if is_complex else float
        n, has_matrices = A.shape[1], A.matrix is not None and W.matrix is not None
        filled = has_matrices and (_entries(A) > n * n / 4 or _entries(W) > n * n / 4)
        self.kind = "iterative"
        if has_matrices and not is_complex and not filled and n > 100:
            self.kind = "sparse"
        elif n <= 300 or (has_matrices and not Operator.too_large(n, n)):
            self.kind = "dense"

    def factorise(self, give: Array | float) -> Solve:
        """A function from (force, offset) to (x, v)."""
        give = np.broadcast_to(give, self.W.shape[0])
        rough = {"dense": self._dense, "sparse": self._sparse, "iterative": self._iterative}[self.kind](give)
        if self.kind == "iterative":
            return rough
        scales = np.sqrt(self._curvature)

        def solve(force: Array, offset: Array) -> tuple[Array, Array]:
            (x, v), moved = rough(force, offset), np.inf
            for _ in range(MOST_REFINEMENTS):
                dx, dv = rough(force - self.A.H @ (self.A @ x) - self.W.H @ v, offset - self.W @ x + give * v)
                previous, moved = moved, norm(scales * dx)
                if not moved < previous / 2:
                    break
                x, v = x + dx, v + dv
                if moved <= 1e-7 * norm(scales * x):
                    break
            return x, v

        return solve

    @cached_property
    def _curvature(self) -> Array:
        return positive(self.A.column_scales**2)

    @cached_property
    def _gram(self) -> Array:
        A = self.A.tomatrix()
        linalg.announce(0 if sp.issparse(A) else A.size * A.shape[1] / 2)
        gram = A.conj().T @ A
        return gram.toarray() if sp.issparse(gram) else gram

    @cached_property
    def _W(self) -> Any:
        W = self.W.tomatrix()
        return W if not sp.issparse(W) and np.count_nonzero(W) > W.size / 10 else sp.csr_array(W)

    def _eliminated(self, give: Array, normal: Callable[[Array], Array]) -> Solve:
        def solve(force: Array, offset: Array) -> tuple[Array, Array]:
            x = normal(force + self.W.H @ (offset / give))
            return x, (self.W @ x - offset) / give

        return solve

    def _dense(self, give: Array) -> Solve:
        K = np.asarray(self._gram + self._W.conj().T @ (sp.diags_array(1 / give) @ self._W), self.dtype)
        unused = np.flatnonzero(K.diagonal().real <= 0)
        K[unused, unused] = RIDGE * self._curvature[unused]
        return self._eliminated(give, linalg.factorise(K, ridge=RIDGE).solve)

    @cached_property
    def _augmented(self) -> tuple[Any, Array]:
        """[ridge Aᵀ Wᵀ; A -I 0; W 0 ·] with unit columns in A and unit rows in W, and the scales that make it so."""
        columns = 1 / np.sqrt(self._curvature)
        A, W = (sp.csr_array(M.matrix) @ sp.diags_array(columns) for M in (self.A, self.W))
        rows = 1 / np.sqrt(positive(W.power(2).sum(axis=1)))
        W, (m, n) = sp.diags_array(rows) @ W, A.shape
        K = sp.block_array([[100 * RIDGE * sp.eye_array(n), A.T, W.T], [A, -sp.eye_array(m), None], [W, None, None]])
        return K.tocsc(), np.concatenate([columns, np.ones(m), rows])

    def _sparse(self, give: Array) -> Solve:
        (K, scales), (m, n) = self._augmented, self.A.shape
        corner = np.maximum(give * scales[n + m :] ** 2, RIDGE**2)
        factor = self._factor(K - sp.diags_array(np.append(np.zeros(n + m), corner), format="csc"))

        def solve(force: Array, offset: Array) -> tuple[Array, Array]:
            solution = scales * factor.solve(scales * np.concatenate([force, np.zeros(m), offset]))
            return solution[:n], solution[n + m :]

        return solve

    def _factor(self, K: Any) -> linalg.Factor:
        """LDLᵀ without pivoting fills in far less than LU with it, so it is kept whenever a trial solve holds."""
        trial = K @ np.random.default_rng(0).standard_normal(K.shape[0])
        scales = 1 / np.maximum(np.abs(K.diagonal()), 1)
        with contextlib.suppress(np.linalg.LinAlgError):  # a pivot of zero
            factor = linalg.factorise(K, "quasi-definite")
            if norm(scales * (K @ factor.solve(trial) - trial)) <= 1e-3 * norm(scales * trial):
                return factor
        return linalg.factorise(K, "indefinite")

    def _iterative(self, give: Array) -> Solve:
        from scipy.sparse.linalg import LinearOperator, cg

        A, W, n = self.A, self.W, self.A.shape[1]

        def product(x: Array) -> Array:
            linalg.announce()
            return A.H @ (A @ x) + W.H @ (W @ x / give)

        K = LinearOperator((n, n), product, dtype=self.dtype)
        rtol = 1e-10 + max(A.roundoff, W.roundoff)
        return self._eliminated(give, lambda right: cg(K, right, rtol=rtol, atol=0.0, maxiter=CG_STEPS)[0])


def _entries(M: Operator) -> int:
    return M.matrix.nnz if M.storage == "sparse" else int(np.count_nonzero(M.matrix))
