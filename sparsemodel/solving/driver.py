"""The one loop: it takes points from a solver, has them certified, and decides when to stop."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from sparsemodel import checks, clock
from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.errors import InputError, SparseModelError
from sparsemodel.forms.base import Iterate
from sparsemodel.solving.choice import Plan
from sparsemodel.solving.judged import Account, Judged, judge_iterate, nothing
from sparsemodel.solving.progress import ProgressBar
from sparsemodel.solving.result import Checkpoint, Status, Step, Stopped
from sparsemodel.solving.watch import Watch

DEFAULT_MAX_ITER = 1_000_000
NEARLY_OPTIMAL = 1e-3  # cleaning polishes a point; it must not solve the problem in the solver's name


class BadIterate(SparseModelError):
    """A solver gave something that is not a point of its problem."""


class Diverged(SparseModelError):
    """A solver's point holds NaN or infinity."""


@dataclass(frozen=True)
class Settings:
    tol: float
    max_iter: int | None = None
    time_limit: float | None = None
    x0: Array | None = None
    progress: bool | None = False
    callback: Callable[[Step], Any] | None = None
    options: dict[str, Any] = field(default_factory=dict)
    clean: bool = False
    patience: int | None = None  # iterates after which the run counts as stalled


def _looks_clean(x: Array, tol: float) -> bool:
    """Whether x has zeros and no dust. Among very many entries a few are tiny by right."""
    sizes = np.abs(x[x != 0])
    if x.size > 2000:
        return sizes.size < 0.9 * x.size
    return sizes.size < x.size and sizes.min(initial=np.inf) > 100 * tol * sizes.max(initial=0.0)


class Run:
    """One solver on one problem. `best` is the best point that it gave, and `last` the one that it ended on.

    `latest` is what it gave last, with its own dual point.
    """

    def __init__(self, plan: Plan, settings: Settings) -> None:
        self.plan, self.settings, self.form = plan, settings, plan.reading.form
        self.iterations = 0
        self.history: list[Checkpoint] = []
        self.error: BaseException | None = None
        self.at_rest = False
        self.best = self.last = nothing(settings.tol, "the solver gave no point")
        self._start: Judged | None = None
        self.latest: Iterate | None = None
        self._latest_judged = self._latest_careful = False
        self._solver_seconds = 0.0
        self._began = clock.now()
        self._bar = ProgressBar(plan.method.name, settings.tol, settings.progress)
        try:
            with np.errstate(all="ignore"):  # divergence is reported once, as a status
                self.stopped = self._run()
        finally:
            self._bar.close()
        self.seconds = clock.now() - self._began

    def _run(self) -> Stopped:
        try:
            if self._settled_at_start():
                return Stopped.CONVERGED
            stopped = self._iterate()
            self._conclude(stopped, careful=stopped != Stopped.INTERRUPTED)
        except KeyboardInterrupt:
            stopped = Stopped.INTERRUPTED
            self._conclude(stopped, careful=False)
        return Stopped.CONVERGED if stopped == Stopped.STALLED and self.best.certificate.passed else stopped

    def _spent(self) -> float:
        """The seconds that count against the time limit."""
        return clock.now() - self._began

    def _settled_at_start(self) -> bool:
        x0 = self.settings.x0
        if self.form.needs_witness and x0 is None:
            self.history.append(Checkpoint(0, 0.0, math.nan, math.inf, math.inf))
            return self._refuted(careful=False)
        for x in [self.form.zeros(), *([] if x0 is None else [x0])]:
            self._start = judge_iterate(self.form, Iterate(x), self.settings.tol, careful=False)
            if self._start.certificate.passed:
                self.best = self.last = self._start
                break
        assert self._start is not None
        if not self._start.certificate.passed and (obvious := self.form.obvious()) is not None:
            judged = judge_iterate(self.form, obvious, self.settings.tol, careful=False)
            if judged.certificate.passed:
                self.best = self.last = self._start = judged
        self._record(self._start)
        return self._start.certificate.passed or self._refuted(careful=False)

    def _refuted(self, careful: bool) -> bool:
        """Whether the data alone prove the problem infeasible, which few solvers can find out for themselves."""
        ray = self.form.suspected_ray(careful)
        if ray is not None:
            judged = judge_iterate(self.form, Iterate(None, ray=ray), self.settings.tol, careful)
            if judged.certificate.passed:
                self.best = self.last = judged
        return self.best.certificate.passed

    def _iterate(self) -> Stopped:
        settings, points = self.settings, self._points()
        watch = Watch(points)
        limit = settings.max_iter
        if limit is None:
            limit = DEFAULT_MAX_ITER
        next_check, next_careful, previous = 10, 2000, None
        self._bar.update(0, math.inf, at_once=self.plan.method.is_backend and self.form.zeros().size > 1000)
        try:
            while self.iterations < limit:
                if settings.time_limit is not None and self._spent() >= settings.time_limit:
                    return Stopped.TIME_LIMIT
                iterate = self._next(points)
                if isinstance(iterate, Stopped):
                    return iterate
                self.iterations += iterate.steps
                watch.count += 1
                if iterate.x is not None or iterate.ray is not None:
                    previous, self.latest = self.latest, iterate
                    self._latest_judged = self._latest_careful = False
                    if self._called_off(iterate):
                        return Stopped.INTERRUPTED
                if iterate.stopped is not None:
                    return Stopped(iterate.stopped)

                # The schedule counts iterations, not seconds, so that runs repeat exactly.
                due = iterate.check or iterate.ray is not None or max(self.iterations, watch.count) >= next_check
                if due and self.latest is iterate:
                    careful = self.plan.method.is_backend or watch.count >= next_careful
                    next_careful *= 4 if watch.count >= next_careful else 1
                    done = max(self.iterations, watch.count)
                    next_check = done + max(10, done // 10)
                    self._judge_latest(careful)
                    if self.plan.method.is_backend:
                        self._clean()
                    if self.best.certificate.passed:
                        return Stopped.CONVERGED
                    self.at_rest = watch.at_rest(iterate, previous)
                    if self.at_rest or watch.stuck(self.last.certificate) or self.last.certificate.at_rounding_limit:
                        return Stopped.STALLED
                    if watch.count >= (settings.patience or math.inf):
                        return Stopped.STALLED
                elif watch.count >= 2 * DEFAULT_MAX_ITER and settings.max_iter is None:
                    break
                self._bar.update(self.iterations, max(self.history[-1].gap, self.history[-1].infeasibility))
            return Stopped.ITERATION_LIMIT
        finally:
            points.close()

    def _points(self) -> Any:
        """The solver as a generator, whether it returns, yields, or does both."""
        method, settings = self.plan.method, self.settings
        spent = self._spent()
        x0, converted = settings.x0, self.plan.converted
        if x0 is not None:
            x0 = x0.copy() if converted is None else converted.forward(x0)
        offered = {
            "tol": settings.tol,
            "seed": settings.options.get("seed", 0),
            "x0": x0,
            "max_iter": settings.max_iter,
            "time_limit": None if settings.time_limit is None else settings.time_limit - spent,
        }
        answer = method.call(self.plan.given, offered, settings.options)
        if isinstance(answer, Iterator):
            answer = yield from cast(Generator[Any, None, Any], answer)
        if answer is not None:
            yield answer if not isinstance(answer, Iterate) or answer.stopped else replace(answer, stopped="converged")
        elif self.latest is None and not method.is_backend:
            raise BadIterate("the solver ended without giving a point")

    def _next(self, points: Iterator[Any]) -> Iterate | Stopped:
        try:
            return self._accepted(self._timed(points))
        except StopIteration:
            return Stopped.CONVERGED
        except InputError as error:
            if self.settings.clean:  # the caller's mistake, such as a bad option, and the caller is there to hear it
                raise
            self.error = error
        except (Exception, SystemExit) as error:
            if isinstance(error.__cause__, KeyboardInterrupt):  # how compiled code reports Ctrl-C
                return Stopped.INTERRUPTED
            self.error = error
        return Stopped.ERROR

    def _timed(self, points: Iterator[Any]) -> Any:
        before = clock.solving()
        try:
            return next(points)
        finally:
            self._solver_seconds += clock.solving() - before

    def _accepted(self, given: Any) -> Iterate:
        """A private copy of what the solver gave, which may go on to overwrite its own."""
        iterate = given if isinstance(given, Iterate) else Iterate(given)
        if iterate.stopped is not None and iterate.stopped not in list(Stopped):
            raise BadIterate(f"stopped={iterate.stopped!r} is not one of {', '.join(Stopped)}")
        x = None
        if iterate.x is not None or not isinstance(given, Iterate):
            try:
                x = self.plan.given.accept("its point", iterate.x)
            except InputError as error:
                raise BadIterate(str(error)) from None
            if not np.isfinite(x).all():
                raise Diverged(f"its point holds NaN or infinity at iteration {self.iterations + 1}")
        dual, ray = (v.copy() if isinstance(v, np.ndarray) else v for v in (iterate.dual, iterate.ray))
        steps = iterate.steps if type(iterate.steps) is int else checks.count("steps", iterate.steps)
        iterate = Iterate(x, dual, ray, iterate.check, iterate.stopped, steps)
        return iterate if self.plan.converted is None else self.plan.converted.back(iterate)

    def _called_off(self, iterate: Iterate) -> bool:
        callback = self.settings.callback
        if callback is None or iterate.x is None:
            return False
        answer = callback(Step(self.iterations, self._solver_seconds, self.plan.reading.present(iterate.x.copy())))
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _judge_latest(self, careful: bool) -> None:
        assert self.latest is not None
        self.last = judge_iterate(self.form, self.latest, self.settings.tol, careful)
        if self._latest_judged and len(self.history) > 1:
            self.history.pop()
        self._latest_judged, self._latest_careful = True, careful
        self._record(self.last)
        # A heuristic for a convex problem follows an aim of its own, so a lower objective on its way is no better.
        own_aim = self.form.convex and not self.plan.method.exact and self.last.status == Status.FEASIBLE
        if self.last.rank <= self.best.rank or own_aim:
            self.best = self.last
        if careful and self.best.status in (Status.INACCURATE, Status.FAILED):
            self._refuted(careful)

    def _record(self, judged: Judged) -> None:
        c = judged.certificate
        self.history.append(Checkpoint(self.iterations, self._solver_seconds, c.objective, c.gap, c.infeasibility))
        self._bar.update(self.iterations, max(c.gap, c.infeasibility))

    def _conclude(self, stopped: Stopped, careful: bool) -> None:
        if self.latest is None:
            if stopped in (Stopped.INTERRUPTED, Stopped.ITERATION_LIMIT, Stopped.TIME_LIMIT):
                zeros = Iterate(self.form.zeros())
                self.best = self.last = self._start or judge_iterate(self.form, zeros, self.settings.tol, False)
            elif self.error is not None:
                self.best = self.last = nothing(self.settings.tol, self.failure)
            return
        if not self._latest_judged:
            self._judge_latest(careful=careful and not self.form.convex)  # without convexity cheap proofs are rare
        if careful and not self.best.certificate.passed and not self._latest_careful:
            self._judge_latest(careful=True)
        if careful and not self.plan.method.is_backend and stopped in (Stopped.CONVERGED, Stopped.STALLED):
            self._clean()
        start = self._start
        if self.settings.x0 is not None and start is not None and start.rank < self.best.rank:
            self.best = start

    def _clean(self) -> None:
        """Replace the best point by a cleaned one, if that passes."""
        x, before, backend = self.last.x, self.last.certificate, self.plan.method.is_backend
        if not self.settings.clean or x is None or (before.passed and not backend and _looks_clean(x, before.tol)):
            return
        assert self.latest is not None
        cleaned = self.form.cleaned(x, self.latest.dual, self.settings.tol)
        if cleaned is None or not np.isfinite(cleaned.x).all():
            return
        after = judge_iterate(self.form, cleaned, self.settings.tol, careful=backend)
        moved = abs(after.certificate.objective - before.objective)
        near = moved <= NEARLY_OPTIMAL * after.certificate.scale and before.infeasibility <= NEARLY_OPTIMAL
        if after.certificate.passed and (before.passed or backend or near):
            self.best = after

    @property
    def failure(self) -> str:
        """The solver's error, in one line."""
        if isinstance(self.error, BadIterate | Diverged):
            return f"the solver failed: {self.error}"
        return f"the solver raised {type(self.error).__name__}: {shorten(self.error, 200)}"

    @property
    def account(self) -> Account:
        method = self.plan.method
        heuristic = not (method.exact and self.form.convex)
        return Account(method.name, self.stopped, self.iterations, self.seconds, self.history, self.error, heuristic)
