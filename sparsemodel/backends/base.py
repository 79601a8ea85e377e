"""What makes one of CVXPY's solvers a solver of the cone program: its limits, its claims, and its second attempts."""

from __future__ import annotations

import importlib.util
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from typing import Any, NamedTuple, cast

import numpy as np
import scipy.sparse as sp

from sparsemodel import clock
from sparsemodel.arrays import Array
from sparsemodel.backends.apart import call_apart
from sparsemodel.backends.cost import step_seconds
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Iterate, Reduction
from sparsemodel.forms.certificate import Unchecked
from sparsemodel.forms.cone.form import ConeProgram
from sparsemodel.reductions.to_cone_programs import around, from_nearby, in_balanced_units

OVERRUN = 0.05  # the share of the time that is left for which one step may run
MOST_STEPS = 200  # what a backend without a time limit is taken to need
START = "start"  # in a workspace: where `auto`, and only `auto`, asks that solver to go on from
CENTRINGS = 4  # attempts with the cones centred at the last answer


class Claim(StrEnum):
    SOLVED = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    STALLED = auto()
    ITERATION_LIMIT = auto()
    TIME_LIMIT = auto()
    INTERRUPTED = auto()


LIMITS = (Claim.ITERATION_LIMIT, Claim.TIME_LIMIT, Claim.INTERRUPTED)


@dataclass(frozen=True)
class Request:
    accuracy: float
    max_iter: int | None
    seconds: float | None
    own: dict[str, Any]  # in the backend's own words
    workspace: dict[str, Any] | None = None  # what it has kept from the last solve of the same problem

    def translated(self, accuracy: tuple[str, ...], max_iter: tuple[str, ...], seconds: str | None) -> dict[str, Any]:
        words: dict[str, Any] = dict.fromkeys(accuracy, self.accuracy)
        if self.max_iter is not None:
            words |= dict.fromkeys(max_iter, min(self.max_iter, 2**31 - 1))
        if self.seconds is not None and seconds:
            words[seconds] = max(self.seconds, 1e-9)  # some take 0 to mean "no limit"
        return words | self.own


class RawAnswer(NamedTuple):
    """What one call gives. If it claims that the problem is infeasible, y is the ray; if unbounded, x is."""

    claim: Claim
    x: Array
    y: Array
    iterations: int
    bound: float | None = None  # on the optimum of a problem with integer variables

    @classmethod
    def none(cls, p: ConeProgram) -> RawAnswer:
        return cls(Claim.STALLED, np.full(p.c.size, np.nan), np.zeros(p.b.size), 0)


@dataclass(frozen=True)
class Backend:
    name: str
    call: Callable[[ConeProgram, Request], RawAnswer]
    handles: tuple[str, ...]
    tightest: float  # the accuracy that it can be asked for without running on and on
    solves: type[ConeProgram] = ConeProgram
    has_time_limit: bool = True
    module: str | None = None  # if that is not its name
    refuses: Callable[[ConeProgram], str | None] | None = None
    cost: Callable[[Form], float | None] | None = None  # without one, it is a last resort
    is_interior_point: bool = False

    def __post_init__(self) -> None:
        vars(self)["__doc__"] = self.call.__doc__

    def why_missing(self) -> str | None:
        package = self.module or self.name
        if importlib.util.find_spec(package) is not None:
            return None
        return f"it is not installed (`pip install {package}` adds it, with a C compiler where it has no wheel)"

    def __call__(
        self,
        p: ConeProgram,
        tol: float,
        max_iter: int | None = None,
        time_limit: float | None = None,
        workspace: dict[str, Any] | None = None,
        **own: Any,
    ) -> Iterator[Iterate]:
        """Answers for as long as more are wanted: to the program as it is, then tighter and better posed."""
        clock.load(self.module or self.name)
        deadline = clock.now() + (math.inf if time_limit is None else time_limit)
        first, tight = max(tol / 100, 1e-14), max(min(self.tightest, tol / 1e4), 1e-15)
        points: list[Array] = []
        for chain, accuracy in _attempts(p, tol if p.integers else first, tight, points):
            request = Request(
                accuracy, max_iter, None if time_limit is None else deadline - clock.now(), own, workspace
            )
            workspace = None  # it is for the program as it is
            iterate, claim = self._attempt(cast(ConeProgram, chain[-1].form) if chain else p, request)
            for reduction in reversed(chain):
                iterate = reduction.back(iterate)
            yield iterate
            if iterate.x is not None:
                points.append(iterate.x)
            max_iter = None if max_iter is None else max_iter - iterate.steps
            if iterate.stopped:
                return
        if claim == Claim.STALLED:
            yield Iterate(None, stopped="stalled", steps=0)

    def _in_time(self, p: ConeProgram, request: Request) -> RawAnswer:
        """A backend minds its limit, if it has one, only between steps. Where that is too seldom, it runs apart."""
        left = clock.seconds_left()
        if left == math.inf:
            return self.call(p, request)
        longest = OVERRUN * max(left, 1.0) if self.has_time_limit else left / MOST_STEPS
        if step_seconds(p, longest) <= longest:
            return self.call(p, request)
        return call_apart(self.call, p, request) or RawAnswer.none(p)._replace(claim=Claim.TIME_LIMIT)

    def _attempt(self, p: ConeProgram, request: Request) -> tuple[Iterate, Claim]:
        try:
            claim, x, y, steps, bound = self._in_time(p, request)
        except (AttributeError, TypeError, ValueError) as error:
            if not request.own:
                raise
            raise InputError(
                f"{self.name} refused the options {request.own!r} ({error}). Check them against its own manual."
            ) from error
        direction = x if claim == Claim.UNBOUNDED else None
        if direction is not None:  # it proves nothing until there is a feasible point to start from
            claim, x, y, *_ = self._in_time(p.without_objective(), request)
        if p.integers and (claim == Claim.INFEASIBLE or (direction is not None and claim == Claim.SOLVED)):
            verdict = Unchecked("infeasible" if claim == Claim.INFEASIBLE else "unbounded")
            return Iterate(None, ray=verdict, steps=steps, complete=True), claim
        if claim == Claim.INFEASIBLE:
            return Iterate(None, ray=y, steps=steps, complete=True), claim
        point = x if np.isfinite(x).all() else None
        is_own_limit = claim == Claim.ITERATION_LIMIT and steps < (request.max_iter or math.inf)
        if is_own_limit or (point is None and claim == Claim.SOLVED):
            claim = Claim.STALLED
        ray = direction if claim == Claim.SOLVED else None
        dual = Unchecked("optimal" if claim == Claim.SOLVED else None, bound) if p.integers else y
        return Iterate(point, dual, ray, stopped=claim if claim in LIMITS else None, steps=steps, complete=True), claim


def _attempts(
    p: ConeProgram, first: float, tight: float, points: list[Array]
) -> Iterator[tuple[list[Reduction], float]]:
    """The reductions and the accuracy for each attempt. `points` holds the answers so far."""
    yield [], first
    if p.integers:  # nothing is proven, so a second attempt would gain nothing
        return
    yield [in_balanced_units(p)], tight
    yield [], tight
    if (nearer := from_nearby(p, p.zeros())) is not None:
        yield [nearer], tight
    if points and points[-1].any() and (nearer := from_nearby(p, points[-1])) is not None:
        yield [nearer], tight
    for _ in range(0 if p.is_polyhedral else CENTRINGS):
        if not points or (centre := around(p, points[-1])) is None:
            return
        count = len(points)
        yield [centre, in_balanced_units(cast(ConeProgram, centre.form))], tight
        if len(points) == count:
            return


def with_a_row(p: ConeProgram) -> ConeProgram:
    """OSQP and SCS need a constraint: 0 ≤ 1 does no harm."""
    if p.b.size:
        return p
    return replace(p, A=sp.csc_array((1, p.c.size)), b=np.ones(1), sides=None, cones=replace(p.cones, nonneg=1))


def lower_sides(p: ConeProgram) -> Array:
    return np.where(np.arange(p.b.size) < p.cones.zero, p.b, -np.inf)
