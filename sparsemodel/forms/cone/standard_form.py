"""A CVXPY problem as a `ConeProgram`, by CVXPY's own reductions, and the way back."""

import math
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sparsemodel import clock
from sparsemodel import cvxpy_internals as internals
from sparsemodel.arrays import ROUNDING, Array
from sparsemodel.errors import InputError
from sparsemodel.forms.cone.cones import Cones
from sparsemodel.forms.cone.evaluation import Evaluator
from sparsemodel.forms.cone.form import ConeProgram, LinearConeProgram
from sparsemodel.symbolic.validity import require_numbers

SECONDS_PER_NODE, SECONDS_PER_ENTRY = 1e-4, 4e-7  # about what compiling takes CVXPY


class StandardForm:
    """With `quadratic` false, a quadratic objective becomes a cone, and exponents become CVXPY's nearby fractions."""

    def __init__(self, evaluator: Evaluator, quadratic: bool) -> None:
        self.layout, problem = evaluator.layout, evaluator.problem
        require_numbers(problem)
        nodes = list(internals.nodes_of(problem))
        if clock.seconds_left() < math.inf:
            clock.spend(SECONDS_PER_NODE * len(nodes) + SECONDS_PER_ENTRY * internals.compiled_entries(problem))
        self.has_odd_powers = any(map(internals.is_odd_power, nodes))
        self.is_exact = quadratic or not self.has_odd_powers
        try:
            self._compiled = internals.Compilation(
                cp.Problem(cp.Minimize(evaluator.cost), problem.constraints), quadratic
            )
        except InputError:
            raise
        except (ValueError, cp.SolverError) as error:
            require_numbers(problem, allow_infinity=False)
            raise InputError(f"CVXPY cannot put the problem in conic form: {error}") from error
        data, self.offset = self._compiled.data, self._compiled.offset
        dims, b, n = data["dims"], np.array(data["b"], float), data["c"].size
        power = (*((float(a), 1 - float(a)) for a in dims.p3d), *(tuple(map(float, a)) for a in dims.pnd))
        cones = Cones(dims.zero, dims.nonneg, tuple(map(int, dims.soc)), tuple(map(int, dims.psd)), dims.exp, power)

        # Rows that say "at most infinity" turn into NaN inside some backends.
        self._kept = np.ones(b.size, bool)
        self._kept[cones.zero : cones.linear] = ~np.isposinf(b[cones.zero : cones.linear])
        A = sp.csc_array(data["A"] if self._kept.all() else sp.csr_array(data["A"])[self._kept], copy=True)
        P = sp.csc_array(data.get("P", (n, n)))
        P = sp.csc_array((P + P.T) / 2)
        for M in (A, P):
            M.eliminate_zeros()
            M.sort_indices()
        cones = replace(cones, nonneg=cones.nonneg - int((~self._kept).sum()))
        b = b[self._kept]
        if self._compiled.booleans:
            A, b, cones = _between_0_and_1(self._compiled.booleans, A, b, cones)
        kind = ConeProgram if quadratic else LinearConeProgram
        self.program = kind(P, np.array(data["c"], float), A, b, cones, self._compiled.integers, offset=self.offset)
        if not all(np.isfinite(part).all() for part in (P.data, A.data, self.program.b, data["c"], self.offset)):
            require_numbers(problem, allow_infinity=False)
            raise InputError("The problem's data overflow or divide by zero in conic form. Check their values.")
        if not self.program.integers and (sides := evaluator.sides()):
            self.program = self._without_noise(sides)

    def _without_noise(self, sides: dict[Any, Array]) -> ConeProgram:
        """The program with the sizes of the constants that made up b, and zeros for what is only their rounding."""
        p, sizes, partners = self.program, np.zeros(self.program.b.size), np.arange(self.program.b.size)
        # Multipliers that count the rows show which of them each constraint has become.
        places = self.invert(p.zeros(), 1.0 + np.arange(p.b.size))[1]
        for constraint in sides.keys() & places.keys():
            counts = np.ravel(places[constraint], order="F")
            real, imaginary = (np.abs(part).astype(int) - 1 for part in (counts.real, counts.imag))
            for rows in (real, imaginary):
                sizes[rows[rows >= 0]] = sides[constraint][rows >= 0]
            both = (real >= 0) & (imaginary >= 0)
            partners[real[both]], partners[imaginary[both]] = imaginary[both], real[both]
        A = p.A
        if (partners != np.arange(p.b.size)).any():
            A = sp.csc_array(A.multiply(abs(A) > ROUNDING * abs(A)[partners]))
            A.eliminate_zeros()
            A.sort_indices()
        return replace(p, A=A, b=np.where(np.abs(p.b) > ROUNDING * sizes, p.b, 0.0), sides=sizes)

    def invert(self, x: Array, y: Array | None = None) -> tuple[Array, dict[Any, Any]]:
        """The user's flat point and duals."""
        full = np.zeros(self._kept.size)
        if y is not None and not self.program.integers:
            full[self._kept] = y
        values, duals = self._compiled.invert(x, full)
        return self.layout.join({v: values.get(v, np.zeros(v.shape)) for v in self.layout.variables}), duals

    def lift(self, point: Array) -> Array:
        """A warm start from the user's flat point: each auxiliary variable is as tight as its rows allow."""
        p = self.program
        x, unknown = np.zeros(p.c.size), np.ones(p.c.size, bool)
        for variable in self.layout.variables:
            if (start := self._compiled.column_of(variable)) is not None:
                x[start : start + variable.size] = point[self.layout.places[variable.id]].real
                unknown[start : start + variable.size] = False
        A = p.A.tocoo()
        for _ in range(10):
            ready = unknown[A.col] & (np.bincount(A.row, unknown[A.col], p.b.size) == 1)[A.row] & ~p.box.is_lone[A.row]
            rows, columns, entries = A.row[ready], A.col[ready], A.data[ready]
            if not rows.size:
                break
            values = (p.b - p.A @ x)[rows] / entries
            # The last assignment stays: an equality, else the highest lower limit, else the lowest upper one.
            order = np.lexsort((-np.sign(entries) * values, entries < 0, rows < p.cones.zero))
            x[columns[order]], unknown[columns] = values[order], False
            x[columns] = p.box.clip(x)[columns]
        return x

    def user_sizes(self, sizes: Array) -> Array:
        """Sizes of the program's variables, as sizes of the user's. Both signs, since CVXPY clips on the way back."""
        return np.maximum(np.abs(self.invert(sizes)[0]), np.abs(self.invert(-sizes)[0]))


def _between_0_and_1(columns: list[int], A: Any, b: Array, cones: Cones) -> tuple[Any, Array, Cones]:
    """The rows with the bounds of these variables after the linear ones. CVXPY leaves those to the solver."""
    chosen, A, k = sp.eye_array(A.shape[1], format="csr")[columns], sp.csr_array(A), cones.linear
    rows = sp.vstack([A[:k], -chosen, chosen, A[k:]], format="csc")
    sides = np.insert(b, k, np.repeat([0.0, 1.0], len(columns)))
    return rows, sides, replace(cones, nonneg=cones.nonneg + 2 * len(columns))
