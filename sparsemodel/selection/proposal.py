"""A point that is put forward for one value of lam. It counts only once it has been proven."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.forms.base import Form, Iterate
from sparsemodel.solving.budget import Budget, Settings
from sparsemodel.solving.convex import solved
from sparsemodel.solving.result import Result, Stopped, require_point

FINE = 1e-9


class Proposal(NamedTuple):
    x: Array
    dual: Any
    solver: str
    iterations: int
    seconds: float

    @classmethod
    def of(cls, result: Result) -> Proposal | None:
        """The point of a solved sum of terms, if there are multipliers to go with it."""
        if result.x is None or not isinstance(dual := result.certificate.dual, np.ndarray):
            return None
        return cls(result.x, dual, result.solver, result.iterations, result.seconds)


def solved_aside(form: Form, settings: Settings, x0: Array | None = None) -> Result:
    """A solve of the search's own, which warns nobody."""
    result = solved(form, "auto", settings, Budget(settings), x0)
    if result.stopped == Stopped.INTERRUPTED:
        raise KeyboardInterrupt
    return result


def solved_finely(form: Form, tol: float = FINE) -> Iterate:
    """The point and the dual of a problem that a form asks about itself."""
    result = require_point(solved_aside(form, Settings(tol, progress=False)))
    return Iterate(result.x, result.certificate.dual)
