"""What the forms with a weighted l1 norm and sign constraints have in common."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array, largest, norm, positive, read_only
from sparsemodel.errors import InputError
from sparsemodel.forms.l1.exactness import beyond_rounding, orthogonal_part
from sparsemodel.forms.l1.linear_data import LinearData
from sparsemodel.operators import Operator
from sparsemodel.operators.subspace import Span
from sparsemodel.symbolic.model import Model


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Weighted(LinearData):
    weights: Array
    nonneg: Any  # True, False, or a mask if only some entries are constrained

    def __init__(self, A: Any, b: Any, weights: Any, nonneg: Any) -> None:
        super().__init__(A, b)
        self._assign(weights=self._checked_weights(weights), nonneg=self._checked_signs(nonneg))

    def with_data(self, **data: Any) -> Self:
        if "A" in data and not self._is_weighted:  # it may have another number of columns
            data.setdefault("weights", None)
        return super().with_data(**data)

    def _checked_weights(self, weights: Any) -> Array:
        n = self.A.shape[1]
        if isinstance(weights, str):
            if weights != "column-norms":
                raise InputError(f"weights must be one number per column of A, or 'column-norms', not {weights!r}.")
            return self.A.column_norms()
        if weights is None:
            return read_only(np.ones(n))
        return checks.nonnegative_vector("weights", weights, n, "column of A")

    def _checked_signs(self, nonneg: Any) -> bool | Array:
        if not isinstance(nonneg, bool):
            mask = np.asarray(nonneg)
            if mask.shape not in ((), self.A.shape[1:]) or not (mask.dtype == bool or np.isin(mask, (0, 1)).all()):
                raise InputError(f"nonneg must be True, False, or one of them for each of {self.A.shape[1]} columns.")
            nonneg = bool(mask.all()) if mask.all() or not mask.any() else read_only(mask.astype(bool))
        if nonneg is not False and self.is_complex:
            raise InputError("nonneg needs real data: complex numbers have no sign. Stack real and imaginary parts.")
        return nonneg

    @cached_property
    def features(self) -> frozenset[str]:
        return self._features({})

    def _features(self, present: Mapping[str, Any]) -> frozenset[str]:
        own = {"weights": self._is_weighted, "nonneg": self.nonneg is not False}
        per_entry = isinstance(self.nonneg, np.ndarray) or present.get("per-entry")
        return super()._features({**own, **present, "per-entry": per_entry})

    @cached_property
    def _is_weighted(self) -> bool:
        return bool((self.weights != 1).any())

    @property
    def _norm_name(self) -> str:
        return "‖w∘x‖₁" if self._is_weighted else "‖x‖₁"

    def cones(self) -> frozenset[str]:
        return frozenset({"second-order"} if self.is_complex else ())

    def l1_norm(self, x: Array) -> float:
        """‖w∘x‖₁."""
        return float(self.weights @ np.abs(x))

    def pull(self, c: Array) -> Array:
        """The correlations c as the optimality conditions bound them: |c|, or c itself where x ≥ 0."""
        return np.abs(c) if self.nonneg is False else np.where(self.nonneg, c, np.abs(c))

    def _signed(self, x: Array) -> Array:
        """The nearest point that meets the sign constraints."""
        return x if self.nonneg is False else np.where(self.nonneg, np.maximum(x, 0), x)

    def _sign_violation(self, x: Array) -> float:
        if self.nonneg is False:
            return 0.0
        scales = positive(self.A.column_scales)
        return largest(scales * (x - self._signed(x))) / (max(largest(scales * x), norm(self.b)) or 1.0)

    def _sign_duals(self, model: Model, scale: float, x: Array | None, c: Array, lam: float = 1.0) -> dict[Any, Any]:
        """The multipliers of a CVXPY problem's x ≥ 0, from the correlations c of a dual point, or of a ray if no x."""
        if not model.signs:
            return {}
        slack = -c if x is None else np.where(x > 0, 0.0, lam * self.weights - c)
        return model.sign_duals(scale * np.maximum(slack, 0))

    def _l1_symbol(self, x: Any) -> Any:
        import cvxpy as cp

        return cp.norm1(cp.multiply(self.weights, x) if self._is_weighted else x)

    def _sign_constraints(self, x: Any) -> list[Any]:
        return [] if self.nonneg is False else [(x if self.nonneg is True else x[np.flatnonzero(self.nonneg)]) >= 0]


class Unpenalised:
    """The columns of M whose entries cost nothing. A dual point must not pull on them at all."""

    def __init__(self, M: Operator, free_of_cost: Array, nonneg: Any, span: Span | None = None) -> None:
        self.M, self.chosen, self._known_span = M, np.flatnonzero(free_of_cost), span
        self.signed = self.chosen[:0] if nonneg is False else np.flatnonzero(free_of_cost & nonneg)

    @cached_property
    def span(self) -> Span:
        return self._known_span or Span(self.M, self.chosen)

    @cached_property
    def _unsigned_span(self) -> Span:
        return Span(self.M, np.setdiff1d(self.chosen, self.signed)) if self.signed.size else self.span

    def projected_out(self, y: Array, c: Array, x: Array, search: bool) -> tuple[Array, Array]:
        """A new (y, c = Mᴴy). Columns with x ≥ 0 may still pull, unless `search` finds which of them to hold."""
        if not self.chosen.size:
            return y, c
        M, span, signed = self.M, self._unsigned_span, self.signed
        if search and signed.size:
            span = Span(M, np.union1d(span.chosen, signed[x[signed] > 0]))
        for _ in range(5):
            if span.chosen.size:
                y, c = orthogonal_part(span, y, once=span is not self._unsigned_span)
            pulling = signed[beyond_rounding(M, y, c[signed].real, signed) > 0]
            if not (search and pulling.size):
                break
            span = Span(M, np.union1d(span.chosen, pulling))
        return y, c
