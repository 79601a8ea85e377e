"""Every solver against the ground truth, on one problem."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import ratio
from sparsemodel.backends import nonlinear
from sparsemodel.display import Report, Table, duration, number
from sparsemodel.errors import InputError
from sparsemodel.forms.capabilities import KnowsRounding, is_local
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.forms.nonlinear.written import Written
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving import choice
from sparsemodel.solving.budget import Settings
from sparsemodel.solving.driver import drive
from sparsemodel.solving.explain import solvers as all_solvers
from sparsemodel.solving.iterates import Diverged, failure
from sparsemodel.solving.listing import default_label, listed, require_options
from sparsemodel.solving.registry import REGISTRY, Solver
from sparsemodel.solving.result import Result, Status, Stopped
from sparsemodel.solving.run import Run
from sparsemodel.solving.starts import with_start
from sparsemodel.validation import duals
from sparsemodel.validation.lagrangian import Lagrangian
from sparsemodel.validation.local import local_verdict
from sparsemodel.validation.pauses import Diagnosing, cycle, evidence
from sparsemodel.validation.truth import Truth, ground_truth, recognition_fault
from sparsemodel.validation.verdict import Verdict

NO_OPTIMUM = "NO TRUTH: no point is proven optimal, so no solver is right or wrong. Compare their objectives."
NO_STATIONARY = "NO TRUTH: no solver has found a stationary point. The problem may be infeasible or unbounded."
SIZINGS_DIFFER = 100
TRUTH_SECONDS = 60.0  # each backend gets at least this long to find the truth


RIGHT = (Verdict.AGREES, Verdict.STATIONARY)


@dataclass(frozen=True, eq=False)
class Row:
    solver: str
    verdict: Verdict
    result: Result | None  # None if it was skipped
    reason: str = ""
    distance: float = math.nan  # of its objective above the truth's, relative

    def __repr__(self) -> str:
        return f"<{self.solver}: {self.verdict}{f' ({self.reason})' if self.reason else ''}>"


@dataclass(frozen=True, repr=False, eq=False)
class CrossCheck(Report):
    """What `crosscheck` returns: the ground truth, and a row with a verdict for each solver. It is true if `ok`."""

    ok: bool
    truth: Result
    rows: list[Row]
    faults: list[str]  # why it is not ok

    def __bool__(self) -> bool:
        return self.ok

    def _table(self) -> Table:
        truth = self.truth
        found = "" if truth.solver == "none" else f", {truth.status} at {number(truth.objective)}"
        notes = [*self._skipped(), f"Truth: {truth.solver}{found}; {truth.certificate.reason}."]
        is_best = truth.status == Status.STATIONARY
        known = "the best stationary point that was found" if is_best else "certified"
        notes += self.faults or [f"OK: the truth is {known}, and no plugin disagrees{'' if is_best else ' with it'}."]
        header = ("solver", "verdict", "objective", "vs truth", "non-zeros", "iterations", "time", "note")
        cells = [_cells(row, row.result) for row in self.rows if row.result is not None]
        return Table(f"Cross-check: {truth.form.describe()}", cells, header, notes)

    def _skipped(self) -> list[str]:
        by_reason: dict[str, list[str]] = {}
        for row in self.rows:
            if row.result is None:
                by_reason.setdefault(row.reason, []).append(row.solver)
        return [f"{', '.join(names)} skipped: {reason.rstrip('.')}." for reason, names in by_reason.items()]


def _cells(row: Row, r: Result) -> list[str]:
    nonzeros = "-" if r.x is None else str(r.support.size)
    figures = [number(r.objective), number(row.distance, "+.0e"), nonzeros, str(r.iterations), duration(r.seconds)]
    return [row.solver, row.verdict, *figures, row.reason]


def crosscheck(
    problem: Any,
    solvers: Any = None,
    *,
    tol: float = 1e-6,
    atol: float = 0.0,
    time_limit: float | None = 10,
    max_iter: int | None = None,
    truth: str | None = None,
    nlp: bool = False,
) -> CrossCheck:
    """Run the named solvers, or all that serve this kind of problem, and judge each one's own point.

    `solvers` are names or (name, options) pairs: a list, or a dict by label.
    `.ok` means a certified truth, no plugin that disagrees or errs, and every exact solver that was named agreeing.
    `truth` names the one solver of CVXPY's, such as "MOSEK", that is to supply it. It must pass the certificate too.
    A solver's dual point, if it gives one, must meet the optimality conditions. The limits are per solver.
    No variable's value is changed. `nlp` is that of `solve`. Without convexity all begin at one start, a solver owes
    a stationary point, and the truth is the best of those unless a search proves the optimum.
    """
    limit = checks.seconds("time_limit", time_limit)
    iterations = None if max_iter is None else checks.count("max_iter", max_iter)
    settings = Settings(checks.tolerance(tol), iterations, limit, progress=None, atol=checks.nonnegative("atol", atol))
    compiled = Compiled(problem, nlp=nlp)
    entries = _entries(solvers, compiled)
    with np.errstate(all="ignore"):
        settings = with_start(compiled, settings)
        seconds = None if limit is None else max(limit, TRUTH_SECONDS)
        found = ground_truth(compiled, settings.tol, seconds, truth, settings.atol, settings.x0)
        runs = [_run(entry, compiled, settings) for entry in entries]
        if not (found.judged.status == Status.OPTIMAL or found.reading.form.convex or truth):
            found = _best_among(found, runs)
        lagrangian = Lagrangian(found, settings.atol)
        rows = [_row(entry.label, run, found, lagrangian) for entry, run in zip(entries, runs, strict=True)]
        return _report(found, entries, rows, were_named=solvers is not None)


def _report(truth: Truth, entries: list[Entry], rows: list[Row], were_named: bool) -> CrossCheck:
    misread = recognition_fault(truth)
    faults = [f"NOT OK: {misread}"] if misread else []
    if not truth.certified and truth.reading.form.convex:
        faults.append("NOT OK: no backend's answer passes the certificate, so there is no truth to judge by.")
    elif not truth.certified:
        rows = _against_the_best(rows)
        faults.append(NO_STATIONARY if is_local(truth.reading.form) else NO_OPTIMUM)
    for entry, row in zip(entries, rows, strict=True):
        exact = (entry.solver.method_for(type(truth.compiled.first.form)) or entry.solver).exact
        must_agree = were_named and exact and truth.certified
        wrong = row.verdict in (Verdict.DISAGREES, Verdict.ERROR) or (must_agree and row.verdict not in RIGHT)
        if wrong and not entry.solver.is_backend:
            faults.append(f"NOT OK: the verdict on {row.solver} is {row.verdict!r}.")
    return CrossCheck(not faults, truth.result, rows, faults)


class Entry(NamedTuple):
    label: str
    solver: Solver
    options: dict[str, Any]


def _entries(solvers: Any, compiled: Compiled) -> list[Entry]:
    if solvers is None:
        serving = [solver for solver in all_solvers() if choice.serves_kind(solver, compiled)] + _nonlinear_backends(
            compiled
        )
        return [Entry(solver.name, solver, {}) for solver in serving]
    entries = []
    for label, named, options in listed(solvers):
        solver = named or REGISTRY.find(next(choice.automatic(compiled))[0].method.name)
        if options:
            require_options(solver, options)
        entries.append(Entry(label or default_label(solver.name, options), solver, options))
    return entries


def _nonlinear_backends(compiled: Compiled) -> list[Solver]:
    """CVXPY's installed solvers of nonlinear programs, if they take this one."""
    found = map(REGISTRY.find, nonlinear.installed()) if isinstance(compiled.plain.form, Written) else ()
    return [solver for solver in found if isinstance(choice.plan(solver, compiled), choice.Plan)]


def _run(entry: Entry, compiled: Compiled, settings: Settings) -> Run | str:
    """Or why it is skipped."""
    plan = choice.plan_with_options(entry.solver, compiled, entry.options)
    if isinstance(plan, str):
        return plan
    try:
        plan.method.check_options(entry.options)
    except InputError as error:
        return str(error)
    own = replace(settings, tol=max(settings.tol, plan.method.accuracy), options=entry.options)
    run = drive([plan], own, Diagnosing())
    if run.stopped == Stopped.INTERRUPTED:
        raise KeyboardInterrupt
    return run


def _best_among(truth: Truth, runs: list[Run | str]) -> Truth:
    """Without a search, the truth is the best point that passes, whichever solver found it."""
    ended = [run for run in runs if isinstance(run, Run)]
    found = [truth, *(Truth(run.compiled, run.reading, run.best, run.account) for run in ended)]
    passed = [each for each in found if each.certified]
    return min(passed, key=lambda each: (each.judged.rank[0], each.judged.certificate.objective), default=truth)


def _row(label: str, run: Run | str, truth: Truth, lagrangian: Lagrangian) -> Row:
    if isinstance(run, str):
        return Row(label, Verdict.SKIPPED, None, run)
    verdict, reason, distance = verdict_on(run, truth)
    result = run.result(run.last)
    if verdict == Verdict.AGREES and result.x is not None:
        fault = duals.fault_of(run)
        if fault := fault or (lagrangian.fault(result.dual) if result.certificate.passed else None):
            verdict, reason = Verdict.DISAGREES, fault
    return Row(label, verdict, result, reason, distance)


def _against_the_best(rows: list[Row]) -> list[Row]:
    """With no truth, each row says how it stands to the others."""
    undecided = {row: row.result for row in rows if row.verdict == Verdict.UNDECIDED and row.result is not None}
    best = min((r.objective for r in undecided.values() if r.status == Status.FEASIBLE), default=math.nan)

    def note(result: Result) -> str:
        if result.status != Status.FEASIBLE:
            return f"{result.status}: {result.certificate.reason}"
        excess = ratio(result.objective - best, best)
        return f"{100 * excess:.3g}% above the best" if excess else "the best feasible point"

    return [replace(row, reason=note(undecided[row])) if row in undecided else row for row in rows]


def verdict_on(run: Run, truth: Truth) -> tuple[Verdict, str, float]:
    if run.error is not None and not isinstance(run.error, Diverged):
        return Verdict.ERROR, failure(run.error), math.nan
    if run.stopped == Stopped.ERROR and run.error is None:
        return Verdict.ERROR, "the solver reports an error", math.nan
    if is_local(run.form):
        return local_verdict(run, truth)
    if not truth.certified:
        return Verdict.UNDECIDED, "there is no certified truth", math.nan
    miss, distance = _miss(run, truth)
    if miss is None:
        return Verdict.AGREES, "", distance
    if run.last.certificate.at_rounding_limit:
        return Verdict.UNDECIDED, run.last.certificate.reason, distance
    if run.last.certificate.passed and truth.judged.status == Status.OPTIMAL and not truth.in_user_units(1.0):
        return Verdict.UNDECIDED, "the optimum is 0, and the truth has no scale to judge a difference by", distance
    if not run.plan.method.exact:
        return Verdict.HEURISTIC, miss, distance
    if run.error is not None:
        return Verdict.DISAGREES, f"diverged: {run.error}", distance
    if run.stopped == Stopped.CONVERGED:
        return Verdict.DISAGREES, f"claims convergence, but {miss}", distance
    cycling = f"cycles through {length} points" if (length := cycle(run)) else ""
    if against := evidence(run):
        return Verdict.DISAGREES, f"{cycling or 'came to rest'}, but {miss}; {against}", distance
    return Verdict.UNCONVERGED, f"{run.stopped}: {miss}" + (f"; it {cycling}" if cycling else ""), distance


def _miss(run: Run, truth: Truth) -> tuple[str | None, float]:
    """How the solver's own point differs from the truth, if it does, and the distance between their objectives."""
    own, proven, tol = run.last, truth.judged.certificate, run.settings.tol
    if truth.judged.status != Status.OPTIMAL:
        if own.status == truth.judged.status:
            return None, math.nan
        return own.certificate.reason if own.x is None else f"the problem is {truth.judged.status}", math.nan
    if own.x is None:
        return f"says {own.status}" if own.certificate.passed else own.certificate.reason, math.nan
    excess = truth.cost_of(own.x) - truth.cost
    distance = math.copysign(ratio(abs(excess), truth.in_user_units(tol) / tol), excess)
    # A point of the conic form has been held against the user's own constraints already.
    as_stated = 0.0 if isinstance(run.form, Conic) else truth.infeasibility(own.x)
    infeasibility = max(as_stated, own.certificate.infeasibility)
    # The certificate and the statement size a violation a little differently, and it is the first that ends a run.
    if infeasibility > tol * (SIZINGS_DIFFER if own.certificate.passed else 1):
        return f"it is infeasible by {infeasibility:.1e}", distance
    # The form's objective is compared too: it has no constant in which a difference could be lost.
    apart = abs(own.certificate.objective - proven.objective) if run.form is truth.reading.form else 0.0
    # Two points that are both proven can still differ on the user's expression, by the rounding of their entries.
    noise = 0.0
    if own.certificate.passed and isinstance(run.form, KnowsRounding):
        noise = truth.in_user_units(ratio(run.form.rounding_noise(own.x), proven.scale))
    # At an optimum of 0, each reading of a problem has a scale of its own.
    if own.certificate.passed and abs(proven.objective) <= tol * proven.scale:
        noise += abs(run.reading.value(own.certificate.objective) - run.reading.value(0.0))
    is_close = abs(excess) <= truth.allowance(tol) + noise and apart <= (tol + min(proven.gap, 1.0)) * proven.scale
    # Each of two answers that are within atol of the optimum may lie on either side of it.
    if not (is_close or abs(excess) <= run.settings.atol * (2 if own.certificate.passed else 1)):
        return f"its objective is off by {max(abs(distance), ratio(apart, proven.scale)):.1e}", distance
    return None, distance
