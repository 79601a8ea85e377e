"""Exact minimisation of a real LASSO over the support and signs of a point."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.l1 import cholesky
from sparsemodel_reference.shared.common import Array, kernel

LARGEST_SUPPORT = 4000

# Makes a singular Gram matrix give a long step along its null space, which some entry reaching zero then cuts short.
DAMPING = 1e-12

# How many multiplications of a matrix product take the time of one in a coordinate sweep.
BLAS_SPEED = 6

# The share of non-zeros from which a dense product beats a sparse one.
FULL_ENOUGH = 0.15


class SupportNewton:
    """Keeps the Gram matrix of the last support, so that only new columns cost a product."""

    def __init__(self, p: sm.Lasso, entries: tuple[Array, ...]) -> None:
        self.p, self.entries = p, entries
        self._places = np.full(p.A.shape[1], -1)
        self._known, self._gram = np.zeros(0, int), np.zeros((0, 0))

    def cost(self, support: Array) -> float:
        """In multiplications of a sweep."""
        k = support.size
        if self.p.is_complex or not 0 < k <= LARGEST_SUPPORT:
            return np.inf
        new = np.count_nonzero(self._places[support] < 0)
        depth = sm.linalg.entries(self.p.A) / self.p.A.shape[1]
        return (new * (k - new / 2) * depth + k**3 / 3) / BLAS_SPEED + 20 * k * k + 2e5

    def step(self, x: Array, r: Array, support: Array) -> None:
        """Changes x, and r = b - Ax, in place."""
        lengths, penalties, l2, nonneg = self.entries
        # Small entries go last: they are the ones to leave, and leaving from the end is cheap.
        S = support[np.argsort(-np.abs(x[support]) * lengths[support])]
        B, z = self.p.A.submatrix(S), x[S]
        if sp.issparse(B) and B.nnz > FULL_ENOUGH * math.prod(B.shape):
            B = B.toarray()
        H = self._gram_of(S, B).copy()
        H.flat[:: S.size + 1] += l2[S] + DAMPING * lengths[S] ** 2
        try:
            R = np.linalg.cholesky(H.T, upper=True)
        except np.linalg.LinAlgError:
            return
        slope = r @ B - l2[S] * z - penalties[S] * np.sign(z)
        _descend(R, slope, z, (penalties[S] > 0) | nonneg[S])
        r -= B @ (z - x[S])
        x[S] = z

    def _gram_of(self, S: Array, B: Any) -> Array:
        places = self._places[S]
        new = np.flatnonzero(places < 0)
        if 2 * new.size > S.size:
            gram = B.T @ B
            gram = gram.toarray(order="C") if sp.issparse(gram) else gram
        else:
            fresh = B[:, new].T @ B
            gram = np.empty((S.size, S.size))
            _merge(self._gram, places, fresh.toarray(order="C") if sp.issparse(fresh) else fresh, gram)
        self._places[self._known] = -1
        self._places[S] = np.arange(S.size)
        self._known, self._gram = S, gram
        return gram


@kernel
def _merge(old: Array, places: Array, fresh: Array, gram: Array) -> None:
    """Fill `gram` from the old matrix where both columns have a place in it, and from the `fresh` rows elsewhere."""
    for i in range(places.size):
        if places[i] >= 0:
            for j in range(places.size):
                gram[i, j] = old[places[i], max(places[j], 0)]
    row = 0
    for i in range(places.size):
        if places[i] < 0:
            for j in range(places.size):
                gram[i, j] = gram[j, i] = fresh[row, j]
            row += 1


@kernel
def _descend(R: Array, slope: Array, z: Array, keeps_sign: Array) -> None:
    """Newton steps for the Hessian RᵀR. Each stops where an entry reaches zero, which then leaves the support."""
    k = z.size
    left, d = np.empty(k, np.int64), np.empty(k)
    for i in range(k):
        left[i] = i
    while k > 0:
        for i in range(k):
            d[i] = slope[left[i]]
        cholesky.forward(R, k, d)
        cholesky.backward(R, k, d)
        share, blocking = 1.0, -1
        for i in range(k):
            j = left[i]
            if keeps_sign[j] and z[j] * d[i] <= 0 and abs(z[j]) < share * abs(d[i]):
                share, blocking = abs(z[j] / d[i]), i
        for i in range(k):
            j = left[i]
            moved = z[j] + share * d[i]
            z[j] = 0.0 if keeps_sign[j] and (moved * z[j] < 0 or i == blocking) else moved
            slope[j] *= 1 - share
        if blocking < 0:
            return
        cholesky.delete(R, k, blocking)
        k -= 1
        for i in range(blocking, k):
            left[i] = left[i + 1]
