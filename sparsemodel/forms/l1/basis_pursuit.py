"""Basis pursuit (Chen, Donoho and Saunders, 1998)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.forms.base import Reduction, Statement
from sparsemodel.forms.l1.pursuit import Pursuit
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.model import Equations, Model


@dataclass(frozen=True, init=False, repr=False, eq=False)
class BasisPursuit(Pursuit):
    """min ‖w∘x‖₁ subject to Ax = b, with x ≥ 0 if `nonneg`.

    The point is x. The dual y has one entry per row, and maximises Re⟨b, y⟩ subject to |Aᴴy| ≤ w (Aᴴy ≤ w where x ≥ 0).
    If there is no solution, the ray is a y with Aᴴy = 0 (at most 0 where x ≥ 0) and Re⟨b, y⟩ > 0.
    """

    sigma: ClassVar[float] = 0.0
    _violation = "Ax = b is broken"

    def __init__(self, A: Any, b: Any, weights: Any = None, nonneg: Any = False) -> None:
        super().__init__(A, b, weights, nonneg)

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        x, Ax = self._symbols()
        fit = Ax == self.b
        problem = cp.Problem(cp.Minimize(self._l1_symbol(x)), [fit, *self._sign_constraints(x)])
        return Statement(problem, x, lambda duals: -np.ravel(duals[fit]))

    @classmethod
    def match(cls, model: Model) -> Reduction:
        scale, weights = model.objective.as_l1_norm(model.nonneg)
        if not model.limits or any(limit.relation != "==" for limit in model.limits):
            raise Unrecognised("its constraints are not Ax = b alone")
        equations = Equations(model.limits, model.objective.layout)
        form = cls(equations.A, equations.b, weights, model.nonneg)

        def duals(x: Array | None, y: Array) -> dict[Any, Any]:
            return equations.duals(-scale * y) | form._sign_duals(model, scale, x, form.A.H @ y)

        def dual_from(given: Mapping[Any, Any]) -> Array:
            return equations.multipliers(given) / -scale

        return Reduction(form, lambda value: scale * value + model.objective.constant, duals, dual_from)
