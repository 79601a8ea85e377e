"""A CVXPY problem without variables, which needs evaluating and no solver."""

import math
from functools import partial
from typing import Any

import numpy as np

from sparsemodel import cvxpy_internals as internals
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.solving.result import Result, Status, Stopped

REASON = "there is nothing to choose, and the constraints hold"


def evaluated(problem: Any, tol: float) -> Result | None:
    """None unless all is plainly well. Whatever is not goes the usual way, which finds a ray or names the fault."""
    if any(internals.value_of_leaf(parameter) is None for parameter in problem.parameters()):
        return None
    constraints = problem.constraints
    if any(internals.kind(c) not in internals.RELATIONS or np.any(c.residual != 0) for c in constraints):
        return None
    value = float(np.real(problem.objective.value))
    if math.isnan(value):
        return None
    certificate = Certificate("optimal", 0.0, 0.0, REASON, tol, value, abs(value), bound=value, attained=value)
    duals = {constraint: np.zeros(constraint.shape)[()] for constraint in constraints}
    form = partial(Conic, problem)
    return Result(Status.OPTIMAL, Stopped.CONVERGED, {}, duals, value, certificate, "none", 0, 0.0, [], problem, form)
