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
        kept = np.zeros(v.size, bool)
        kept[np.argsort(-np.abs(v), axis=None, kind="stable")[: self.k]] = True
        return v * kept.reshape(v.shape)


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
