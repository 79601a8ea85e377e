"""The arguments that the checks share."""

from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array, largest
from sparsemodel.errors import InputError
from sparsemodel.forms.recovery.columns import UnitColumns
from sparsemodel.operators.convert import exact_operator


class GivenMatrix(UnitColumns):
    """A = U·diag(lengths), where a column of zeros stays one, with length 0."""

    def __init__(self, A: Any) -> None:
        A = exact_operator(A)
        super().__init__(A)
        self.m, self.n = A.shape
        self.zero = np.setdiff1d(np.arange(self.n), self.kept)
        if self.zero.size:
            U, lengths = np.zeros(A.shape, self.U.dtype), np.zeros(self.n)
            U[:, self.kept], lengths[self.kept] = self.U, self.lengths
            self.U, self.lengths = U, lengths

    @property
    def A(self) -> Array:
        return self.U * self.lengths

    @property
    def is_complex(self) -> bool:
        return self.U.dtype.kind == "c"

    @property
    def has_equal_lengths(self) -> bool:
        """Whether the columns are equally long."""
        return bool(np.ptp(self.lengths) <= 1e-12 * self.lengths.max())

    def order(self, s: Any) -> int:
        if (s := checks.count("s", s)) > self.n:
            raise InputError(f"s is {s}, but A has only {self.n} columns. Pass a sparsity of at most that.")
        return s

    def order_or_support(self, s: Any) -> tuple[int, Array | None]:
        """A number stands for all supports of that size; indices or a mask, for one."""
        if np.ndim(s) == 0 and not isinstance(s, set | frozenset):
            return self.order(s), None
        chosen = sorted(s) if isinstance(s, set | frozenset) else s
        support = np.unique(checks.selection("s", chosen, (self.n,)))
        return support.size, support

    def point(self, x: Any, tol: Any) -> tuple[Array, Array]:
        """x, and where it exceeds the share tol of its largest entry."""
        x = checks.vector("x", x, self.n, "column of A")
        return x, np.flatnonzero(np.abs(x) > checks.nonnegative("tol", tol) * largest(x))


def as_matrix(A: Any) -> GivenMatrix:
    return A if isinstance(A, GivenMatrix) else GivenMatrix(A)


def checked_budget(budget: Any) -> float:
    return np.inf if isinstance(budget, float) and budget == np.inf else checks.nonnegative("budget", budget)


def top_sum(sizes: Array, s: int) -> Array:
    """The sum of the s largest entries of each column."""
    return np.sort(sizes, axis=0)[len(sizes) - s :].sum(axis=0)
