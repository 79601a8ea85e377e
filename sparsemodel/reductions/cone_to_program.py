"""A CVXPY problem whose conic form has linear cones only, as the LP or QP in all of that form's variables.

Rows with one entry become bounds. What comes back is a point of the user's variables, with the solver's whole answer
as its witness, so it is certified on the user's own expressions.
"""

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.backends.base import Answer
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.cone.conic import Conic, Witness
from sparsemodel.forms.program import data as program_data
from sparsemodel.forms.program.lp import LP
from sparsemodel.forms.program.qp import QP
from sparsemodel.operators import Operator
from sparsemodel.reductions.rule import Conversion, Converted


def conversion_for(conic: Conic) -> Conversion | str:
    """The conversion that fits, or why the problem is no LP or QP. This compiles the problem."""
    if conic.has_integers:
        return "it has integer variables"
    if (shape := conic.dense_shape()) and (reason := Operator.too_large(*shape)):
        return reason
    program = conic.standard_form().program
    if not program.is_polyhedral:
        return f"it needs {' and '.join(sorted(program.cones.kinds))} cones"
    if not program_data.is_semidefinite(program.P):
        return "its quadratic form is not semidefinite"
    sizes = [np.abs(part).max(initial=0.0) for part in (program.P.data, program.c, program.A.data, program.b)]
    if any(size and not 1e10 * checks.SMALLEST <= size <= checks.LARGEST / 1e10 for size in sizes):
        return "its numbers are too large or too small"
    return Conversion(Conic, QP if program.P.nnz else LP, _convert)


def _convert(conic: Conic) -> Converted:
    standard = conic.standard_form()
    p, box = standard.program, standard.program.box
    general = np.flatnonzero(~box.is_lone)
    ub, eq = general[general >= p.cones.zero], general[general < p.cones.zero]
    # Dividing by a row's entry can make two bounds cross that only touch.
    touching = np.isclose(box.lower, box.upper, rtol=1e-14, atol=0)
    bounds = np.column_stack([box.lower, np.where(touching, box.lower, box.upper)])
    A = sp.csr_array(p.A)
    data = (p.c, A[ub], p.b[ub], A[eq], p.b[eq], bounds)
    form = QP(p.P, *data) if p.P.nnz else LP(*data)

    def multipliers(hint: object) -> Array:
        y, given = np.zeros(p.b.size), form.vector_from(hint, general.size)
        if given is not None:
            y[np.concatenate([ub, eq])] = given
        return y

    def back(iterate: Iterate) -> Iterate:
        if iterate.x is None and iterate.ray is None:
            return iterate
        x = form.zeros() if iterate.x is None else iterate.x
        if iterate.ray is None:
            answer = Answer("solved", x, multipliers(iterate.dual), iterate.steps)
        else:
            direction = None if iterate.x is None else form.vector_from(iterate.ray, x.size)
            claim = "infeasible" if direction is None else "unbounded"
            answer = Answer(claim, x, multipliers(iterate.ray), iterate.steps, direction)
        found = Witness(standard, answer).iterate()
        return Iterate(found.x, found.dual, found.ray, iterate.check, iterate.stopped, iterate.steps)

    return Converted(form, standard.lift, back)
