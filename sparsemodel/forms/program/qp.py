"""Convex quadratic programs. Their certificate is that of a cone program whose cones are all linear."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks
from sparsemodel.arrays import Array, read_only
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Iterate, Statement
from sparsemodel.forms.certificate import Certificate, judge, judge_ray
from sparsemodel.forms.cone import polish, rays, search
from sparsemodel.forms.cone.cones import Cones
from sparsemodel.forms.cone.program import ConeProgram
from sparsemodel.forms.cone.residuals import Residuals
from sparsemodel.forms.program import data
from sparsemodel.forms.program.solution import ProgramSolution
from sparsemodel.operators import Operator


@dataclass(frozen=True, init=False, repr=False, eq=False)
class QP(Form):
    """min ½xᵀPx + qᵀx + constant subject to A_ub x ≤ b_ub, A_eq x = b_eq and bounds. Variables are free by default.

    `bounds` is one (lower, upper) pair or a pair for each variable, with None for no limit. `b_lb` gives the rows of
    A_ub lower limits too: each is held as one more row, negated. A solver always gets a problem to minimise.

    The point is x. The dual y has an entry for each row of `A`, which is A_ub above A_eq; those of A_ub are never
    negative, and Px + q + Aᵀy is what the bounds hold back. A ray is a y that proves the problem infeasible or, with a
    feasible x, a direction along which the objective falls without end.
    """

    P: Operator
    q: Array
    A_ub: Operator  # without rows if there are no inequalities
    b_ub: Array
    A_eq: Operator
    b_eq: Array
    bounds: Array  # a row (lower, upper) for each variable, with infinities
    constant: float
    maximize: bool
    column_names: tuple[str, ...] | None
    row_names: tuple[str, ...] | None  # of the rows of `A`; the two sides of a range share a name
    row_signs: Array | None  # -1 for each row of `A` that is held as the negative of the row that was stated

    def __init__(
        self,
        P: Any,
        q: Any,
        A_ub: Any = None,
        b_ub: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        bounds: Any = None,
        *,
        b_lb: Any = None,
        constant: float = 0.0,
        maximize: bool = False,
        column_names: Any = None,
        row_names: Any = None,
        row_signs: Any = None,
    ) -> None:
        q = data.real_vector("q", q)
        if q.size == 0:
            raise InputError("The objective is empty. It needs an entry for each variable, and at least one variable.")
        if not isinstance(maximize, bool | np.bool_):
            raise InputError(f"maximize must be True or False, not {maximize!r}.")
        n = q.size
        (A_ub, b_ub), (A_eq, b_eq) = data.rows("ub", A_ub, b_ub, n), data.rows("eq", A_eq, b_eq, n)
        m, per = b_ub.size + b_eq.size, "row of A_ub and then of A_eq"
        if row_signs is not None:
            row_signs = data.real_vector("row_signs", row_signs, m, per)
            if (np.abs(row_signs) != 1).any():
                raise InputError("row_signs must hold 1 or -1 for each row.")
        self._assign(P=data.hessian(P, n, maximize), q=q, A_ub=A_ub, b_ub=b_ub, A_eq=A_eq, b_eq=b_eq)
        self._assign(
            bounds=data.bounds(bounds, n, (None, None)),
            constant=float(data.real_vector("constant", constant, 1, "problem")[0]),
            maximize=bool(maximize),
            column_names=data.names("column_names", column_names, n, "variable", unique=True),
            row_names=data.names("row_names", row_names, m, per),
            row_signs=row_signs,
        )
        if b_lb is not None:
            self._add_lower_sides(data.limits("b_lb", b_lb, -np.inf, b_ub.size, "row of A_ub"))

    def _add_lower_sides(self, b_lb: Array) -> None:
        """Each finite side of a row becomes a row: first the upper sides, then the lower."""
        upper, lower = np.flatnonzero(np.isfinite(self.b_ub)), np.flatnonzero(np.isfinite(b_lb))
        A, m = self.A_ub.matrix, b_lb.size + self.b_eq.size
        stack = sp.vstack if sp.issparse(A) else np.vstack
        stated = np.concatenate([upper, lower, np.arange(b_lb.size, m)])
        signs = np.repeat([1.0, -1.0, 1.0], [upper.size, lower.size, self.b_eq.size])
        names = self.row_names or [f"r{i}" for i in range(m)]
        self._assign(
            A_ub=data.held(stack([A[upper], -A[lower]])),
            b_ub=read_only(np.concatenate([self.b_ub[upper], -b_lb[lower]]) + 0.0),
            row_names=tuple(names[i] for i in stated),
            row_signs=read_only(signs if self.row_signs is None else signs * self.row_signs[stated]),
        )

    @cached_property
    def A(self) -> Operator:
        """A_ub above A_eq, as one sparse matrix."""
        blocks = [sp.csc_array(block.matrix) for block in (self.A_ub, self.A_eq) if block.shape[0]]
        return data.held(sp.vstack(blocks, format="csc") if len(blocks) > 1 else [*blocks, self.A_ub.matrix][0])

    @cached_property
    def b(self) -> Array:
        """b_ub, then b_eq."""
        return read_only(np.concatenate([self.b_ub, self.b_eq]))

    @property
    def lower(self) -> Array:
        return self.bounds[:, 0]

    @property
    def upper(self) -> Array:
        return self.bounds[:, 1]

    @cached_property
    def scales(self) -> tuple[Array, Array, float]:
        """Units that balance the data, all powers of 2: factors for the rows of `A`, the columns, and the objective."""
        units, rows = self._program.balanced, np.ones(self.b.size)
        rows[self._order] = units.rows[: self._order.size]
        return read_only(rows), read_only(units.columns), units.cost

    @cached_property
    def minimization(self) -> QP:
        """The problem itself or, if it is one to maximise, the one with the opposite objective."""
        if not self.maximize:
            return self
        twin = copy.copy(self)
        vars(twin).clear()
        twin._assign(**{field.name: getattr(self, field.name) for field in fields(self)})
        twin._assign(P=data.held(-self.P.matrix), q=read_only(0.0 - self.q), constant=-self.constant, maximize=False)
        return twin

    def zeros(self) -> Array:
        return np.zeros(self.q.size)

    def objective(self, x: Array) -> float:
        return float(x @ (self.P @ x) / 2 + self.q @ x + self.constant)

    def describe(self) -> str:
        counts = [(self.q.size, "variable", "variables"), (self.b_ub.size, "inequality", "inequalities")]
        counts.append((self.b_eq.size, "equality", "equalities"))
        parts = [f"{count} {one if count == 1 else many}" for count, one, many in counts if count]
        return ", ".join([type(self).__name__, *parts, *["maximised"] * self.maximize])

    def ranking(self) -> list[tuple[str, str]]:
        return [("ipm", "an interior-point method takes a few dozen steps, whatever the size and the conditioning")]

    def details(self, x: Array, dual: Any) -> ProgramSolution:
        return ProgramSolution(self.minimization, x, dual)

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        x, sense = cp.Variable(self.q.size, name="x"), -1 if self.maximize else 1
        total = self.q @ x + self.constant
        if (P := self.minimization._program.P).nnz:
            total += sense / 2 * cp.quad_form(x, cp.psd_wrap(P))
        limited, equal = np.flatnonzero(np.isfinite(self.b_ub)), self.b_ub.size + np.arange(self.b_eq.size)
        rows = [(limited, self.A_ub.matrix[limited] @ x <= self.b_ub[limited])] if limited.size else []
        rows += [(equal, self.A_eq.matrix @ x == self.b_eq)] if equal.size else []
        below, above = (np.flatnonzero(np.isfinite(side)) for side in (self.lower, self.upper))
        limits = [x[below] >= self.lower[below]] if below.size else []
        limits += [x[above] <= self.upper[above]] if above.size else []

        def dual_from(duals: Mapping[Any, Any]) -> Array:
            y = np.zeros(self.b.size)
            for places, constraint in rows:
                y[places] = duals[constraint]
            return y

        objective = cp.Maximize(total) if self.maximize else cp.Minimize(total)
        return Statement(cp.Problem(objective, [constraint for _, constraint in rows] + limits), x, dual_from)

    @cached_property
    def _order(self) -> Array:
        """The rows of `A` that the cone program begins with."""
        return np.concatenate([self.b_ub.size + np.arange(self.b_eq.size), np.flatnonzero(np.isfinite(self.b_ub))])

    @cached_property
    def _program(self) -> ConeProgram:
        """The problem as one to minimise, with a row for each bound, and without its constant."""
        if self.maximize:
            return self.minimization._program
        A, n, m = sp.csc_array(self.A.matrix), self.q.size, self._order.size
        place = np.full(self.b.size, -1)
        place[self._order] = np.arange(m)
        kept = (place[A.indices] >= 0) & (A.data != 0)
        below, above = (np.flatnonzero(np.isfinite(side)) for side in (self.lower, self.upper))
        b = np.concatenate([self.b[self._order], -self.lower[below], self.upper[above]])
        rows = np.concatenate([place[A.indices[kept]], np.arange(m, b.size)])
        columns = np.concatenate([np.repeat(np.arange(n), np.diff(A.indptr))[kept], below, above])
        entries = np.concatenate([A.data[kept], -np.ones(below.size), np.ones(above.size)])
        P = sp.csc_array(self.P.matrix, copy=True)
        P.eliminate_zeros()
        stacked = sp.csc_array((entries, (rows, columns)), shape=(b.size, n))
        return ConeProgram(P, self.q, stacked, b, Cones(self.b_eq.size, b.size - self.b_eq.size))

    @staticmethod
    def vector_from(vector: Any, size: int) -> Array | None:
        """What a solver or a user gave, if it is a finite real vector of this size."""
        try:
            hint = checks.vector("dual", vector, size)
        except InputError:
            return None
        return hint if hint.dtype.kind == "f" else None

    def _to_program(self, y: Array | None) -> Array:
        full = np.zeros(self._program.b.size)
        if y is not None:
            full[: self._order.size] = y[self._order]
        return full

    def _from_program(self, full: Array) -> Array:
        y = np.zeros(self.b.size)
        y[self._order] = full[: self._order.size]
        return y + 0.0

    def _errors(self, x: Array, dual: Any, tol: float) -> Residuals:
        return Residuals(self._program, x, self._to_program(self.vector_from(dual, self.b.size)), tol)

    @cached_property
    def _crossed(self) -> str | None:
        """Why the bounds leave no point, if they do not."""
        for j in np.flatnonzero(self.lower > self.upper)[:1]:
            name = f"x[{j}]" if self.column_names is None else self.column_names[j]
            return f"the lower bound of {name}, {self.lower[j]:.16g}, exceeds its upper bound, {self.upper[j]:.16g}"
        return None

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        own = self._errors(x, dual, tol)
        found = own if own.primal > tol or self._crossed else search.witness(own, dual is not None, careful)
        apart = 0.0 if found is own else abs(own.objective - found.objective) + own.worth_of_violations(found.y)
        doubt = search.doubt(found) if found.gap <= 10 * max(tol * found.scale, found.rounding) else None
        return judge(
            tol,
            own.objective,
            found.gap + apart,
            found.scale,
            infeasibility=math.inf if self._crossed else own.primal,
            rounding=0.0 if doubt or own.primal > tol else found.rounding,
            dual=self._from_program(found.pair[1]),
            doubt=doubt,
        )

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        own = self._errors(x, dual, tol)
        exact = own.gap <= 100 * own.rounding and own.sound
        found = None if exact else polish.cleanest(own, dual is not None)
        return None if found is None else Iterate(found.pair[0] + 0.0, self._from_program(found.pair[1]))

    def suspected_ray(self, careful: bool) -> Array | None:
        return np.zeros(self.b.size) if self._crossed else None

    def ray_certificate(self, x: Array | None, ray: Any, tol: float) -> Certificate:
        if self._crossed:
            return Certificate("infeasible", 0.0, 0.0, self._crossed, tol, math.inf, dual=np.zeros(self.b.size))
        direction, y = self.vector_from(ray, self.q.size), self.vector_from(ray, self.b.size)
        if x is not None and direction is not None:
            checked = rays.unbounded_ray(self._program, direction)
            if checked is not None and rays.feasible_start(self._program, x) is not None:
                return judge_ray(tol, "unbounded", checked)
        checked = None if y is None else rays.infeasibility_ray(self._program, self._to_program(y))
        if checked is not None:
            return judge_ray(tol, "infeasible", self._from_program(checked))
        return judge_ray(tol, "infeasible" if x is None else "unbounded", None)
