"""Any convex form as a cone program: an LP or QP as it stands, and the others by way of their CVXPY statement."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import clock
from sparsemodel.arrays import Array, largest
from sparsemodel.forms.base import Form, Reduction, Statement
from sparsemodel.forms.capabilities import KnowsCones, MayLackMatrix, MayLackStatement
from sparsemodel.forms.certificate import Unchecked
from sparsemodel.forms.cone.centring import centred
from sparsemodel.forms.cone.conic import ConePair, Conic
from sparsemodel.forms.cone.form import ConeProgram, LinearConeProgram
from sparsemodel.forms.program.lp import LP
from sparsemodel.forms.program.qp import QP
from sparsemodel.operators import Operator
from sparsemodel.reductions.census import why_too_large
from sparsemodel.reductions.rule import Rule

FAR = 1e4  # the ratio of distances from which a backend loses digits that a proof needs


def stated(statement: Statement, conic: Conic | None = None) -> Reduction:
    """A form as its statement, which has the same flat point."""

    def duals(_: Any, pair: ConePair) -> Any:
        return pair if statement.witnessed else statement.dual_from(pair.duals)

    def ray(_: Any, pair: ConePair) -> Any:
        return duals(None, pair) if statement.witnessed or pair.ray is None else pair.direction

    return Reduction(conic or Conic(statement.problem), duals=duals, ray=ray)


def compiled_by_cvxpy(conic: Conic, quadratic: bool = True) -> Reduction:
    standard = conic.standard_form(quadratic)

    def duals(x: Array | None, y: Any) -> ConePair | Unchecked:
        if isinstance(y, Unchecked):
            return y if y.bound is None else y._replace(bound=y.bound + standard.program.offset)
        return ConePair.of(standard, x, y)

    def ray(x: Array | None, ray: Any) -> ConePair | Unchecked:
        return duals(None, ray) if x is None else ConePair(standard, x, 0 * standard.program.b, ray)

    return Reduction(
        standard.program,
        duals=duals,
        point=standard.point,
        start=standard.lift,
        ray=ray,
    )


def in_balanced_units(p: ConeProgram) -> Reduction:
    units = p.balanced
    return Reduction(
        units.program,
        value=lambda value: value / units.cost,
        duals=lambda _, y: y * units.rows / units.cost,
        point=lambda x: x * units.columns,
        start=lambda x: x / units.columns,
        ray=lambda x, ray: ray * (units.rows / units.cost if x is None else units.columns),
    )


def around(p: ConeProgram, x: Array) -> Reduction | None:
    """With its cones centred at x, if any is lopsided there."""
    moved = centred(p, x)
    if moved is None:
        return None
    return Reduction(
        moved.program, duals=lambda _, y: moved.back(y), ray=lambda x, ray: moved.back(ray) if x is None else ray
    )


def from_nearby(p: ConeProgram, x: Array) -> Reduction | None:
    """With its origin at x, and without the inequalities that are far from there. None if neither would change much.

    An answer that meets the dropped rows is the program's own, with multipliers of 0 for them.
    """
    K, b = p.cones, p.b - p.A @ x
    lengths = np.sqrt(np.bincount(p.A.indices, p.A.data**2, b.size))
    distances = np.divide(np.abs(b), lengths, out=np.zeros(b.size), where=lengths > 0)
    has_room = (np.arange(b.size) >= K.zero) & (np.arange(b.size) < K.linear) & (b > 0)
    ladder = np.sort(np.maximum(np.append(distances[has_room], 0), max(largest(distances[~has_room]), 1.0)))
    steps = np.flatnonzero(ladder[1:] > FAR * ladder[:-1])
    kept = ~(has_room & (distances > ladder[steps[0]])) if steps.size else np.ones(b.size, bool)
    if kept.all() and not largest(p.b) > FAR * largest(b):
        return None
    A = sp.csc_array(sp.diags_array(1.0 * kept) @ p.A)
    A.eliminate_zeros()
    A.sort_indices()
    return Reduction(
        replace(p, c=p.c + p.P @ x, A=A, b=np.where(kept, b, 1.0), sides=None),
        duals=lambda _, y: y * kept,
        point=lambda d: x + d,
        ray=lambda d, ray: ray * kept if d is None else ray,
    )


def why_not_stated(form: Form) -> str | None:
    """Why a backend cannot be given the form's statement."""
    if not form.convex:
        return "the problem is not convex"
    if isinstance(form, MayLackStatement) and (function := form._unstated()) is not None:
        return f"the function {function!r} has no to_cvxpy, so the problem has no CVXPY statement"
    shape = form.dense_shape() if isinstance(form, MayLackMatrix) else None
    return (shape and Operator.too_large(*shape)) or why_too_large(form)


def _cones(form: Form) -> frozenset[str] | None:
    return form.cones() if isinstance(form, KnowsCones) else None


def _cones_without_squares(form: Form) -> frozenset[str] | None:
    """Some power cones are second-order cones there, which only compiling tells."""
    cones = _cones(form)
    return None if cones is None or "power" in cones else cones


def _as_statement(form: Form) -> Reduction:
    clock.load("cvxpy")
    return stated(form.to_cvxpy())


STATEMENT = Rule(Form, Conic, _as_statement, why_not_stated, features=_cones)
"""It goes before a rule from `Conic` to a cone program, for a form that has no rule of its own to one."""

TO_CONE_PROGRAM = Rule(Conic, ConeProgram, compiled_by_cvxpy, why_not_stated, features=_cones)

RULES = [
    Rule(QP, ConeProgram, QP._as_cone_program),
    Rule(LP, LinearConeProgram, QP._as_cone_program),
    TO_CONE_PROGRAM,
    Rule(
        Conic,
        LinearConeProgram,
        lambda conic: compiled_by_cvxpy(conic, False),
        why_not_stated,
        features=_cones_without_squares,
    ),
]
