"""One solver on one case: each property that it must have there."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field, fields, is_dataclass, replace
from enum import Enum
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, largest
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.capabilities import is_local
from sparsemodel.operators import Operator
from sparsemodel.solving import choice
from sparsemodel.solving.budget import Budget, Settings
from sparsemodel.solving.driver import drive
from sparsemodel.solving.iterates import Diverged, ProgramFailed, failure, trace
from sparsemodel.solving.judged import Account, Judge
from sparsemodel.solving.registry import REGISTRY
from sparsemodel.solving.result import Status, Stopped
from sparsemodel.solving.run import Observer, Run
from sparsemodel.solving.starts import with_start
from sparsemodel.validation import claims, duals, units
from sparsemodel.validation.battery.case import Case
from sparsemodel.validation.crosscheck import TRUTH_SECONDS, verdict_on
from sparsemodel.validation.pauses import Diagnosing, cycle
from sparsemodel.validation.truth import Truth, ground_truth
from sparsemodel.validation.verdict import Verdict
from sparsemodel.workers import watchdog

EASY_ITERATIONS, HARD_ITERATIONS = 50_000, 1000
GRACE = 5.0  # seconds past its time limit after which a worker is killed


class Property(Enum):
    RUNS = "runs and gives a point"
    RETURNS = "comes back"
    OPTIMUM = "finds the optimum"
    STATIONARY = "ends at a stationary point"
    CONVERGES = "converges on an easy case"
    FEASIBLE = "gives a feasible point"
    RECOVERS = "recovers what theory guarantees"
    ADEQUATE = "does better than chance"
    INPUT = "leaves its input unchanged"
    REPEATS = "repeats its result"
    DUAL = "gives an honest dual point"
    WARM = "finds the optimum from a warm start"
    CLAIM = "converges as it claims"


@dataclass(frozen=True)
class Conditions:
    solver: str
    tol: float = 1e-6
    time_limit: float | None = 10.0  # for one run
    options: dict[str, Any] = field(default_factory=dict)
    patient: bool = True  # whether an easy case gets all its iterations
    seed: int = 0  # of the battery


@dataclass(frozen=True, eq=False)
class Finding:
    verdict: Verdict
    message: str = ""
    broken: Property | None = None
    x: Array | None = None  # the solver's last point
    traceback: str = ""
    diverged: bool = False
    cycles: bool = False
    twin: units.Twin | None = None  # the case in other units, if the failure showed only there
    rate: float | None = None  # that was seen in testing a claim


def examine(case: Case, rules: Conditions) -> Finding:
    """The first property that is broken, or else the cross-check's verdict."""
    with np.errstate(all="ignore"):
        return _Examination(case, rules).finding()


class _Examination:
    def __init__(self, case: Case, rules: Conditions) -> None:
        self.case, self.rules, self.solver = case, rules, REGISTRY.find(rules.solver)

    def finding(self) -> Finding:
        case, problem = self.case, self.case.problem()
        plan = choice.plan(self.solver, case.compiled(problem))
        if isinstance(plan, str):
            return Finding(Verdict.SKIPPED, plan)
        plan.method.check_options(self.rules.options)
        if case.claim is not None:
            return self._claim(plan)
        _truth(case, self.rules.tol)  # first, since it is not under the solver's time limit
        before = [array.copy() for array in _arrays(problem)]
        run = self._run(plan)
        after = _arrays(problem)
        if len(before) != len(after) or not all(map(_identical, before, after)):
            return Finding(Verdict.ERROR, "the problem's data differ after the run", Property.INPUT)
        found = self._judged(run)
        if found.broken or not case.behaviour or found.x is None or not run.iterations:
            return found
        other = self._repeated(run) or self._warm(run, found) or self._dual(run, found)
        return other or self._in_other_units(run, found) or found

    @property
    def truth(self) -> Truth:
        return _truth(self.case, self.rules.tol)

    def _settings(self, plan: choice.Plan, **changes: Any) -> Settings:
        """For a run that begins now."""
        rules = self.rules
        most = EASY_ITERATIONS if self.case.easy and rules.patient else HARD_ITERATIONS
        watchdog.allow(None if rules.time_limit is None else rules.time_limit + GRACE)
        settings = Settings(max(rules.tol, plan.method.accuracy), most, rules.time_limit, options=rules.options)
        return with_start(plan.route.compiled, replace(settings, **changes))

    def _run(self, plan: choice.Plan | None = None, **changes: Any) -> Run:
        plan = plan or choice.named(self.solver, self.case.compiled())
        run = drive([plan], self._settings(plan, **changes), Diagnosing())
        if run.stopped == Stopped.INTERRUPTED:
            raise KeyboardInterrupt
        return run

    def _judged(self, run: Run) -> Finding:
        case, (verdict, message, _) = self.case, verdict_on(run, self.truth)
        found = Finding(
            verdict, message, x=run.last.x, diverged=isinstance(run.error, Diverged), cycles=bool(cycle(run))
        )
        if verdict == Verdict.ERROR:
            return replace(found, broken=self._broken_by(run.error), traceback=trace(run.error) if run.error else "")
        solvable = self.truth.judged.status in (Status.OPTIMAL, Status.STATIONARY)
        if verdict == Verdict.DISAGREES:
            # Without an optimum there is nothing to converge to. And on a hard case, rest may be mere slowness.
            unclaimed = run.stopped != Stopped.CONVERGED
            if unclaimed and not (solvable and (case.easy or case.behaviour or isinstance(run.error, Diverged))):
                return replace(found, verdict=Verdict.UNCONVERGED)
            return replace(found, broken=Property.STATIONARY if is_local(run.form) else Property.OPTIMUM)
        if verdict == Verdict.UNCONVERGED and case.easy and self.rules.patient:
            is_on_its_way = run.plan.method.stochastic and units.is_gaining(run, self.truth, units.PLAINLY)
            return found if is_on_its_way else replace(found, broken=Property.CONVERGES)
        if verdict == Verdict.UNDECIDED and not (run.form.convex or self.truth.certified):
            # No truth is to be had, and a heuristic is still held to the constraints and to its behaviour.
            verdict, solvable = Verdict.AGREES if run.last.certificate.passed else Verdict.HEURISTIC, True
            found = replace(found, verdict=verdict, message=run.last.certificate.reason)
        if verdict == Verdict.HEURISTIC and solvable:
            if isinstance(run.error, Diverged):
                return replace(found, message=str(run.error), broken=Property.RUNS)
            if run.last.status != Status.FEASIBLE and case.easy:
                return replace(found, broken=Property.FEASIBLE)
            if case.recoverable and largest(found.x - case.optimum) > 1e-3 * largest(case.optimum):
                return replace(found, broken=Property.RECOVERS)
            if case.adequate is not None and not (reached := run.last.certificate.objective) <= case.adequate:
                message = f"its objective is {reached:.3g}, where any sound method gets below {case.adequate:.3g}"
                return replace(found, message=message, broken=Property.ADEQUATE)
        return found

    def _broken_by(self, error: BaseException | None) -> Property:
        if isinstance(error, ProgramFailed) and error.kind == "time_limit":
            return Property.RETURNS
        return Property.INPUT if isinstance(error, ValueError) and self._writes_when_allowed(error) else Property.RUNS

    def _writes_when_allowed(self, error: BaseException) -> bool:
        """Whether the error came from the data being read-only: it goes, or they change, in a copy that is not."""
        plan = choice.named(self.solver, self.case.compiled(copy.deepcopy(self.case.problem())))
        arrays = _arrays(plan.route.given)
        before = [array.copy() for array in arrays]
        again = self._run(plan).error
        return type(again) is not type(error) or not all(map(_identical, before, arrays))

    def _repeated(self, run: Run) -> Finding | None:
        if run.plan.method.stochastic:
            return None
        x, again = run.last.x, self._run()
        assert x is not None
        if Stopped.TIME_LIMIT in (run.stopped, again.stopped):
            return None
        if again.last.x is not None and largest(again.last.x - x) <= 1e-11 * largest(x):
            return None
        message = "two runs give different points; name `seed` in its signature, and draw from that alone"
        message += ", or declare it stochastic"
        return Finding(Verdict.DISAGREES, message, Property.REPEATS)

    def _warm(self, run: Run, found: Finding) -> Finding | None:
        if "x0" not in run.plan.method.parameters or found.verdict != Verdict.AGREES or found.x is None:
            return None
        x, noise = found.x, np.random.default_rng(0).standard_normal(found.x.shape)
        for x0 in (0.9 * x, x + (largest(x) or 1.0) * noise):
            if is_local(run.form) and not math.isfinite(run.form.objective(x0)):
                continue
            if (warm := self._judged(self._run(x0=x0))).broken:
                return replace(warm, broken=Property.WARM)
        return None

    def _dual(self, run: Run, found: Finding) -> Finding | None:
        message = duals.fault_of(run) if found.verdict == Verdict.AGREES else None
        return replace(found, verdict=Verdict.DISAGREES, message=message, broken=Property.DUAL) if message else None

    def _in_other_units(self, run: Run, found: Finding) -> Finding | None:
        if not (self.case.easy and run.form.convex and run.plan.method.exact and found.verdict == Verdict.AGREES):
            return None
        latest = found

        def attempt(twin: units.Twin, iterations: int) -> units.Attempt:
            nonlocal latest
            other = _Examination(twin.case, self.rules)
            plan = choice.plan(self.solver, twin.case.compiled())
            if isinstance(plan, str):
                return units.Attempt(units.Ending.OPEN, 0)
            truth = other.truth
            ran = other._run(plan, max_iter=iterations)
            latest = other._judged(ran)
            ending = units.ending(twin, ran, truth, latest.verdict, bool(latest.broken))
            return units.Attempt(ending, units.needed(ran, truth))

        if (twin := units.failing_twin(self.case, units.needed(run, self.truth), attempt)) is None:
            return None
        how = latest.message if latest.broken else f"it sticks ({latest.message})"
        broken = latest.broken or Property.CONVERGES
        return replace(latest, verdict=Verdict.DISAGREES, message=f"with {twin}, {how}", broken=broken, twin=twin)

    def _claim(self, plan: choice.Plan) -> Finding:
        def started(seed: int) -> Run:
            fresh = choice.named(self.solver, self.case.compiled())
            options = self.rules.options | {"seed": self.rules.options.get("seed", 0) + seed}
            tol = plan.method.accuracy or claims.FINEST
            most = claims.iterations(self.case)
            settings = self._settings(fresh, tol=tol, max_iter=most, options=options, every_iterate=True)
            return Run(fresh, settings, Budget(settings), Observer())

        seen = claims.tested(self.case, plan.method, started, lambda: self.truth)
        if seen.error is not None:
            return Finding(Verdict.ERROR, failure(seen.error), self._broken_by(seen.error), traceback=trace(seen.error))
        broken = Property.CLAIM if seen.verdict == Verdict.DISAGREES else None
        return Finding(seen.verdict, seen.message, broken, rate=seen.rate)


def _truth(case: Case, tol: float) -> Truth:
    """The planted optimum if it passes the certificate, and else a backend's."""
    if tol not in case.known:
        watchdog.allow(None)
        compiled = case.compiled()
        if case.optimum is not None:
            judge = Judge(compiled, compiled.first, tol / 100, Budget(Settings(tol)))
            judged = judge(Iterate(compiled.accept("optimum", case.optimum)), careful=True)
            if judged.certificate.passed:
                account = Account("planted", Stopped.CONVERGED, 0, 0.0, [])
                return case.known.setdefault(tol, Truth(compiled, compiled.first, judged, account))
        case.known[tol] = ground_truth(compiled, tol, TRUTH_SECONDS)
    return case.known[tol]


def _arrays(thing: Any) -> list[Array]:
    """All the numbers in a form."""
    if isinstance(thing, Operator):
        thing = thing.matrix
    if sp.issparse(thing):
        return [thing.data, *(getattr(thing, name) for name in ("indices", "indptr") if hasattr(thing, name))]
    if is_dataclass(thing) and not isinstance(thing, type):
        thing = [getattr(thing, part.name) for part in fields(thing)]
    if isinstance(thing, list | tuple):
        return [array for part in thing for array in _arrays(part)]
    return [np.asarray(thing)] if isinstance(thing, np.ndarray | int | float) else []


def _identical(one: Array, other: Array) -> bool:
    return one.shape == other.shape and one.tobytes() == other.tobytes()


def is_valid(case: Case) -> bool:
    try:
        case.problem()
    except (InputError, ValueError):
        return False
    return True
