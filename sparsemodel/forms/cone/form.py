"""The cone program: the form that the backends solve."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import EPS, ROUNDING, Array, ratio
from sparsemodel.checks import usable_hint
from sparsemodel.forms.base import Form, Iterate, Statement
from sparsemodel.forms.certificate import Certificate, Witness, false_ray, judge, lacking, refuted, unbounded, width
from sparsemodel.forms.cone import rays
from sparsemodel.forms.cone.certificate import Optimum, feasible_point, optimum_near
from sparsemodel.forms.cone.program import ConeData
from sparsemodel.forms.cone.witnesses import Primal

CONES = {
    **{kind: f"{kind} cones" for kind in ("second-order", "semidefinite", "exponential", "power", "generalised power")},
    "integer": "integer variables",
    "nonlinear integer": "integer variables together with nonlinear terms",
}
"""The features of a cone program."""

EXACT = 1e-13  # the relative gap below which cleaning has nothing to add
TOO_LARGE = "x is so large that rounding error hides whether the constraints can be met at all"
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

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        witness = dual if isinstance(dual, Witness) else Witness(x, usable_hint(dual, self.b))
        found = optimum_near(self, witness.x, witness.dual, tol, careful, witness.inside)
        own = found.given[0] if witness.x is x else Primal(found.p, x / found.units.columns)
        objective, infeasibility = own.value / found.units.cost, found.infeasibility(own)
        priced = own.charge(found.best[1].y) / found.units.cost
        verdict = held_against(found, objective, priced, infeasibility, careful)
        return replace(verdict, proves=None, reason=UNPROVABLE, attained=None) if self.integers else verdict

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        if not self.is_polyhedral:
            return None
        y = usable_hint(dual, self.b)
        found = Optimum(self, x, np.zeros(self.b.size) if y is None else y, tol)
        if is_clean(found):
            return None
        found.search(y is not None, thorough=True, anew=True)
        return Iterate(found.pair[0] + 0.0, found.pair[1]) if found.is_complete else None

    def ray_certificate(self, x: Array | None, ray: Any, tol: float) -> Certificate:
        """The `dual` of an unbounded verdict is the checked direction."""
        hint = usable_hint(ray, self.b if x is None else self.c)
        if x is None:
            found = None if hint is None else rays.contradiction(self, hint)
            return false_ray(tol, "infeasible") if found is None else refuted(tol, *found)
        direction = None if hint is None or self.integers else rays.unbounded_ray(self, hint)
        if direction is None or feasible_point(self, x) is None:
            return false_ray(tol, "unbounded", inconclusive=direction is not None and self.is_polyhedral)
        return unbounded(tol, direction)

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        K, A = self.cones, sp.csr_array(self.A)
        x = cp.Variable(self.c.size, integer=(self.integers,) if self.integers else False)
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


def is_clean(found: Optimum) -> bool:
    return found.p.is_polyhedral and found.estimate <= EXACT * found.scale


def held_against(
    found: Optimum, objective: float, priced: float, infeasibility: float, careful: bool, offset: float = 0
) -> Certificate:
    """The verdict on a point whose objective is the program's plus `offset`.

    `priced` is the sum of its violations, each times its multiplier.
    """
    lower, upper = (value + offset for value in found.bounds)
    scale, needs_inside = found.scale, found.needs_inside
    rounding = found.rounding + 2 * EPS * abs(offset)
    if found.is_complete:
        gap = max(width(objective, lower, upper), objective + priced - lower) + 2 * EPS * abs(offset)
        doubt = TOO_LARGE if needs_inside else None
    else:
        gap = found.estimate + abs(objective - offset - found.given[0].value / found.units.cost)
        doubt = lacking("point nearby" if found.primal is None else "dual point", ratio(gap, scale), found.tol)
    is_proof = found.level <= ROUNDING
    return judge(
        found.tol,
        objective,
        gap,
        scale,
        infeasibility=infeasibility,
        rounding=rounding if found.is_tight or rounding > (upper - lower) / 10 else 0.0,
        dual=found.pair[1],
        doubt=doubt,
        inconclusive=infeasibility <= found.tol and (needs_inside or (careful and not found.is_tight)),
        bounds=(lower, math.inf if needs_inside else upper) if is_proof else (-math.inf, math.inf),
        kind="bound" if is_proof else "residuals",
    )


@dataclass(frozen=True, repr=False, eq=False)
class LinearConeProgram(ConeProgram):
    """One whose P is zero, for the backends that need squares as a cone."""
