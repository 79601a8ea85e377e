"""`qcp=True`: a quasiconvex program, by bisection on the level of its objective (Agrawal and Boyd, 2020).

The set below each level is convex. A checked ray that shows it empty bounds the optimum from below, and a point in it,
valued on the user's own expressions, bounds it from above.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sparsemodel import cvxpy_internals as internals
from sparsemodel.arrays import ROUNDING, Array
from sparsemodel.display import shorten
from sparsemodel.forms.certificate import Certificate, Unchecked, judge, unproven, width
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.solving.budget import Budget, Settings
from sparsemodel.solving.convex import solved
from sparsemodel.solving.result import LIMITS, Checkpoint, Result, Status, Step, Stopped
from sparsemodel.symbolic.layout import by_variable
from sparsemodel.symbolic.validity import require_numbers, require_values

MOST_LEVELS = 100
GROWTH = 8.0  # of the step down, while no level has been found empty
INEXACT = (
    "CVXPY's sets for ceil, floor, sign and dist_ratio are exact only for the objective itself, so no bound is proven"
)


def solved_by_bisection(problem: Any, solver: Any, settings: Settings, budget: Budget) -> Result:
    search = _Bisection(problem, solver, settings, budget)
    first = search.attempt(math.inf)
    if first.x is None:
        has_failed = first.status == Status.FAILED
        objective = math.nan if has_failed else search.sense * math.inf
        return replace(search.trusting(first), problem=problem, objective=objective, ray=None)
    search.run()
    return search.result(first)


class _Bisection:
    """Levels and values are those of the objective as one to minimise."""

    def __init__(self, problem: Any, solver: Any, settings: Settings, budget: Budget) -> None:
        self.conic, self.solver, self.settings, self.budget = Conic(problem), solver, settings, budget
        source, self.evaluator = self.conic.source, self.conic.evaluator
        require_values(source.parameters)
        require_numbers(source.leaves)
        if not problem.is_dqcp():
            culprit = next(part for part in (problem.objective, *problem.constraints) if not part.is_dqcp())
            raise internals.NotDQCP(
                f"With qcp=True the problem must follow CVXPY's rules for quasiconvex programs (DQCP), and "
                f"{shorten(culprit)} does not. Declare the signs of its Variables, or rewrite it."
            )
        self.sense, written = self.evaluator.sense, source.problem.objective.args[0]
        objective = written if self.sense > 0 else -written
        self.sets = internals.SublevelSets(objective, source.problem.constraints)
        self.has_exact_sets = not any(
            internals.kind(n) in ("step", "dist_ratio") for n in source.nodes if n is not written
        )
        # CVXPY takes the set of a ratio of distances for empty at any level above 1.
        self.top = 1.0 if "dist_ratio" in source.kinds else math.inf
        self.bound = self.low = 0.0 if objective.is_nonneg() else -math.inf  # what is proven, and what is believed
        self.high = 0.0 if objective.is_nonpos() else math.inf
        self.x: Array | None = None
        self.standing = (True, math.inf)  # whether the best point breaks a constraint, and its value
        self.history: list[Checkpoint] = []
        self.stopped = Stopped.STALLED

    def attempt(self, level: float, by_any: bool = False) -> Result:
        """Looks for a point below the level, and takes in what that shows."""
        # A point deep inside the set is wanted: on its boundary a ratio may divide by 0, or a step may fall short.
        settings = replace(self.settings, callback=None, atol=0.0, progress=False, clean=False)
        feasibility, is_free = self.sets.at(level), self.solver == "auto" and not (by_any or self.conic.has_integers)
        found = solved(feasibility, "clarabel" if is_free else self.solver, settings, self.budget)
        if found.stopped in LIMITS:
            self.stopped = found.stopped
        if found.status in (Status.OPTIMAL, Status.FEASIBLE):
            self._offer({variable.id: value for variable, value in by_variable(feasibility, found.x).items()})
        if found.status == Status.OPTIMAL or found.certificate.claim == "optimal":
            self.high = min(self.high, float(self.sets.below(level)))
        elif level <= min(self.top, self.high) and level < math.inf and found.stopped not in LIMITS:
            self.low = max(self.low, float(self.sets.above(level)))
            if found.status == Status.INFEASIBLE:
                self.bound = max(self.bound, float(self.sets.above(level)))
        c = self.certificate()
        self.history.append(
            Checkpoint(self.budget.iterations, self.budget.seconds, c.objective, c.gap, c.infeasibility)
        )
        return found

    def _offer(self, values: dict[int, Array]) -> None:
        layout = self.conic.layout
        x = layout.join(layout.completed(values))
        value = self.sense * self.evaluator.objective_at(x)
        is_broken = self.evaluator.infeasibility(x) > self.settings.tol
        standing = (is_broken or math.isnan(value), math.inf if math.isnan(value) else value)
        if self.x is None or standing <= self.standing:
            self.x, self.standing = x, standing
        if not standing[0]:
            self.high = min(self.high, value)
        if self.settings.callback is not None:
            answer = self.settings.callback(Step(self.budget.iterations, self.budget.seconds, layout.present(x)))
            self.stopped = Stopped.INTERRUPTED if isinstance(answer, bool | np.bool_) and answer else self.stopped

    def run(self) -> None:
        step = 1.0
        while len(self.history) < MOST_LEVELS and self.stopped not in LIMITS and not self.certificate().passed:
            if self.low < self.top < self.high:
                level = self.top
            elif self.low >= self.top:
                return
            elif self.high == math.inf:
                level, step = max(self.low, 0.0) + step, GROWTH * step
            elif self.low == -math.inf:
                level, step = self.high - step * max(abs(self.high), 1.0), GROWTH * step
            elif self.high - self.low > self._allowed() / 4:
                level = (self.low + self.high) / 2
            else:
                # Right at the optimum a ray is too faint to check. The lowest level that would do has a clearer one.
                if self.bound < self.low and self.has_exact_sets:
                    self.attempt(max(self.high, self.standing[1]) - 0.9 * self._allowed(), by_any=True)
                return
            if abs(level) > 1 / ROUNDING:
                return
            self.attempt(level)

    def _allowed(self) -> float:
        """The gap at which the search may end. Toward an optimum of 0, that is where doubles give out."""
        return max(self.settings.tol * abs(self.high), self.settings.atol, self.settings.tol**2)

    def certificate(self) -> Certificate:
        if self.x is None:
            return unproven(self.settings.tol, "no point was found")
        value, infeasibility = self.standing[1], self.evaluator.infeasibility(self.x)
        gap, tol, atol = width(value, self.bound, value), self.settings.tol, self.settings.atol
        is_within_atol = tol * abs(value) < gap <= atol
        verdict = judge(
            tol,
            value,
            gap,
            atol / tol if is_within_atol else abs(value),
            infeasibility=infeasibility,
            doubt=None if self.has_exact_sets else INEXACT,
            bounds=(self.bound if self.has_exact_sets else -math.inf, value if infeasibility <= ROUNDING else math.inf),
            kind="bound" if infeasibility <= ROUNDING else "residuals",
        )
        if verdict.passed:
            within = f"atol = {atol:g}" if is_within_atol else f"tol = {tol:g}"
            verdict = replace(verdict, reason=f"the levels below this value, but for those within {within}, are empty")
        return verdict

    def trusting(self, found: Result) -> Result:
        """A verdict on the constraints alone, which is a proof only if CVXPY's sets are exact."""
        if self.has_exact_sets or found.status != Status.INFEASIBLE:
            return found
        certificate = Unchecked("infeasible").beside(replace(found.certificate, proves=None, reason=INEXACT))
        return replace(found, status=Status.INFEASIBLE_UNPROVEN, certificate=certificate)

    def result(self, first: Result) -> Result:
        c = self.certificate()
        if self.x is None:
            return replace(first, status=Status.FAILED, x=None, dual=None, certificate=c, problem=self.conic.problem)
        is_closed = self.high - self.low <= self._allowed() and not self.standing[0]
        if not c.passed and is_closed and (self.conic.has_integers or "step" in self.conic.source.kinds):
            c = Unchecked("optimal").beside(c)
        return replace(
            first,
            status=Status.of_point(c),
            stopped=Stopped.CONVERGED if c.passed or c.claim else self.stopped,
            x=self.conic.layout.present(self.x),
            dual={},
            objective=self.evaluator.objective_at(self.x),
            certificate=c.mapped(lambda value: self.sense * value),
            iterations=self.budget.iterations,
            seconds=self.budget.seconds,
            history=self.history,
            problem=self.conic.problem,
            form=self.conic,
        )
