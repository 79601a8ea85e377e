"""The one loop: it takes points from a solver, has them certified, and decides when to stop."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from sparsemodel import clock
from sparsemodel.backends import cost
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.capabilities import KnowsObvious, SuspectsRays, is_local
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.forms.cone.program import ConeData
from sparsemodel.forms.nonlinear.form import Nonlinear
from sparsemodel.solving import precision
from sparsemodel.solving.budget import LEAST_JUDGING, Budget, Settings
from sparsemodel.solving.choice import Plan
from sparsemodel.solving.cleaning import cleaned, with_a_value
from sparsemodel.solving.iterates import BadIterate, checked_iterate, failure
from sparsemodel.solving.judged import Account, Judge, Judged, nothing
from sparsemodel.solving.pace import Pace
from sparsemodel.solving.progress import ProgressBar
from sparsemodel.solving.result import BY_ITSELF, LIMITS, Checkpoint, Result, Status, Step, Stopped
from sparsemodel.solving.watch import Watch

DEFAULT_MAX_ITER = 1_000_000
PATIENCE = 2  # times the estimate of its rival: what a backend or a search gets, since neither can pause


class Observer:
    """What a study, a path or a cross-check adds to the loop."""

    def begins(self, run: Run) -> None:
        """Called for each solver that is tried."""

    def points(self, run: Run) -> Iterator[Any] | None:
        """Points that are on their way already. The solver is then not started, and the start is not judged."""
        return None

    def step(self, run: Run, points: Iterator[Any]) -> Iterate | Stopped:
        return run.step(points)

    def judged(self, run: Run, judged: Judged) -> None:
        """Called before it goes into the history."""

    def ends_pause(self, run: Run) -> bool:
        """Whether to stop at a point that stands still."""
        return False


class Run:
    """One solver on one problem. `best` is the best point that it gave, and `last` the one that it ended on."""

    def __init__(self, plan: Plan, settings: Settings, budget: Budget, observer: Observer) -> None:
        self.plan, self.settings, self.budget, self.observer = plan, settings, budget, observer
        self.compiled, self.reading, self.form = plan.route.compiled, plan.route.reading, plan.route.reading.form
        self.iterations, self.seconds, self.solver_seconds = 0, 0.0, 0.0
        self.history: list[Checkpoint] = []
        self.error: BaseException | None = None
        self.stopped = Stopped.ERROR
        self.watch = Watch()
        self.best = self.last = nothing(settings.tol, "the solver gave no point")
        self.given: Iterate | None = None  # the last point or ray, in the solver's own terms
        self._judge = Judge(self.compiled, self.reading, settings.tol, budget, settings.atol)
        self._start: Judged | None = None
        self._latest: Iterate | None = None  # `given` in the terms of the form, once it has been judged
        self._was_careful, self._last_step = False, 0.0
        self._source: Generator[Any, None, None] | None = None
        self._next_check, self._next_careful = 10, 2000
        self._pace, self._rival, self._began = Pace(plan.seconds), math.inf, 0.0
        self._has_own_limit = False
        self._bar = ProgressBar(plan.method.name, settings.tol, settings.progress)

    def go(self, rival: float = math.inf) -> bool:
        """Whether it has only paused, because a solver that expects to take `rival` seconds looks the quicker."""
        if self._source is None:
            self.observer.begins(self)
        self._rival, self._began = rival, clock.now() - self.seconds
        self._pace.begin_turn(self.seconds, rival)
        patience = math.inf if self.plan.is_interior_point else max(PATIENCE * rival, LEAST_JUDGING)
        self._judge = replace(self._judge, patience=patience)
        try:
            with np.errstate(all="ignore"):  # divergence is reported once, as a status
                stopped = self._to_the_end()
                self.best = with_a_value(self._judge, self.best)
        finally:
            self._bar.close()
        self.stopped, self.seconds = stopped or Stopped.STALLED, clock.now() - self._began
        return stopped is None

    def give_up(self, stopped: Stopped) -> None:
        """For a run that has paused. A point that is still on the move is not worth a search for witnesses."""
        began, self.stopped = clock.now(), stopped
        self.close()
        with np.errstate(all="ignore"):
            self._conclude_in_time(stopped, self.seconds, is_worth_care=self._has_settled())
        self.seconds += clock.now() - began

    def close(self) -> None:
        if self._source is not None:
            self._source.close()

    @property
    def forecast(self) -> float:
        """The seconds that it is expected to need from here."""
        return self._pace.forecast(self.seconds)

    @property
    def has_gained(self) -> bool:
        """Whether it has a better point than it began with, by a method that aims at the optimum."""
        if self._start is None or self.best.x is None or not self.plan.method.exact:
            return False
        return self.best.rank < self._start.rank or self.best.certificate.gap < min(self._start.certificate.gap, 0.1)

    def _to_the_end(self) -> Stopped | None:
        try:
            if self._source is None:
                supplied = self.observer.points(self)
                if supplied is None and self._settled_at_start():
                    return Stopped.CONVERGED
                self._source = self._points(supplied)
            if (stopped := self._iterate(self._source)) is None:
                return None
        except KeyboardInterrupt:
            stopped = Stopped.INTERRUPTED
        except clock.OutOfTime:
            stopped = Stopped.TIME_LIMIT
        self.close()
        try:
            self._conclude_in_time(stopped, clock.now() - self._began)
        except KeyboardInterrupt:
            self._conclude_in_time(stopped := Stopped.INTERRUPTED, 0.0)
        return Stopped.CONVERGED if stopped == Stopped.STALLED and self.best.certificate.passed else stopped

    def _conclude_in_time(self, stopped: Stopped, seconds: float, is_worth_care: bool = True) -> None:
        """The last point of a run that was cut short may take as long to judge as the run did."""
        is_cut_short = stopped in LIMITS and not self.settings.times_solver_alone
        with suppress(clock.OutOfTime), clock.within(max(seconds, LEAST_JUDGING) if is_cut_short else math.inf):
            self._conclude(stopped, careful=stopped != Stopped.INTERRUPTED and is_worth_care)

    def _settled_at_start(self) -> bool:
        form, x0 = self.form, self.settings.x0
        if isinstance(form, Conic) and x0 is None:  # no point of it is proven without a solver's dual
            self.history.append(Checkpoint(0, 0.0, math.nan, math.inf, math.inf))
            return self._refuted(careful=False)
        if is_local(form):  # a start may well be stationary, as a maximum is, and a solver must get to leave it
            self._start = self._judge(Iterate(form.zeros() if x0 is None else x0), careful=False)
            self._record(self._start)
            return False
        # Zero comes first, since it is the cleaner answer, unless x0 comes with a proof.
        starts = [Iterate(form.zeros())] if x0 is None else [Iterate(form.zeros()), Iterate(x0)]
        for iterate in starts if self.settings.dual0 is None else [Iterate(x0, self.settings.dual0)]:
            if (start := self._judge(iterate, careful=False)).certificate.passed:
                break
        is_open = not start.certificate.passed
        if is_open and isinstance(form, KnowsObvious) and (obvious := clock.if_in_time(form.obvious)):
            judged = self._judge(obvious, careful=False)
            start = judged if judged.certificate.passed else start
        self._record(start)
        self._start = start
        if start.certificate.passed:
            self.best = self.last = start
        return start.certificate.passed or self._refuted(careful=False)

    def _refuted(self, careful: bool) -> bool:
        """Whether the data alone prove the problem infeasible, which few solvers can find out for themselves."""
        ray = clock.if_in_time(self.form.suspected_ray, careful) if isinstance(self.form, SuspectsRays) else None
        if ray is not None and (judged := self._judge(Iterate(None, ray=ray), careful)).certificate.passed:
            self.best = self.last = judged
        return self.best.certificate.passed

    def _iterate(self, points: Generator[Any, None, None]) -> Stopped | None:
        settings, watch, budget = self.settings, self.watch, self.budget
        limit = DEFAULT_MAX_ITER if budget.iterations_left is None else self.iterations + budget.iterations_left
        previous = None
        # A solver that minds the time itself will not come back before it is done.
        self._bar.update(0, math.inf, "time_limit" in self.plan.method.parameters and self.form.zeros().size > 1000)
        while self.iterations < limit:
            # The next step is taken to be as long as the last.
            if budget.seconds_left == 0 or self._last_step > budget.seconds_for_judging:
                return Stopped.TIME_LIMIT
            iterate = self.observer.step(self, points)
            if isinstance(iterate, Stopped):
                return iterate
            self.iterations += iterate.steps
            budget.iterations += iterate.steps
            watch.count += 1
            if iterate.x is not None or iterate.ray is not None:
                previous, self.given, self._latest = self.given, iterate, None
                if settings.callback is not None and self._called_off(iterate):
                    return Stopped.INTERRUPTED
            if iterate.stopped is not None:
                is_own_limit = iterate.stopped == Stopped.TIME_LIMIT and self._has_own_limit
                return Stopped.STALLED if is_own_limit else Stopped(iterate.stopped)

            # The schedule counts iterations, not seconds, so that runs repeat exactly.
            done = max(self.iterations, watch.count)
            due = iterate.check or iterate.complete or iterate.ray is not None or done >= self._next_check
            if due and self.given is iterate:
                self._check(iterate, done)
                if self.best.certificate.passed:
                    return Stopped.CONVERGED
                if self._has_stalled(iterate, previous):
                    return Stopped.STALLED
            elif watch.count >= 2 * DEFAULT_MAX_ITER and settings.max_iter is None:
                break
            self._bar.update(self.iterations)
            if self._rival < math.inf and self.iterations < limit and self._is_outdone(iterate):
                return Stopped.CONVERGED if self.best.certificate.passed else None
        return Stopped.ITERATION_LIMIT

    def _check(self, iterate: Iterate, done: int) -> None:
        is_moving = self.last.status == Status.FEASIBLE and not self._has_settled()
        is_due_care = self.watch.count >= self._next_careful and not is_moving
        self._judge_latest(careful=iterate.complete or is_due_care)
        self._next_check = done + max(10, done // 10)
        self._next_careful = 4 * self.watch.count if is_due_care else self._next_careful
        if iterate.complete:
            self._clean(is_complete=True)

    def _is_outdone(self, iterate: Iterate) -> bool:
        seconds = clock.now() - self._began
        if iterate.expects is not None:
            self._pace.promise(seconds, iterate.expects)
        if self.watch.count == 1:  # the first step may have had imports to wait for
            self._pace.begin_turn(seconds, self._rival)
        # The further attempts of a backend are what proves a hard problem, and each is like a solver of its own.
        if iterate.complete or not self._pace.is_outdone(seconds, self._rival):
            return False
        if self.given is not None and self._latest is None:
            self._judge_latest(careful=False)
            return self.best.certificate.passed or self._pace.is_outdone(seconds, self._rival)
        return True

    def _has_settled(self) -> bool:
        """Whether the last two checks agree. While the objective still moves, no witness would prove the point."""
        c, earlier = self.last.certificate, self.history[-2:-1]
        return not earlier or not abs(earlier[0].objective - c.objective) > c.tol * c.scale

    def _has_stalled(self, iterate: Iterate, previous: Iterate | None) -> bool:
        watch, certificate = self.watch, self.last.certificate
        watch.look(iterate, previous)
        is_over = certificate.remedy if iterate.complete else certificate._is_final  # another attempt may round less
        if watch.at_rest or watch.stuck(certificate) or is_over:
            return True
        return watch.paused and self.observer.ends_pause(self)

    def _points(self, supplied: Iterator[Any] | None) -> Generator[Any, None, None]:
        """The solver as a generator, whether it returns, yields, or does both."""
        if supplied is None and self.plan.is_interior_point and self._rival < math.inf:
            with clock.preparing():
                seconds = cost.after_compiling(cast(ConeData, self.plan.route.given), max(self._rival, LEAST_JUDGING))
            if seconds is not None:
                yield Iterate(None, steps=0, expects=seconds)
        answer = self._started() if supplied is None else supplied
        if isinstance(answer, Iterator):
            answer = yield from cast(Generator[Any, None, Any], answer)
        if answer is not None:
            claims_convergence = isinstance(answer, Iterate) and not answer.stopped
            yield replace(answer, stopped=Stopped.CONVERGED) if claims_convergence else answer
        elif self.given is None:
            raise BadIterate("the solver ended without giving a point")

    def iterates(self) -> Generator[Iterate, None, None]:
        """The solver's points within the limits, unjudged, in place of `go`. `stopped` then says why they ended."""
        with closing(self._points(None)) as points:
            while isinstance(iterate := self.observer.step(self, points), Iterate):
                self.budget.iterations += max(iterate.steps, 1)
                self.given = iterate
                yield iterate
                if iterate.stopped or self.budget.iterations_left == 0:
                    self.stopped = Stopped(iterate.stopped or Stopped.ITERATION_LIMIT)
                    return
                if self.budget.seconds_left == 0:
                    self.stopped = Stopped.TIME_LIMIT
                    return
        self.stopped = iterate

    def _time_limit(self) -> float | None:
        """A backend does not come back between its steps. If those may be very many, it is told beforehand."""
        left, own = self.budget.seconds_left, self._judge.patience
        self._has_own_limit = self.plan.method.is_backend and own < (math.inf if left is None else left)
        return own if self._has_own_limit else left

    def _started(self) -> Any:
        method, route, settings = self.plan.method, self.plan.route, self.settings
        with clock.preparing():
            form = route.given
            x0 = route.start(settings.x0) if settings.x0 is not None and "x0" in method.parameters else None
            x0 = form.start.copy() if x0 is None and isinstance(form, Nonlinear) else x0
        offered = {
            "tol": precision.least_tol(self.form, settings.tol),
            "x0": x0,
            "max_iter": self.budget.iterations_left,
            "time_limit": self._time_limit(),
        }
        return method.call(form, offered | settings.offered_to(method.name), settings.options)

    def step(self, points: Iterator[Any]) -> Iterate | Stopped:
        """The solver's next iterate, or why there is none."""
        try:
            return checked_iterate(self._timed(points), self.plan.route.given, self.iterations)
        except StopIteration:
            return Stopped.CONVERGED
        except clock.OutOfTime:
            return Stopped.TIME_LIMIT
        except InputError as error:
            if self.settings.raises_input_errors:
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
            if self.settings.time_limit is None:
                return next(points)
            with clock.within(self.budget.seconds_for_step):
                return next(points)
        finally:
            seconds = clock.solving() - before
            self._last_step = seconds if self.given is not None else 0.0  # the first includes setting up
            self.solver_seconds += seconds
            self.budget.solver_seconds += seconds

    def _called_off(self, iterate: Iterate) -> bool:
        if iterate.x is None or self.settings.callback is None:
            return False
        x = self.compiled.present(self.plan.route.back(iterate).x.copy())
        answer = self.settings.callback(Step(self.iterations, self.solver_seconds, x))
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _judge_latest(self, careful: bool) -> None:
        assert self.given is not None
        latest = self._latest or self.plan.route.back(self.given)
        self.last = self._judge(latest, careful)
        if self._latest is not None and len(self.history) > 1:
            self.history.pop()
        self._latest, self._was_careful = latest, careful
        self._record(self.last)
        # A heuristic for a convex problem follows an aim of its own, so a lower objective on its way is no better.
        own_aim = self.form.convex and not self.plan.method.exact and self.last.status == Status.FEASIBLE
        if self.last.rank <= self.best.rank or own_aim:
            self.best = self.last
        if careful and self.best.status in (Status.INACCURATE, Status.FAILED):
            self._refuted(careful)

    def _record(self, judged: Judged) -> None:
        self.observer.judged(self, judged)
        c = judged.certificate
        self.history.append(Checkpoint(self.iterations, self.solver_seconds, c.objective, c.gap, c.infeasibility))
        self._bar.update(self.iterations, max(c.gap, c.infeasibility))
        if self._rival < math.inf:
            self._pace.note(clock.now() - self._began, max(c.gap, c.infeasibility) / c.tol)

    def _conclude(self, stopped: Stopped, careful: bool) -> None:
        if self.given is None:
            if stopped in LIMITS:
                self.best = self.last = self._start or self._judge(Iterate(self.form.zeros()), careful=False)
            elif self.error is not None:
                self.best = self.last = nothing(self.settings.tol, failure(self.error))
            return
        if self._latest is None:
            self._judge_latest(careful=careful and not self.form.convex)  # without convexity cheap proofs are rare
        if careful and not self.best.certificate.passed and not self._was_careful:
            self._judge_latest(careful=True)
        if careful and not self.given.complete and stopped in BY_ITSELF:
            self._clean(is_complete=False)
        if self.settings.x0 is not None and self._start is not None and self._start.rank < self.best.rank:
            self.best = self._start

    def _clean(self, is_complete: bool) -> None:
        if self.settings.clean and self._latest is not None:
            self.best = cleaned(self.plan, self._judge, self._latest, self.last, self.best, is_complete)

    def standing(self) -> tuple[int, float]:
        """Lower is better. Readings differ in constants and units, so feasible points meet on the user's terms."""
        (kind, size), best = self.best.rank, self.best
        return kind, self.compiled.sense * self.compiled.objective(best.x, best.certificate) if kind in (1, 2) else size

    @property
    def account(self) -> Account:
        method = self.plan.method
        heuristic = not (method.exact and self.form.convex)
        return Account(method.name, self.stopped, self.iterations, self.seconds, self.history, self.error, heuristic)

    def result(self, judged: Judged) -> Result:
        return judged.result(self.compiled, self.reading, self.account)
