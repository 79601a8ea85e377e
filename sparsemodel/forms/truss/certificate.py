"""The certificate of a truss. A virtual displacement v with |Aᵀv| ≤ 1 on every candidate bar gives the lower bound

    fᵀv                     for min ‖x‖₁ with Ax = f
    lam·fᵀv - ¼‖lam·v‖²     for min ‖Ax - f‖² + lam‖x‖₁

In the first case the upper bound is the cost of x once further forces have balanced what it leaves of the load.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparsemodel.arrays import EPS, Array, largest, norm, ratio
from sparsemodel.checks import usable_hint
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.certificate import Certificate, judge
from sparsemodel.forms.truss.elastic import GroundStructure
from sparsemodel.forms.truss.statics import Frame, stiffness

HOPELESS = 1e-2  # a gap beyond which a dual point that a solver gave is not improved upon


class Proof:
    """A point, on the bars that it uses."""

    def __init__(self, p: GroundStructure, x: Array) -> None:
        self.p, self.used = p, np.flatnonzero(x)
        self.x, self.A = x[self.used], p.columns(self.used)
        self.frame = Frame(self.A, np.abs(self.x))
        self.r, self.cost = p.f - self.A @ self.x, float(np.abs(self.x).sum())
        self.noise = self.frame.error(self.x, p.f)
        self.objective = self.cost if p.lam is None else norm(self.r) ** 2 + p.lam * self.cost

    def certificate(self, hint: Array | None, tol: float, careful: bool) -> Certificate:
        p, objective = self.p, self.objective
        infeasibility = ratio(norm(self.r), norm(p.f) or self.noise / EPS) if p.lam is None else 0.0
        lower, rounding, best = 0.0, 0.0, np.zeros(p.f.size)
        if not 0 < objective < math.inf:
            gap = math.inf if p.f.any() else 0.0
            return judge(tol, objective, gap, 1.0, infeasibility=infeasibility, dual=best, bounds=(0.0, gap))
        careful = careful and infeasibility <= tol
        upper = self._upper(tol, careful) if infeasibility <= tol else objective
        for v in self._duals(hint, careful):
            bound, error, v = self.lower(v)
            if bound > lower:
                lower, rounding, best = bound, error, v
            if (upper or objective) - lower <= tol * objective:
                break
        hopeful = careful and upper is not None and (hint is None or upper - lower <= HOPELESS * objective)
        return judge(
            tol,
            objective,
            max(upper or objective, objective) - min(lower, objective),
            objective,
            infeasibility=infeasibility,
            rounding=rounding,
            dual=best,
            doubt=None if upper is not None else "no forces were found that balance what is left of the load",
            violation="the forces are out of balance with the load",
            inconclusive=hopeful,
            bounds=(lower, math.inf if upper is None or infeasibility > tol else upper),
        )

    def _upper(self, tol: float, careful: bool) -> float | None:
        if self.p.lam is not None:
            return self.objective + 2 * self.noise * norm(self.r)
        extra, balanced = self.p._frame.balance(self.r, self.noise)
        upper = self.cost + float(np.abs(extra).sum()) if balanced else None
        if careful and (upper is None or upper > self.cost * (1 + tol / 10)):
            # The design's own bars take up the rest at no cost, to first order.
            change = self.frame.balance(self.r, self.noise, thorough=False)[0]
            extra, balanced = self.p._frame.balance(self.r - self.A @ change, self.noise)
            if balanced:
                upper = min(upper or math.inf, float(np.abs(self.x + change).sum() + np.abs(extra).sum()))
        return upper

    def lower(self, v: Array) -> tuple[float, float, Array]:
        """The bound from the best feasible multiple of v, less rounding error; that error; and that multiple."""
        p, work = self.p, float(self.p.f @ v)
        blur = 8 * EPS * largest(v) * p._steepest
        if not 0 < work < math.inf:
            return 0.0, 0.0, v
        factor = 1 / (largest(p.pulls(v)) + blur)
        if p.lam is not None:
            factor = min(factor, 2 * work / (p.lam * norm(v) ** 2))
        error = factor * (4 * EPS * float(np.abs(p.f) @ np.abs(v)) + work * blur * factor)
        v, work = factor * v, factor * work
        if p.lam is None:
            return work - error, 2 * error, v
        return p.lam * (work - error) - norm(p.lam * v) ** 2 / 4, 2 * p.lam * error, v

    def _duals(self, hint: Array | None, careful: bool) -> Iterator[Array]:
        p = self.p
        if hint is not None:
            yield hint
        if p.lam is not None:
            yield self.r / p.lam * 2
        if careful and self.used.size:
            # The displacements of the design itself. They say nothing of the nodes that it leaves out.
            yield stiffness(self.A, np.abs(self.x), (p.lam or 0.0) / 2)(p.f)

    def cleaned(self, v: Array | None, tol: float) -> Iterate | None:
        """The point without the bars of negligible force, with the others' forces moved to carry the same load."""
        p, shares = self.p, np.abs(self.x) / (largest(self.x) or 1.0)
        slacks = 1e-6 if v is None else np.maximum(1 - np.sign(self.x) * (self.A.T @ v), 1e-12)
        # On a fine grid some true bars are as thin as those, and a trace of the load is left without them.
        nearly = None
        for caution in (1.0, 1e-3, 1e-6):
            kept = np.flatnonzero(shares > caution * slacks)
            frame, x = Frame(self.A[:, kept], np.abs(self.x[kept])), self.x[kept]
            left = p.f - frame.A @ x - (0.0 if p.lam is None else self.r)
            change, balanced = frame.balance(left, self.noise, thorough=False)
            x = x + change
            if p.lam is not None:
                penalised = norm(p.f - frame.A @ x) ** 2 + p.lam * np.abs(x).sum()
                balanced = penalised <= self.objective * (1 + tol / 1000)
            if kept.size and balanced:
                return self._placed(kept, x, v)
            if nearly is None and p.lam is None and norm(p.f - frame.A @ x) <= tol / 100 * norm(p.f):
                nearly = kept, x
        return None if nearly is None else self._placed(*nearly, v)

    def _placed(self, kept: Array, x: Array, v: Array | None) -> Iterate:
        point = self.p.zeros()
        point[self.used[kept]] = x
        return Iterate(point, v)


def usable(p: GroundStructure, v: Any) -> Array | None:
    """A hint as a vector over the free directions. It may also have a row per node."""
    at_nodes = usable_hint(v, p.nodes)
    return usable_hint(v, p.f) if at_nodes is None else at_nodes[~p.supports]
