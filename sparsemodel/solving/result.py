"""What a solve returns."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel import checks, clock
from sparsemodel.arrays import Array
from sparsemodel.display import Report, Table, duration, number, printable
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form
from sparsemodel.forms.capabilities import Summarises
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.noise import noise_level
from sparsemodel.solving.conflict import conflict_of

CHEAP_CONFLICT = 1.0  # seconds that printing a result may spend on its conflict
MOST_SHOWN = 12  # members of it


class Word(StrEnum):
    def __repr__(self) -> str:
        return repr(self.value)


class Status(Word):
    """What is known about the point."""

    OPTIMAL = "optimal"
    STATIONARY = "stationary"
    FEASIBLE = "feasible"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"
    INFEASIBLE_UNPROVEN = "infeasible_unproven"
    UNBOUNDED_UNPROVEN = "unbounded_unproven"

    @classmethod
    def of_point(cls, certificate: Certificate) -> Status:
        if certificate.proves:
            return cls(certificate.proves)
        return cls.FEASIBLE if certificate.infeasibility <= certificate.tol else cls.INACCURATE


class Stopped(Word):
    """Why the solver ended."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"
    ERROR = "error"


BY_ITSELF = (Stopped.CONVERGED, Stopped.STALLED)
LIMITS = (Stopped.ITERATION_LIMIT, Stopped.TIME_LIMIT, Stopped.INTERRUPTED)


@dataclass(frozen=True)
class Checkpoint:
    """One certificate on the way. `seconds` is the solver's own time, and `objective` is the form's."""

    iteration: int
    seconds: float
    objective: float
    gap: float
    infeasibility: float


@dataclass(frozen=True, eq=False)
class Step:
    """What a `callback` gets for each iterate. It may return True to stop the run."""

    iteration: int
    seconds: float
    x: Any


_REMEDIES = {
    Stopped.CONVERGED: "The solver claims convergence: hold it against the ground truth with crosscheck.",
    Stopped.ITERATION_LIMIT: "Raise max_iter, or go on from here with x0=result.x.",
    Stopped.TIME_LIMIT: "Raise time_limit, or go on from here with x0=result.x.",
    Stopped.STALLED: "Try another solver, rescale the data, or raise tol.",
    Stopped.INTERRUPTED: "Go on from here with x0=result.x.",
    Stopped.ERROR: "result.error holds the exception. Try another solver.",
}

_LOCAL_REMEDIES = {
    True: "If the point or the objective is huge, the problem may be unbounded. Otherwise try another start or solver.",
    False: "The constraints may have no solution, or none near this start. Check them, or try x0= or starts=.",
}
"""By whether the point is feasible."""


class _OnDemand:
    """A field that may be given a function in place of a form. That is called when the field is first read."""

    def __get__(self, result: Any, owner: type) -> Any:
        if result is None:
            return self
        if not isinstance(vars(result)["form"], Form):
            vars(result)["form"] = vars(result)["form"]()
        return vars(result)["form"]

    def __set__(self, result: Any, form: Form | Callable[[], Form]) -> None:
        vars(result)["form"] = form


@dataclass(frozen=True, repr=False, eq=False)
class Result(Report):
    """What `solve` returns.

    `status` says what is proven of the point `x`, `certificate` how, and `stopped` why the solver ended. If nothing is
    proven, `remedy` says what to try. What a form adds, such as a trend's `kinks`, are attributes too.
    """

    status: Status
    stopped: Stopped
    x: Any
    dual: Any
    objective: float  # of the problem as the user wrote it
    certificate: Certificate
    solver: str
    iterations: int
    seconds: float
    history: list[Checkpoint]
    problem: Any  # as it was given
    form: Any  # as it was read
    ray: Any = None  # the proof of "infeasible" or "unbounded"
    error: BaseException | None = None
    heuristic: bool = False  # no optimum was promised: the problem is not convex, or the solver is declared inexact
    details: Any = None  # what the form adds; its attributes are the result's too
    _may_be_noisy: bool = False

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name != "details" and name in dir(self.details):
            return getattr(self.details, name)
        raise AttributeError(f"This result has no attribute {name!r}.")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"form": self.form}

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(name for name in dir(self.details) if not name.startswith("_"))]

    @property
    def flat(self) -> Array:
        """x as one vector: the variables one after another, each in column-major order. NaN if there is no point."""
        if self.x is None:
            is_written = checks.is_cvxpy_problem(self.problem)  # its form may have more unknowns than it has
            size = sum(v.size for v in self.problem.variables()) if is_written else self.form.zeros().size
            return np.full(size, np.nan)
        parts = self.x.values() if isinstance(self.x, dict) else [self.x]
        return np.concatenate([np.ravel(part, order="F") for part in parts] or [np.zeros(0)])

    @property
    def support(self) -> Array:
        """The indices of the non-zeros of `flat`. Unless `support_is_exact`, what looks like noise is left out."""
        return np.zeros(0, int) if self.x is None else np.flatnonzero((self.flat != 0) & ~self._noise)

    @property
    def support_is_exact(self) -> bool:
        """False if x has tiny entries that may be zeros, and could not be made so without losing the proof."""
        return not self._noise.any()

    @cached_property
    def _noise(self) -> Array:
        if self.x is None or not self._may_be_noisy:
            return np.zeros(1, bool)
        parts = [np.ravel(part, order="F") for part in (self.x.values() if isinstance(self.x, dict) else [self.x])]
        return np.concatenate([(x != 0) & (np.abs(x) <= noise_level(x, self.certificate.tol)) for x in parts])

    def _count(self) -> str:
        if self.support_is_exact:
            return str(self.support.size)
        tiny = np.abs(self.flat[self._noise])
        return (
            f"about {self.support.size}; {tiny.size} more, of at most {tiny.max():.0e}, may be zeros but are not exact"
        )

    @cached_property
    def conflict(self) -> list[str] | None:
        """For an infeasible LP, QP or CVXPY problem: a minimal set of constraints that cannot hold together.

        It is worked out when first asked for, which takes a solve for each member.
        """
        return conflict_of(self.problem, self.ray) if self.status == Status.INFEASIBLE else None

    @cached_property
    def _cheap_conflict(self) -> list[str] | None:
        with contextlib.suppress(clock.OutOfTime, InputError), clock.within(CHEAP_CONFLICT):
            return self.conflict
        return None

    @property
    def remedy(self) -> str | None:
        """What to try next, if nothing was proven."""
        if self.certificate.passed:
            return None
        if self.certificate.claim is not None:
            return "Nothing can check this verdict. Another solver can give a second opinion."
        has_ended = self.stopped in BY_ITSELF
        if self.certificate.kind == "stationarity" and has_ended:
            return self.certificate.remedy or _LOCAL_REMEDIES[self.status == Status.FEASIBLE]
        if self.heuristic and has_ended:
            return "No optimum was promised. Another solver may find a better point: crosscheck runs them all."
        if self.certificate.remedy is not None:
            return self.certificate.remedy
        remedy = "Raise tol." if self.certificate.at_rounding_limit else _REMEDIES[self.stopped]
        low, high = self.certificate.interval or (np.nan, np.nan)
        may_be_zero = self.stopped not in LIMITS and high - low >= abs(self.certificate.objective) / 2
        return f"{remedy} If the optimum may be 0, accept its interval with atol." if may_be_zero else remedy

    def _table(self) -> Table:
        rows = [
            ("problem", self.form.describe()),
            ("objective", number(self.objective)),
            ("certificate", self.certificate.reason),
            *self.certificate._proof_rows(),
            ("solver", f"{self.solver}: {self.stopped}, {self.iterations} iterations, {duration(self.seconds)}"),
        ]
        if self.x is not None:
            rows[2:2] = self.details._rows() if isinstance(self.details, Summarises) else [("non-zeros", self._count())]
        if conflict := vars(self).get("conflict") or self._cheap_conflict:
            more = f"; and {len(conflict) - MOST_SHOWN} more" if len(conflict) > MOST_SHOWN else ""
            rows.append(("conflict", "; ".join(map(printable, conflict[:MOST_SHOWN])) + more))
        if self.remedy:
            rows.append(("remedy", self.remedy))
        return Table(f"Result: {self.status}", rows)


Result.form = _OnDemand()  # only now, or the dataclass would take it for a default


def require_point(result: Result) -> Result:
    """For a search or a fit, which cannot go on without one."""
    if result.x is None:
        raise InputError(
            f"{result.solver} found no point ({result.status}): {result.certificate.reason}. "
            "Try another solver, or a larger tol."
        ) from result.error
    return result
