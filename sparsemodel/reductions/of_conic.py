"""A CVXPY problem whose conic form has linear cones only, as the LP or QP in all of that form's variables.

Rows with one entry become bounds. What comes back is a point of the user's variables, with the solver's whole answer
as its witness, so it is certified on the user's own expressions.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks, clock
from sparsemodel.arrays import Array, read_only
from sparsemodel.forms.base import Reduction
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.forms.program.data import is_semidefinite
from sparsemodel.forms.program.lp import LP
from sparsemodel.forms.program.qp import QP
from sparsemodel.reductions.rule import Rule
from sparsemodel.reductions.to_cone_programs import compiled_by_cvxpy, why_not_stated


def why_no_program(conic: Conic) -> str | None:
    """Why the problem is no LP or QP. This compiles it."""
    if conic.has_integers:
        return "it has integer variables"
    if reason := why_not_stated(conic):
        return reason
    program = conic.standard_form().program
    if not program.is_polyhedral:
        return f"it needs {' and '.join(sorted(program.cones.kinds))} cones"
    if not is_semidefinite(program.P):
        return "its quadratic form is not semidefinite"
    sizes = [np.abs(part).max(initial=0.0) for part in (program.P.data, program.c, program.A.data, program.b)]
    if any(size and not 1e10 * checks.SMALLEST <= size <= checks.LARGEST / 1e10 for size in sizes):
        return "its numbers are too large or too small"
    return None


def _as_program(conic: Conic) -> Reduction:
    cone, p = compiled_by_cvxpy(conic), conic.standard_form().program
    box = p.box
    general = np.flatnonzero(~box.is_lone)
    ub, eq = general[general >= p.cones.zero], general[general < p.cones.zero]
    bounds = np.column_stack([box.lower, box.upper])
    A = sp.csr_array(p.A)
    data = (p.c, A[ub], p.b[ub], A[eq], p.b[eq], bounds)
    form = QP(p.P, *data) if p.P.nnz else LP(*data)
    if "balanced" in vars(p) or clock.seconds_left() == math.inf:  # the certificate needs these units anyway
        units = p.balanced
        form._assign(scales=(read_only(units.rows[np.append(ub, eq)]), read_only(units.columns), units.cost))

    def multipliers(hint: object) -> Array:
        y, given = np.zeros(p.b.size), form.vector_from(hint, general.size)
        if given is not None:
            y[np.concatenate([ub, eq])] = given
        return y

    def ray(x: Array | None, ray: object) -> object:
        assert cone.ray is not None
        direction = None if x is None else form.vector_from(ray, x.size)
        return cone.ray(None, multipliers(ray)) if direction is None else cone.ray(x, direction)

    return replace(cone, form=form, duals=lambda x, dual: cone.duals(x, multipliers(dual)), ray=ray)


def _is_program(conic: Conic, quadratic: bool) -> bool:
    if conic.has_integers or why_not_stated(conic) or conic.cones():
        return False
    if conic.is_compiled or not conic.source.problem.is_qp():
        return bool(conic.standard_form().program.P.nnz) == quadratic and conic.standard_form().program.is_polyhedral
    return conic.source.problem.is_lp() != quadratic


RULES = [
    Rule(Conic, LP, _as_program, applies=partial(_is_program, quadratic=False), fails=why_no_program),
    Rule(Conic, QP, _as_program, applies=partial(_is_program, quadratic=True), fails=why_no_program),
]
