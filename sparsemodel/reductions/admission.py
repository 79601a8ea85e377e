"""A CVXPY problem is checked, and becomes the form that it is as written."""

import sys
from typing import Any

from sparsemodel import checks
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Reduction
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.forms.nonlinear.written import Written


def plain_reading(conic: Conic) -> Reduction:
    from sparsemodel.symbolic.validity import is_local

    return local_reading(conic) if is_local(conic.source) else Reduction(conic, duals=lambda _, pair: pair.duals)


def local_reading(conic: Conic) -> Reduction:
    """The one that is judged by its first-order conditions."""
    written = Written(conic)
    written.with_terms  # noqa: B018  (what cannot be read is refused now)
    return Reduction(written, duals=written.duals)


def as_conic(problem: Any, earlier: Conic | None, nlp: bool) -> Conic:
    stated = problem.to_cvxpy().problem if isinstance(problem, Form) else problem
    if "cvxpy" in sys.modules:
        from sparsemodel.symbolic.source import Source
        from sparsemodel.symbolic.validity import validate

        source = Source(stated, nlp=nlp) if checks.is_cvxpy_problem(stated) else stated
        if isinstance(source, Source):
            validate(source)
            return Conic.of(source, earlier)
    raise InputError(
        f"The problem must be a cvxpy.Problem or a form such as sparsemodel.Lasso(A, b, lam), "
        f"not a {type(problem).__name__}."
    )
