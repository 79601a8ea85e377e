"""Least squares on a growing set of columns, by a QR factorisation that is updated."""

import numpy as np
from scipy.linalg import get_blas_funcs

from sparsemodel_reference.recovery.task import Task
from sparsemodel_reference.shared.common import EPS, Array, norm


class Basis:
    """The columns `support` are QR, and `r` is what they leave of b."""

    def __init__(self, task: Task) -> None:
        self.task, self.r = task, task.b.copy()
        self.support: list[int] = []
        self._Qt, self._R = np.empty((0, task.b.size), task.A.dtype), np.empty((0, 0), task.A.dtype)
        self._inside: list[complex] = []  # Qᴴb

    def add(self, j: int) -> bool:
        """Take column j, unless it depends on those taken."""
        size, q = len(self.support), self.task.A.columns([j])[:, 0]
        if size == len(self._Qt):
            more = min(max(size, 32), self.task.k + 1 - size)
            self.task.A.require_size(q.size, size + more)
            self._Qt, self._R = np.pad(self._Qt, ((0, more), (0, 0))), np.pad(self._R, (0, more))
        Qt, h = self._Qt[:size], np.zeros(size, q.dtype)
        for _ in range(2):  # Gram-Schmidt twice keeps Q orthonormal to rounding error
            overlap = (Qt @ q.conj()).conj()
            q, h = q - overlap @ Qt, h + overlap
        if (length := norm(q)) <= 16 * np.sqrt(q.size) * EPS * (1 + np.abs(self._solved(h)).sum()):
            return False
        self._Qt[size], self._R[:size, size], self._R[size, size] = q / length, h, length
        self._inside.append(np.vdot(self._Qt[size], self.r))
        self.r = self.r - self._inside[-1] * self._Qt[size]
        self.support.append(int(j))
        return True

    def _solved(self, v: Array) -> Array:
        R = self._R[: v.size, : v.size]
        return get_blas_funcs("trsv", (R, v))(R.T, v, lower=1, trans=1) if v.size else v

    def point(self) -> Array:
        x = self.task.zeros()
        x[self.support] = self._solved(np.array(self._inside, x.dtype))
        return x

    def is_done(self, x: Array) -> bool:
        return len(self.support) >= self.task.k or norm(self.r) <= self.task.enough(x)


def pruned(task: Task, x: Array) -> Array:
    """x without the entries that are only rounding error, as those of wrong columns are once the fit is exact."""
    S = np.flatnonzero(np.abs(x) > 1e-9 * np.abs(x).max())
    if S.size == np.count_nonzero(x):
        return x
    z = task.fit(S)
    return z if norm(task.b - task.A @ z) <= max(task.enough(z), norm(task.b - task.A @ x)) else x
