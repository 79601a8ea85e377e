"""Sets that limit a count. They are not convex, and their projections keep what is largest."""

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.prox.function import Set


class Cardinality(Set):
    """At most k entries are not zero. Among equal entries, the projection keeps the first."""

    convex = False
    takes_complex = shrinks = True

    def __init__(self, k: int) -> None:
        self.k = checks.count("k", k)

    def project(self, v: Array) -> Array:
        if not 0 < self.k < v.size:
            return v.copy() if self.k else np.zeros_like(v)
        sizes = np.abs(v).ravel()
        level = np.partition(sizes, -self.k)[-self.k]
        kept = ~(sizes <= level)
        kept[np.flatnonzero(sizes == level)[: max(self.k - np.count_nonzero(kept), 0)]] = True
        return np.where(kept.reshape(v.shape), v, 0)


class Rank(Set):
    """A matrix has a rank of at most r. The projection is that of Eckart and Young (1936)."""

    convex = False
    takes_complex = True

    def __init__(self, r: int) -> None:
        self.r = checks.count("r", r)

    def _fits(self, shape: tuple[int, ...]) -> bool:
        return len(shape) == 2

    def project(self, v: Array) -> Array:
        if not np.isfinite(v).all():
            return v * np.nan
        U, s, Vh = np.linalg.svd(v, full_matrices=False)
        return U[:, : self.r] * s[: self.r] @ Vh[: self.r]
