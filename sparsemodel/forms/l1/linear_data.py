"""What the forms that hold a matrix A and measurements b have in common."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import EPS, MARGIN, Array, norm, read_only
from sparsemodel.forms.base import Form, derived_from, features_among
from sparsemodel.forms.l1.exactness import mended_solution
from sparsemodel.operators import Operator, operator
from sparsemodel.operators.subspace import Span

WELL_CONDITIONED = 1e4
SMALL_MATRIX = 4e6  # entries up to which a direct method is always within reach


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

    def _features(self, present: Mapping[str, Any]) -> frozenset[str]:
        present = {**present, "complex": self.is_complex, "matrix-free": self.A.storage == "matrix-free"}
        return features_among(present)

    def dense_shape(self) -> tuple[int, int] | None:
        return self.A._dense_shape

    def _operators(self) -> list[Operator]:
        return [self.A]

    def cones(self) -> frozenset[str]:
        return frozenset()

    def describe(self) -> str:
        m, n = self.A.shape
        extras = sorted(self.features - {"matrix-free", "per-entry", "many-signals"})
        return ", ".join([type(self).__name__, f"{m} x {n} {self.A.storage}", *self._settings(), *extras])

    def _settings(self) -> list[str]:
        return []

    @derived_from("A", "b")
    def correlations(self) -> Array:
        """Aᴴb."""
        return read_only(self.A.H @ self.b)

    @derived_from("A")
    def span(self) -> Span:
        return Span(self.A, np.arange(self.A.shape[1]))

    def is_well_conditioned(self) -> bool:
        return self.span.condition() <= WELL_CONDITIONED

    @derived_from("b")
    def _length_of_b(self) -> float:
        return norm(self.b)

    def _magnitude(self, x: Array) -> float:
        """Σ ‖aⱼ‖|xⱼ|: rounding error in Ax is about EPS times this."""
        return float(self.A.column_scales @ np.abs(x))

    def _residual_error(self, x: Array) -> float:
        """The typical rounding error in b - Ax."""
        return EPS * (self._length_of_b + 2 * norm(self.A.column_scales * x))

    def _product_error(self, x: Array) -> float:
        """What the roundoff of A adds to that error, at most. Times ‖y‖, it also bounds what it adds to ⟨Aᴴy, x⟩."""
        return self.A.roundoff * self._length_of_b + self.A._product_error(x)

    def _hidden_in_squares(self, x: Array, r: Array) -> float:
        """By how much that error can change ½‖r‖², for r = b - Ax."""
        error = self._product_error(x)
        return error * (norm(r) + error / 2) if error else 0.0

    def _subtraction_error(self, x: Array) -> float:
        """`_residual_error`, but none at x = 0, where nothing is subtracted from b."""
        return self._residual_error(x) if x.any() else 0.0

    def _fits_exactly(self, span: Span) -> bool:
        """Whether b is a combination of these columns, to rounding error."""
        z = span.solution(self.b)
        z += span.solution(self.b - self.A @ z)
        return self._is_fitted_near(z)

    def _is_fitted_near(self, z: Array) -> bool:
        is_near = norm(self.b - self.A @ z) <= 1e3 * self._residual_error(z) + 4 * self._product_error(z)
        return is_near and mended_solution(self.A, self.b, z, MARGIN) is not None

    def _symbols(self) -> tuple[Any, Any]:
        """A CVXPY variable x, and Ax."""
        import cvxpy as cp

        x = cp.Variable(self.A.shape[1], name="x", complex=self.is_complex)
        return x, self.A @ x if self.A.matrix is None else cp.Constant(self.A.matrix) @ x
