"""Convex quadratic programs. Their certificate is that of a cone program whose cones are all linear."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks
from sparsemodel.arrays import Array, read_only
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Iterate, Reduction, Statement, derived_from
from sparsemodel.forms.certificate import Certificate, Witness, judge
from sparsemodel.forms.cone.cones import Cones
from sparsemodel.forms.cone.form import ConeProgram, LinearConeProgram
from sparsemodel.forms.program import data
from sparsemodel.forms.program.solution import ProgramSolution
from sparsemodel.operators import Operator
from sparsemodel.operators.deferred import held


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

    _DEFAULT_BOUNDS: ClassVar[tuple[float | None, float | None]] = (None, None)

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
            bounds=data.bounds(bounds, n, self._DEFAULT_BOUNDS),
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
            A_ub=held(stack([A[upper], -A[lower]])),
            b_ub=read_only(np.concatenate([self.b_ub[upper], -b_lb[lower]]) + 0.0),
            row_names=tuple(names[i] for i in stated),
            row_signs=read_only(signs if self.row_signs is None else signs * self.row_signs[stated]),
        )

    @derived_from("A_ub", "A_eq")
    def A(self) -> Operator:
        """A_ub above A_eq, as one sparse matrix."""
        blocks = [sp.csc_array(block.matrix) for block in (self.A_ub, self.A_eq) if block.shape[0]]
        return held(sp.vstack(blocks, format="csc") if len(blocks) > 1 else [*blocks, self.A_ub.matrix][0])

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
        twin._assign(P=held(-self.P.matrix), q=read_only(0.0 - self.q), constant=-self.constant, maximize=False)
        return twin

    def zeros(self) -> Array:
        return np.zeros(self.q.size)

    def objective(self, x: Array) -> float:
        return float(x @ (self.P @ x) / 2 + self.q @ x + self.constant)

    def describe(self) -> str:
        counts = [(self.q.size, "variable", "variables"), (self.b_ub.size, "inequality", "inequalities")]
        counts.append((self.b_eq.size, "equality", "equalities"))
        parts = [f"{count} {one if count == 1 else many}" for count, one, many in counts if count]
        return ", ".join([type(self).__name__, *parts, *(["maximised"] if self.maximize else [])])

    def cones(self) -> frozenset[str]:
        return frozenset()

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
        kind = ConeProgram if P.nnz else LinearConeProgram
        return kind(P, self.q, stacked, b, Cones(self.b_eq.size, b.size - self.b_eq.size))

    def _row_labels(self, rows: Array) -> list[str]:
        """What users call these rows of the cone program: a row by its name, and a bound as an inequality."""
        names = ProgramSolution(self, self.zeros(), np.zeros(self.b.size))
        row_names, labels = names.row_names, []
        for sign, side in ((">=", self.lower), ("<=", self.upper)):
            labels += [
                f"{name} {sign} {v:.15g}" for name, v in zip(names.column_names, side, strict=True) if abs(v) < np.inf
            ]
        labels = [row_names[i] for i in self._order] + labels
        return [labels[i] for i in rows]

    @staticmethod
    def vector_from(vector: Any, size: int) -> Array | None:
        """What a solver or a user gave, if it is a finite real vector of this size."""
        try:
            hint = checks.vector("dual", vector, size)
        except InputError:
            return None
        return hint if hint.dtype.kind == "f" else None

    def _to_program(self, dual: Any) -> Array | None:
        y = self.vector_from(dual, self.b.size)
        return None if y is None else np.append(y[self._order], np.zeros(self._program.b.size - self._order.size))

    def _from_program(self, full: Array | None) -> Array | None:
        if full is None:
            return None
        y = np.zeros(self.b.size)
        y[self._order] = full[: self._order.size]
        return y + 0.0

    def _as_cone_program(self) -> Reduction:
        """The rows are only put in another order, so CVXPY has nothing to compile."""
        return Reduction(
            self._program,
            duals=lambda _, y: self._from_program(y),
            dual_from=self._to_program,
            ray=lambda x, ray: self._from_program(ray) if x is None else ray,
        )

    @cached_property
    def _crossed(self) -> str | None:
        """Why the bounds leave no point, if they do not."""
        j = int(np.argmax(self.lower > self.upper))
        if self.lower[j] <= self.upper[j]:
            return None
        name = f"x[{j}]" if self.column_names is None else self.column_names[j]
        lower, upper = self.bounds[j]
        return f"the lower bound of {name}, {lower:.16g}, exceeds its upper bound, {upper:.16g}, by {lower - upper:.1e}"

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        hint = dual if isinstance(dual, Witness) else self._to_program(dual)
        verdict = self._program.certificate(x, hint, tol, careful and not self._crossed)
        if self._crossed:
            return judge(
                tol, verdict.objective, math.inf, verdict.scale, infeasibility=math.inf, dual=np.zeros(self.b.size)
            )
        return replace(verdict, dual=self._from_program(verdict.dual))

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        clean = self._program.cleaned(x, self._to_program(dual), tol)
        return None if clean is None else Iterate(clean.x, self._from_program(clean.dual))

    def suspected_ray(self, careful: bool) -> Array | None:
        return np.zeros(self.b.size) if self._crossed else None

    def ray_certificate(self, x: Array | None, ray: Any, tol: float) -> Certificate:
        if self._crossed:
            return Certificate("infeasible", 0.0, 0.0, self._crossed, tol, math.inf, dual=np.zeros(self.b.size))
        unbounded = None if x is None else self._program.ray_certificate(x, ray, tol)
        if unbounded is not None and unbounded.passed:
            return unbounded
        infeasible = self._program.ray_certificate(None, self._to_program(ray), tol)
        if unbounded is not None and not infeasible.passed:
            return unbounded
        return replace(infeasible, dual=self._from_program(infeasible.dual))
