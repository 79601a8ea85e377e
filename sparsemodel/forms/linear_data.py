"""What the forms that hold a matrix A and measurements b have in common."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import EPS, Array, largest, norm, positive, read_only
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form
from sparsemodel.operators import Operator, operator
from sparsemodel.operators.subspace import Span

WELL_CONDITIONED = 1e4


@dataclass(frozen=True, init=False, repr=False, eq=False)
class LinearData(Form):
    A: Operator
    b: Array  # complex if A is, and then so is the point

    def __init__(self, A: Any, b: Any) -> None:
        A = operator(A)
        b = checks.measurements("b", b, A.shape[0])
        self._assign(A=A, b=read_only(b.astype(np.result_type(A.dtype, b), copy=False)))

    def zeros(self) -> Array:
        return np.zeros(self.A.shape[1], self.b.dtype)

    @property
    def is_complex(self) -> bool:
        return self.b.dtype.kind == "c"

    def _features(self, present: dict[str, Any]) -> frozenset[str]:
        present = present | {"complex": self.is_complex, "matrix-free": self.A.matrix is None}
        return frozenset(feature for feature, has in present.items() if has)

    def dense_shape(self) -> tuple[int, int] | None:
        return self.A.shape if self.A.matrix is None else None

    def describe(self) -> str:
        m, n = self.A.shape
        extras = sorted(self.features - {"matrix-free", "per-entry"})
        return ", ".join([type(self).__name__, f"{m} x {n} {self.A.storage}", *self._settings(), *extras])

    def _settings(self) -> list[str]:
        return []

    @cached_property
    def correlations(self) -> Array:
        """Aᴴb."""
        return read_only(self.A.H @ self.b)

    @cached_property
    def span(self) -> Span:
        return Span(self.A, np.arange(self.A.shape[1]))

    def is_well_conditioned(self) -> bool:
        return self.span.condition() <= WELL_CONDITIONED

    def _magnitude(self, x: Array) -> float:
        """Σ ‖aⱼ‖|xⱼ|: rounding error in Ax is about EPS times this."""
        return float(self.A.column_scales @ np.abs(x))

    def _residual_error(self, x: Array) -> float:
        """The typical rounding error in b - Ax."""
        return EPS * (norm(self.b) + 2 * norm(self.A.column_scales * x))

    def _fits_exactly(self, span: Span, x: Array) -> bool:
        """Whether b is a combination of these columns, to rounding error."""
        left = span.complement(self.b) if span.direct else self.b - self.A @ _embed(span, span.fit(self.b), x)
        return norm(left) <= 1e3 * self._residual_error(x)

    def _sign_violation(self, x: Array, restored: Array) -> float:
        scales = positive(self.A.column_scales)
        return largest(scales * (x - restored)) / (max(largest(scales * x), norm(self.b)) or 1.0)

    def _symbols(self) -> tuple[Any, Any]:
        """A CVXPY variable x, and Ax."""
        import cvxpy as cp

        x = cp.Variable(self.A.shape[1], name="x", complex=self.is_complex)
        return x, self.A @ x if self.A.matrix is None else cp.Constant(self.A.matrix) @ x

    def _weights(self, weights: Any) -> Array:
        n = self.A.shape[1]
        if weights is None:
            return read_only(np.ones(n))
        return checks.nonnegative_vector("weights", weights, n, "column of A")

    def _signs(self, nonneg: Any) -> bool | Array:
        """True or False, or a mask if only some entries are constrained."""
        if not isinstance(nonneg, bool):
            mask = np.asarray(nonneg)
            if mask.shape not in ((), self.A.shape[1:]) or not (mask.dtype == bool or np.isin(mask, (0, 1)).all()):
                raise InputError(f"nonneg must be True, False, or one of them for each of {self.A.shape[1]} columns.")
            nonneg = bool(mask.all()) if mask.all() or not mask.any() else read_only(mask.astype(bool))
        if nonneg is not False and self.is_complex:
            raise InputError("nonneg needs real data: complex numbers have no sign. Stack real and imaginary parts.")
        return nonneg


def _embed(span: Span, z: Array, like: Array) -> Array:
    x = np.zeros_like(like)
    x[span.chosen] = z
    return x
