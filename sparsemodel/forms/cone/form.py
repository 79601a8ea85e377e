"""The cone program: the form that the backends solve."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array
from sparsemodel.checks import usable_hint
from sparsemodel.forms.base import Form, Iterate, Statement
from sparsemodel.forms.certificate import Certificate, Witness, judge, judge_ray
from sparsemodel.forms.cone import polish, rays
from sparsemodel.forms.cone.certificate import optimum_near
from sparsemodel.forms.cone.program import ConeData
from sparsemodel.forms.cone.residuals import Residuals

CONES = {
    **{kind: f"{kind} cones" for kind in ("second-order", "semidefinite", "exponential", "power", "generalised power")},
    "integer": "integer variables",
    "nonlinear integer": "integer variables together with nonlinear terms",
}
"""The features of a cone program."""

UNPROVABLE = "optimality is never proven with integer variables"


@dataclass(frozen=True, repr=False, eq=False)
class ConeProgram(ConeData, Form):
    """The point is x, and the dual is y. A ray is a y that proves infeasibility or, with a feasible x, a direction."""

    def zeros(self) -> Array:
        return np.zeros(self.c.size)

    def objective(self, x: Array) -> float:
        return float(x @ (self.P @ x) / 2 + self.c @ x)

    @property
    def features(self) -> frozenset[str]:
        if not self.integers:
            return self.cones.kinds
        return self.cones.kinds | {"integer" if self.is_polyhedral and not self.P.nnz else "nonlinear integer"}

    def residuals(self, x: Array, dual: Any, tol: float) -> Residuals:
        y = usable_hint(dual, self.b)
        return Residuals(self, x, np.zeros(self.b.size) if y is None else y, tol)

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        own = self.residuals(x, None if isinstance(dual, Witness) else dual, tol)
        if own.primal > tol or self.integers:
            doubt = UNPROVABLE if self.integers else None
            return judge(
                tol, own.objective, own.gap, own.scale, infeasibility=own.primal, dual=own.pair[1], doubt=doubt
            )
        if isinstance(dual, Witness):
            found, doubt, inconclusive = optimum_near(
                self.residuals(dual.x, dual.dual, tol), True, careful, dual.inside
            )
        else:
            found, doubt, inconclusive = optimum_near(own, dual is not None, careful)
        apart = 0.0 if found is own else abs(own.objective - found.objective) + own.priced_violation(found.y)
        return judge(
            tol,
            own.objective,
            found.gap + apart,
            found.scale,
            infeasibility=own.primal,
            rounding=0.0 if doubt else found.rounding,
            dual=found.pair[1],
            doubt=doubt,
            inconclusive=inconclusive,
        )

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        own = self.residuals(x, dual, tol)
        exact = own.gap <= 100 * own.rounding and own.sound
        found = None if exact else polish.cleanest(own, dual is not None)
        return None if found is None else Iterate(found.pair[0] + 0.0, found.pair[1])

    def ray_certificate(self, x: Array | None, ray: Any, tol: float) -> Certificate:
        """The `dual` of an unbounded verdict is the checked direction."""
        hint = usable_hint(ray, self.b if x is None else self.c)
        if x is None:
            return judge_ray(tol, "infeasible", None if hint is None else rays.infeasibility_ray(self, hint))
        direction = None if hint is None or self.integers else rays.unbounded_ray(self, hint)
        if direction is not None and rays.feasible_start(self, x) is None:
            return judge_ray(tol, "unbounded", None, inconclusive=self.is_polyhedral)
        return judge_ray(tol, "unbounded", direction)

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        K, A = self.cones, sp.csr_array(self.A)
        x = cp.Variable(self.c.size, integer=[self.integers] if self.integers else False)
        total = self.c @ x + (cp.quad_form(x, cp.psd_wrap(self.P)) / 2 if self.P.nnz else 0)
        rows, cones = [], []
        if K.zero:
            rows.append(A[: K.zero] @ x == self.b[: K.zero])
        if K.nonneg:
            rows.append(A[K.zero : K.linear] @ x <= self.b[K.zero : K.linear])
        if not self.is_polyhedral:
            # With a slack, all the multipliers are those of an equation, in our own layout.
            slack = cp.Variable(self.b.size - K.linear)
            rows.append(A[K.linear :] @ x + slack == self.b[K.linear :])
            cones = self._holding(slack)

        def dual_from(duals: Mapping[Any, Any]) -> Array | None:
            parts: list[Any] = [duals.get(constraint) for constraint in rows]
            return None if any(part is None for part in parts) else np.hstack([self.b[:0], *parts])

        return Statement(cp.Problem(cp.Minimize(total), rows + cones), x, dual_from)

    def _holding(self, slack: Any) -> list[Any]:
        """CVXPY constraints that put the slack of the rows after the linear ones in their cones."""
        import cvxpy as cp

        K = self.cones
        places = np.arange(self.b.size) - K.linear
        constraints, sizes = [], np.array(K.soc, int)
        for size in np.unique(sizes):
            heads = (np.cumsum(sizes) - sizes)[sizes == size]
            constraints.append(cp.SOC(slack[heads], slack[heads + np.arange(1, size)[:, None]], axis=0))
        for n, rows in K.psd_rows():
            square = np.zeros((n, n), int)
            square[np.tril_indices(n)] = square.T[np.tril_indices(n)] = places[rows]
            constraints.append(cp.multiply(np.where(np.eye(n), 1, math.sqrt(0.5)), slack[square]) >> 0)
        if K.exp:
            constraints.append(cp.ExpCone(*(slack[places[K.rows("exp")][i::3]] for i in range(3))))
        start = K.rows("power").start - K.linear
        for alpha in K.power:
            u, z = slack[start : start + len(alpha)], slack[start + len(alpha)]
            is_plain = len(alpha) == 2
            constraints.append(
                cp.PowCone3D(u[0], u[1], z, alpha[0]) if is_plain else cp.PowConeND(u, z, np.array(alpha))
            )
            start += len(alpha) + 1
        return constraints


@dataclass(frozen=True, repr=False, eq=False)
class LinearConeProgram(ConeProgram):
    """One whose P is zero, for the backends that need squares as a cone."""
