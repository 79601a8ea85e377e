"""Linear algebra on a set of bars: their stiffness, forces that balance a load, and motions that stretch none."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import EPS, Array, largest, norm, positive
from sparsemodel.linalg import factorise
from sparsemodel.operators import operator
from sparsemodel.operators.subspace import Span

RIDGE = 1e-14  # relative to the diagonal: it keeps the stiffness of a mechanism solvable
MOST_REFINEMENTS = 20
NO_STRETCH = 64 * EPS  # of a motion's size


def stiffness(A: Any, volumes: Array, springs: float = 0.0) -> Callable[[Array], Array]:
    """A function that solves (A·diag(volumes)·Aᵀ + springs·I) u = f, for sparse columns A."""
    K = sp.csc_array((A.data * np.repeat(volumes, np.diff(A.indptr)), A.indices, A.indptr), A.shape) @ A.T
    return factorise(K + springs * sp.eye_array(K.shape[0]) if springs else K, ridge=RIDGE).solve


class Frame:
    """Bars with the columns A, each as stiff as its volume."""

    def __init__(self, A: Any, volumes: Array | None = None) -> None:
        self.A, self.lengths = A, positive(np.sqrt(A.power(2).sum(axis=0)))
        self.volumes = 1 / self.lengths**2 if volumes is None else volumes

    @cached_property
    def _solve(self) -> Callable[[Array], Array]:
        return stiffness(self.A, self.volumes)

    @cached_property
    def _span(self) -> Span | None:
        """For shapes so shallow that the stiffness matrix has lost their digits, if an SVD is affordable."""
        m, n = self.A.shape
        return Span(operator(self.A), np.arange(n)) if self.A.nnz and m * n * min(m, n) <= 1e9 else None

    def error(self, x: Array, f: Array) -> float:
        """The typical rounding error in f - Ax."""
        return EPS * (norm(f) + 2 * norm(self.lengths * x))

    def balance(self, r: Array, noise: float, thorough: bool = True) -> tuple[Array, bool]:
        """An x with Ax as near to r as can be had, and whether that is to rounding error. r is known to `noise`."""
        x, left = np.zeros(self.A.shape[1]), r
        for solve in self._ways(thorough):
            for _ in range(MOST_REFINEMENTS):
                if norm(left) <= 4 * (noise + self.error(x, r)):
                    return x, True
                moved = x + solve(left)
                if not norm(after := r - self.A @ moved) < 0.9 * norm(left):
                    break
                x, left = moved, after
        return x, False

    def _ways(self, thorough: bool) -> Iterator[Callable[[Array], Array]]:
        yield lambda r: self.volumes * (self.A.T @ self._solve(r))
        if thorough and self._span is not None:
            yield self._span.fit

    def mechanism(self, f: Array) -> Array | None:
        """A motion that stretches no bar, to rounding error, and on which f does work; None if the bars carry f."""
        x, balanced = self.balance(f, 0.0, thorough=False)
        if balanced:
            return None
        for u in self._motions(f):
            stretch, size = largest(self.A.T @ u / self.lengths), largest(u)
            # Forces x do the work Σ xᵢ·stretchᵢ, so the load must do far more than that.
            doubt = (stretch + EPS * size) * (np.abs(self.lengths * x).sum() + np.abs(f).sum())
            if stretch <= NO_STRETCH * size and f @ u > 100 * doubt:
                return u / size
        return None

    def _motions(self, f: Array) -> Iterator[Array]:
        u = self._solve(f)  # whatever nothing resists moves by far the most
        for _ in range(MOST_REFINEMENTS):
            yield (u := self.relaxed(u))
        if self._span is not None:
            yield self._span.complement(f)

    def relaxed(self, u: Array) -> Array:
        """The motion u, less the part of it that stretches the bars."""
        return u - self._solve(self.A @ (self.volumes * (self.A.T @ u)))
