"""Solvers take turns on one problem, within one budget: always the one that is expected to finish first."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

from sparsemodel import clock
from sparsemodel.forms.capabilities import is_local
from sparsemodel.solving.budget import Budget, Settings
from sparsemodel.solving.choice import Plan
from sparsemodel.solving.result import Stopped
from sparsemodel.solving.run import Observer, Run

# Where a backend has failed, others seldom succeed. Each then gets so many times what was spent, or so many seconds.
AFTER_FAILURE, LEAST_CHANCE = 3, 1.0


def drive(
    plans: Iterable[Plan], settings: Settings, observer: Observer | None = None, budget: Budget | None = None
) -> Run:
    """Until one is proven. The plans come in the order of their estimates. Gives the best run."""
    turns = Turns(plans, settings, observer or Observer(), budget or Budget(settings))
    try:
        with clock.within(turns.budget.seconds_for_judging):
            try:
                ended = turns.take()
            except clock.OutOfTime:  # in making the next plan
                if not turns.tried:
                    raise
                ended = Stopped.TIME_LIMIT
            if not any(run.best.certificate.passed for run in turns.tried):
                for run in (run for run in turns.waiting if run in turns.tried):
                    run.give_up(ended or Stopped.STALLED)
    finally:
        for run in turns.tried:
            run.close()
    tried = turns.tried
    best = min(tried, key=Run.standing) if len(tried) > 1 else tried[0]
    best.seconds = sum(each.seconds for each in tried)
    if not best.best.certificate.passed and Stopped.TIME_LIMIT in (each.stopped for each in tried):
        ended = ended or Stopped.TIME_LIMIT
    best.stopped = ended or best.stopped
    return best


class Turns:
    """A run that is outdone waits with all its state, and goes on if its rival turns out slower still."""

    def __init__(self, plans: Iterable[Plan], settings: Settings, observer: Observer, budget: Budget) -> None:
        self._plans, self._settings, self._observer, self.budget = iter(plans), settings, observer, budget
        self.tried: list[Run] = []
        self.waiting: list[Run] = []
        self._unplanned = 0.0  # the least estimate among the plans that are still to come
        self._last_chance = math.inf  # the seconds that a run may still have

    def take(self) -> Stopped | None:
        """The limit that ended them, if one did."""
        while (run := self._next()) is not None:
            if run not in self.tried:
                self._hand_on(run)
                self.tried.append(run)
            if self._last_chance < math.inf:
                if run.go(self._last_chance):
                    run.give_up(Stopped.STALLED)
            elif run.go(min([self._unplanned, *(other.forecast for other in self.waiting)])):
                self.waiting.append(run)
                continue
            certificate, ended = run.best.certificate, run.stopped if self._has_spent(run.stopped) else None
            if certificate.passed or certificate._is_final or certificate.claim or ended:
                return ended
            if run.plan.is_interior_point and self._last_chance == math.inf and run.stopped != Stopped.TIME_LIMIT:
                self._last_chance = max(AFTER_FAILURE * self.budget.seconds, LEAST_CHANCE)
        return None

    def _next(self) -> Run | None:
        """A plan is made only when its turn may have come, since that can mean compiling."""
        while not self.waiting or min(run.forecast for run in self.waiting) > self._unplanned:
            if (plan := next(self._plans, None)) is None:
                self._unplanned = math.inf
                break
            self.waiting.append(Run(plan, self._settings, self.budget, self._observer))
            self._unplanned = plan.rival
            if len(self.waiting) == 1:
                break
        run = min(self.waiting, key=lambda run: run.forecast, default=None)
        self.waiting = [other for other in self.waiting if other is not run]
        return run

    def _hand_on(self, run: Run) -> None:
        """The best point so far, if an exact method has got somewhere with it."""
        useful = [earlier for earlier in self.tried if earlier.has_gained]
        if useful and (run.form.convex or is_local(run.form)):
            run.settings = replace(run.settings, x0=min(useful, key=Run.standing).best.x, dual0=None)

    def _has_spent(self, stopped: Stopped) -> bool:
        """Without a limit of the user's, that on iterations is each solver's own. Another's steps may be shorter."""
        if stopped == Stopped.ITERATION_LIMIT:
            return self._settings.max_iter is not None
        return stopped == Stopped.INTERRUPTED or (stopped == Stopped.TIME_LIMIT and not self.budget.seconds_left)
