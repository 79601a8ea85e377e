"""A CVXPY problem as a `ConeProgram`, by CVXPY's own reductions, and the way back."""

import math
from dataclasses import replace
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from sparsemodel import clock
from sparsemodel import cvxpy_internals as internals
from sparsemodel.arrays import ROUNDING, Array
from sparsemodel.errors import InputError
from sparsemodel.forms.cone.compilation import Parametric
from sparsemodel.forms.cone.cones import Cones
from sparsemodel.forms.cone.evaluation import Evaluator
from sparsemodel.forms.cone.form import ConeProgram, LinearConeProgram
from sparsemodel.forms.cone.program import SECONDS_PER_ENTRY, SECONDS_PER_NODE
from sparsemodel.symbolic.validity import require_numbers


class StandardForm:
    """At the Parameters' present values.

    With `quadratic` false, a quadratic objective becomes a cone, and exponents become CVXPY's nearby fractions.
    """

    def __init__(self, evaluator: Evaluator, quadratic: bool) -> None:
        source, self.layout = evaluator.source, evaluator.layout
        earlier: StandardForm | None = source.kept.get((StandardForm, quadratic))
        self._changes = source.refresh()
        require_numbers(source.parameters if earlier else source.leaves)
        if earlier is None:
            self.has_odd_powers = source.has_odd_powers
            self._parametric = _compiled(evaluator, quadratic, set(self._changes))
        else:
            self.has_odd_powers, self._parametric = earlier.has_odd_powers, earlier._parametric
            if any(n > earlier._changes[p] for p, n in self._changes.items() if p not in self._parametric.varying):
                self._parametric = _compiled(evaluator, quadratic, {p for p, n in self._changes.items() if n})
        self.is_exact = quadratic or not self.has_odd_powers
        self.program = self._program(evaluator, ConeProgram if quadratic else LinearConeProgram)
        if earlier is not None:
            self.program.inherit(earlier.program)
        if source.is_reused:
            source.kept[StandardForm, quadratic] = self

    def _program(self, evaluator: Evaluator, kind: type[ConeProgram]) -> ConeProgram:
        with np.errstate(all="ignore"):
            P, c, offset, A, b = self._parametric.numbers()
        compiled, cones = self._parametric.compiled, self._parametric.cones

        # Rows that say "at most infinity" turn into NaN inside some backends.
        self._kept = np.ones(b.size, bool)
        self._kept[cones.zero : cones.linear] = ~np.isposinf(b[cones.zero : cones.linear])
        if not self._kept.all():
            A, b, cones = A[self._kept], b[self._kept], replace(cones, nonneg=cones.nonneg - int((~self._kept).sum()))
        if compiled.booleans:
            A, b, cones = _between_0_and_1(compiled.booleans, A, b, cones)
        if not all(np.isfinite(part).all() for part in (P.data, A.data, b, c, offset)):
            require_numbers(evaluator.source.leaves, allow_infinity=False)
            raise InputError("The problem's data overflow or divide by zero in conic form. Check their values.")
        program = kind(P, c, A, b, cones, compiled.integers, offset=offset)
        if program.integers:
            return program
        sides, cancelling = evaluator.sides(), evaluator.cancelling()
        return self._without_noise(program, sides, cancelling) if sides or cancelling else program

    def _without_noise(self, p: ConeProgram, sides: dict[Any, Array], cancelling: dict[Any, Array]) -> ConeProgram:
        """The program with the sizes of the constants that made up b, and zeros for what is only rounding error."""
        sizes, coefficients = np.zeros((2, p.b.size))
        partners, places = np.arange(p.b.size), self._parametric.places
        row_of_count = np.append(-1, np.where(self._kept, np.cumsum(self._kept) - 1, -1))
        for constraint in (sides.keys() | cancelling.keys()) & places.keys():
            counts = np.ravel(places[constraint], order="F")
            real, imaginary = (row_of_count[np.abs(part).astype(int)] for part in (counts.real, counts.imag))
            for rows, (by_row, given) in product((real, imaginary), [(sizes, sides), (coefficients, cancelling)]):
                if constraint in given:
                    by_row[rows[rows >= 0]] = given[constraint][rows >= 0]
            both = (real >= 0) & (imaginary >= 0)
            partners[real[both]], partners[imaginary[both]] = imaginary[both], real[both]
        A = p.A
        if cancelling or (partners != np.arange(p.b.size)).any():
            entries = abs(A)
            lengths = entries.max(axis=1).toarray().ravel()
            terms = np.maximum(lengths[partners], coefficients)
            is_noise = (lengths <= ROUNDING * terms) & (np.abs(p.b) <= ROUNDING * sizes)
            A = sp.csc_array(A.multiply(entries > ROUNDING * entries[partners]).multiply(~is_noise[:, None]))
            A.eliminate_zeros()
            A.sort_indices()
        return replace(p, A=A, b=np.where(np.abs(p.b) > ROUNDING * sizes, p.b, 0.0), sides=sizes)

    def point(self, x: Array) -> Array:
        """The user's flat point."""
        return self._parametric.point(x)

    def duals(self, y: Array) -> dict[Any, Any]:
        """Those of the user's constraints. With integer variables there are none."""
        if self.program.integers:
            return {}
        full = np.zeros(self._kept.size)
        full[self._kept] = y
        return self._parametric.duals(full)

    def by_constraint(self, sizes: Array) -> dict[Any, Any]:
        """Figures for the program's rows, as figures for the user's constraints. Empty unless those are its rows."""
        return self.duals(sizes) if self._parametric.keeps_rows else {}

    def lift(self, point: Array) -> Array:
        """A warm start from the user's flat point: each auxiliary variable is as tight as its rows allow."""
        p = self.program
        x, unknown = np.zeros(p.c.size), np.ones(p.c.size, bool)
        for variable, start in zip(self.layout.variables, self._parametric.starts, strict=True):
            if start is not None:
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
        return np.maximum(np.abs(self.point(sizes)), np.abs(self.point(-sizes)))


def _compiled(evaluator: Evaluator, quadratic: bool, varying: set[Any]) -> Parametric:
    source = evaluator.source
    if clock.seconds_left() < math.inf:
        entries = internals.compiled_entries(source.nodes, source.layout.size)
        clock.spend(SECONDS_PER_NODE * len(source.nodes) + SECONDS_PER_ENTRY * entries)
    try:
        return Parametric(source, evaluator.cost, quadratic, varying)
    except InputError:
        raise
    except (ValueError, cp.SolverError) as error:
        require_numbers(source.leaves, allow_infinity=False)
        raise InputError(f"CVXPY cannot put the problem in conic form: {error}") from error


def _between_0_and_1(columns: list[int], A: Any, b: Array, cones: Cones) -> tuple[Any, Array, Cones]:
    """The rows with the bounds of these variables after the linear ones. CVXPY leaves those to the solver."""
    chosen, A, k = sp.eye_array(A.shape[1], format="csr")[columns], sp.csr_array(A), cones.linear
    rows = sp.vstack([A[:k], -chosen, chosen, A[k:]], format="csc")
    sides = np.insert(b, k, np.repeat([0.0, 1.0], len(columns)))
    return rows, sides, replace(cones, nonneg=cones.nonneg + 2 * len(columns))
