"""The best fit with few non-zeros, or the fewest non-zeros that fit. Both are NP-hard (Natarajan, 1995)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array, largest, norm, read_only
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.certificate import Certificate, false_ray
from sparsemodel.forms.l1.bpdn import BPDN
from sparsemodel.forms.l1.linear_data import LinearData
from sparsemodel.forms.recovery import certificate
from sparsemodel.forms.recovery.bounds import Bounds
from sparsemodel.forms.recovery.search import Search
from sparsemodel.operators.convert import exact_operator
from sparsemodel.operators.scaling import balancing_rows, scale_rows


@dataclass(frozen=True, init=False, repr=False, eq=False)
class SparseApproximation(LinearData):
    """min ‖Ax - b‖₂ subject to ‖x‖₀ ≤ k, or min ‖x‖₀ subject to ‖Ax - b‖₂ ≤ sigma. Give one of the two.

    If b is a matrix, each column is a signal with a column of x, and k or sigma holds for each. The objective is then
    the Frobenius norm, or the count in all. Only exact zeros count as zeros, and there is no dual point.
    `budget` limits what a proof may cost, in operations, of which a core does about 1e9 in a second.
    If sigma cannot be reached, the ray is a y with Aᴴy = 0 and Re⟨b, y⟩ > sigma‖y‖, in the shape of b.
    """

    k: int | None
    sigma: float | None
    budget: float

    convex = False

    def __init__(self, A: Any, b: Any, k: int | None = None, sigma: float | None = None, budget: float = 1e9) -> None:
        if (k is None) == (sigma is None):
            raise InputError(
                "SparseApproximation needs either k, the most non-zeros, or sigma, the largest residual, "
                f"but got {'neither' if k is None else 'both'}. For an exact fit, pass sigma=0."
            )
        A = exact_operator(A)
        b = _signals(b, A.shape[0])
        self._assign(
            A=A,
            b=read_only(b.astype(np.result_type(A.dtype, b), copy=False)),
            k=None if k is None else checks.count("k", k),
            sigma=None if sigma is None else checks.nonnegative("sigma", sigma),
            budget=checks.nonnegative("budget", budget),
        )

    def zeros(self) -> Array:
        return np.zeros((self.A.shape[1], *self.b.shape[1:]), self.b.dtype, order="F")

    @cached_property
    def features(self) -> frozenset[str]:
        return self._features({"many-signals": self.b.ndim == 2})

    def describe(self) -> str:
        return f"{super().describe()}, {self._B.shape[1]:,} signals" if self.b.ndim == 2 else super().describe()

    def _settings(self) -> list[str]:
        return [f"sigma = {self.sigma:.6g}" if self.k is None else f"k = {self.k}"]

    def objective(self, x: Array) -> float:
        return float(np.count_nonzero(x)) if self.k is None else norm(self.A @ x - self.b)

    @property
    def _B(self) -> Array:
        return self.b.reshape(self.A.shape[0], -1)

    @cached_property
    def _sizes(self) -> Array:
        return certificate.column_norms(self._B)

    @cached_property
    def _bounds(self) -> Bounds:
        return Bounds(self.A, self._B, self.budget, cumulative=self.k is None)

    @cached_property
    def row_scales(self) -> Array | None:
        """For sigma = 0, factors that bring equations in very different units to like sizes; otherwise None."""
        return balancing_rows(self.A) if self.sigma == 0 else None

    @property
    def balanced(self) -> SparseApproximation:
        """The same problem with its rows times `row_scales`."""
        return self._balanced or self

    @cached_property
    def _balanced(self) -> SparseApproximation | None:
        if self.row_scales is None:
            return None
        scaled = replace(self, A=scale_rows(self.A, self.row_scales), b=(self.row_scales * self.b.T).T)
        vars(scaled)["row_scales"] = None
        return scaled

    def can_enumerate(self, size: int) -> bool:
        """Whether the budget covers all supports of this size and, if sigma is given, the smaller ones too."""
        return self._bounds.can_search(size)

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        p = self.balanced
        at = certificate.measured(p._bounds, x.reshape(x.shape[0], -1), p._sizes)
        if self.k is None:
            return certificate.by_residual(p._bounds, at, self.sigma or 0.0, tol, careful)
        return certificate.by_sparsity(p._bounds, at, self.k, tol, careful)

    def searched(self, tol: float) -> Iterate | str:
        bounds, x = self.balanced._bounds, self.zeros()
        if self.k is not None:
            if not self.can_enumerate(self.k):
                return bounds.over_budget(self.k)
            self._fill(x, bounds.search(self.k), np.arange(self._B.shape[1]))
            return Iterate(x)
        if (ray := self.suspected_ray(careful=True)) is not None and self.ray_certificate(None, ray, tol).passed:
            return Iterate(None, ray=ray)
        left, sigma = np.flatnonzero(self.balanced._sizes > self.sigma), self.sigma or 0.0
        for size in range(1, min(self.A.shape) + 1):
            if left.size == 0:
                break
            if not self.can_enumerate(size):
                return f"the optimum has {size} non-zeros or more; {bounds.over_budget(size)}"
            search = bounds.search(size)
            self._fill(x, search, left)
            left = left[search.residual[left] > sigma + search.error[left]]
        return Iterate(x)

    def _fill(self, x: Array, search: Search, signals: Array) -> None:
        X, supports = x.reshape(x.shape[0], -1), search.supports[signals]
        X[:, signals] = 0
        X[search.columns.kept[supports], signals[:, None]] = search.z[signals] / search.columns.lengths[supports]

    @cached_property
    def _hardest(self) -> tuple[int, BPDN]:
        """The signal that is furthest from the range of A, and a convex problem with the same feasible points."""
        i = int(np.argmax(self.balanced._bounds.floor)) if self._B.shape[1] > 1 else 0
        return i, BPDN(self.A, self._B[:, i], self.sigma or 0.0)

    def suspected_ray(self, careful: bool) -> Any:
        return None if self.sigma is None else self._in_shape_of_b(self._hardest[1].suspected_ray(careful))

    def ray_certificate(self, x: Array | None, ray: Any, tol: float) -> Certificate:
        if self.sigma is None:
            return false_ray(tol, "infeasible")
        i, relaxed = self._hardest
        hint = np.reshape(ray, self._B.shape)[:, i] if np.shape(ray) == self.b.shape else None
        verdict = relaxed.ray_certificate(None, hint, tol)
        return replace(verdict, dual=self._in_shape_of_b(verdict.dual))

    def _in_shape_of_b(self, y: Array | None) -> Array | None:
        if y is None:
            return None
        Y = np.zeros_like(self._B)
        Y[:, self._hardest[0]] = y
        return Y.reshape(self.b.shape)


def _signals(b: Any, rows: int) -> Array:
    array = checks.numeric("b", b)
    if array.ndim != 2 or (array.shape[0] != rows and 1 in array.shape):
        return checks.measurements("b", array, rows)
    if array.shape[0] != rows or array.shape[1] == 0:
        remedy = "Pass b.T." if array.shape[1] == rows else "Check the shapes."
        raise InputError(f"b has shape {array.shape}, but needs {rows} rows, and a column for each signal. {remedy}")
    checks.require_finite("b", array)
    checks.require_moderate("b", largest(array))
    return array.copy(order="K")
