"""What a solver gives, taken in as a point of its form."""

import numbers
import traceback
from collections.abc import Mapping
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.errors import InputError, SparseModelError
from sparsemodel.forms.base import Form, Iterate
from sparsemodel.solving.result import Stopped


class BadIterate(SparseModelError):
    """A solver gave something that is not a point of its problem."""


class ProgramFailed(BadIterate):
    """A solver that is a program gave no answer. `kind` is "error", "crash" or "time_limit"."""

    def __init__(self, message: str, kind: str = "error", output: str = "") -> None:
        super().__init__(message)
        self.kind, self.output = kind, output


class Diverged(SparseModelError):
    """A solver's point holds NaN or infinity."""


def failure(error: BaseException) -> str:
    """A solver's error, in one line."""
    if isinstance(error, BadIterate | Diverged):
        return f"the solver failed: {error}"
    return f"the solver raised {type(error).__name__}: {shorten(error, 200)}"


def trace(error: BaseException) -> str:
    """Where a solver's error came from: its traceback, or what a program wrote."""
    if isinstance(error, ProgramFailed):
        return error.output
    return "".join(traceback.format_exception(error, limit=-20))[-8000:]


def checked_iterate(given: Any, form: Form, iterations: int) -> Iterate:
    """A private copy of what the solver gave, which may go on to overwrite its own."""
    iterate = given if isinstance(given, Iterate) else Iterate(given)
    if iterate.stopped is not None and iterate.stopped not in list(Stopped):
        raise BadIterate(f"stopped={iterate.stopped!r} is not one of {', '.join(Stopped)}")
    x = None
    if iterate.x is not None or not isinstance(given, Iterate):
        try:
            x = form.accept("its point", iterate.x)
        except InputError as error:
            raise BadIterate(str(error)) from None
        if not np.isfinite(x).all():
            raise Diverged(f"its point holds NaN or infinity at iteration {iterations + 1}")
    dual, ray = (v.copy() if isinstance(v, np.ndarray) else v for v in (iterate.dual, iterate.ray))
    steps = iterate.steps if type(iterate.steps) is int else checks.count("steps", iterate.steps)
    expects = None if iterate.expects is None else checks.nonnegative("expects", iterate.expects)
    counts = None if iterate.counts is None else _counts(iterate.counts)
    return Iterate(
        x, dual, ray, iterate.check, iterate.stopped, steps, iterate.state, iterate.complete, expects, counts
    )


def _counts(given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping) or not all(isinstance(count, numbers.Real) for count in given.values()):
        raise BadIterate(f"counts={shorten(repr(given))} is not a dict from names to numbers")
    return {str(name): float(count) for name, count in given.items()}


def looks_clean(x: Array, tol: float) -> bool:
    """Whether x has zeros, and no entries that should be. Among very many entries a few are tiny by right."""
    sizes = np.abs(x[x != 0])
    if x.size > 2000:
        return sizes.size < 0.9 * x.size
    return sizes.size < x.size and sizes.min(initial=np.inf) > 100 * tol * sizes.max(initial=0.0)
