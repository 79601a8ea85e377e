"""Every solver against the ground truth, on one problem."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import ratio
from sparsemodel.conic.backends import BACKENDS
from sparsemodel.display import Report, Table, duration, number
from sparsemodel.errors import InputError
from sparsemodel.forms.readings import Readings
from sparsemodel.solving import choice
from sparsemodel.solving.driver import Diverged, Run, Settings
from sparsemodel.solving.registry import REGISTRY, Solver
from sparsemodel.solving.result import Result, Status, Stopped, Word
from sparsemodel.validation.truth import Truth, ground_truth, recognition_fault

SIZINGS_DIFFER = 10
TRUTH_SECONDS = 60.0  # each backend gets at least this long to find the truth


class Verdict(Word):
    AGREES = "agrees"
    UNCONVERGED = "unconverged"
    DISAGREES = "disagrees"
    HEURISTIC = "heuristic"
    ERROR = "error"
    SKIPPED = "skipped"
    UNDECIDED = "undecided"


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
    ok: bool
    truth: Result
    rows: list[Row]
    faults: list[str]  # why it is not ok

    def __bool__(self) -> bool:
        return self.ok

    def _table(self) -> Table:
        truth = self.truth
        found = "" if truth.solver == "none" else f", {truth.status} at {number(truth.objective)}"
        notes = [f"Truth: {truth.solver}{found}; {truth.certificate.reason}."]
        notes += self.faults or ["OK: the truth is certified, and no plugin disagrees with it."]
        header = ("solver", "verdict", "objective", "vs truth", "non-zeros", "iterations", "time", "note")
        return Table(f"Cross-check: {truth.form.describe()}", [_cells(row) for row in self.rows], header, notes)


def _cells(row: Row) -> list[str]:
    r = row.result
    if r is None:
        return [row.solver, row.verdict, *["-"] * 5, row.reason]
    nonzeros = "-" if r.x is None else str(r.support.size)
    figures = [number(r.objective), number(row.distance, "+.0e"), nonzeros, str(r.iterations), duration(r.seconds)]
    return [row.solver, row.verdict, *figures, row.reason]


def crosscheck(
    problem: Any,
    solvers: str | Iterable[str] | None = None,
    *,
    tol: float = 1e-6,
    time_limit: float | None = 10,
    max_iter: int | None = None,
) -> CrossCheck:
    """Run the named solvers, or all that serve this kind of problem, and judge each one's own point.

    `.ok` means a certified truth, no plugin that disagrees or errs, and every exact solver that was named agreeing.
    The limits are per solver. No variable's value is changed.
    """
    limit = checks.seconds("time_limit", time_limit)
    iterations = None if max_iter is None else checks.count("max_iter", max_iter)
    settings = Settings(checks.tolerance(tol), iterations, limit, progress=None)
    readings = Readings(problem)
    entries = _entries(solvers, readings)
    with np.errstate(all="ignore"):
        truth = ground_truth(readings, settings.tol, None if limit is None else max(limit, TRUTH_SECONDS))
        rows = [_row(entry, readings, truth, settings) for entry in entries]
        misread = recognition_fault(readings.first, truth)

    faults = [f"NOT OK: {misread}"] if misread else []
    if not truth.certified:
        cause = "no backend's answer passes the certificate" if truth.reading.form.convex else "no optimum is proven"
        faults.append(f"NOT OK: {cause}, so there is no truth to judge by.")
    for entry, row in zip(entries, rows, strict=True):
        exact = (entry.method_for(type(readings.first.form)) or entry).exact
        must_agree = solvers is not None and exact and truth.certified
        wrong = row.verdict in (Verdict.DISAGREES, Verdict.ERROR) or (must_agree and row.verdict != Verdict.AGREES)
        if wrong and entry.name not in BACKENDS:
            faults.append(f"NOT OK: the verdict on {row.solver} is {row.verdict!r}.")
    return CrossCheck(not faults, truth.judged.result(problem, truth.reading, truth.account), rows, faults)


def _entries(solvers: str | Iterable[str] | None, readings: Readings) -> list[Solver]:
    if solvers is None:
        everyone = [REGISTRY.solvers[name] for name in choice.plans(readings)]
        return [solver for solver in everyone if choice.serves_kind(solver, readings)]
    names = list(solvers) if isinstance(solvers, Iterable) and not isinstance(solvers, str) else [solvers]
    if not names:
        raise InputError("solvers is empty. Name one or more, or pass None for all that serve this problem.")
    picks = [next(choice.automatic(readings))[0].method.name if name == "auto" else name for name in names]
    return [REGISTRY.find(name) for name in picks]


def _row(solver: Solver, readings: Readings, truth: Truth, settings: Settings) -> Row:
    plan = choice.plan(solver, readings)
    if isinstance(plan, str):
        return Row(solver.name, Verdict.SKIPPED, None, plan)
    try:
        plan.method.check_options({})
    except InputError as error:
        return Row(solver.name, Verdict.SKIPPED, None, str(error))
    run = Run(plan, settings)
    if run.stopped == Stopped.INTERRUPTED:
        raise KeyboardInterrupt
    verdict, reason, distance = verdict_on(run, truth)
    return Row(solver.name, verdict, run.last.result(readings.problem, plan.reading, run.account), reason, distance)


def verdict_on(run: Run, truth: Truth) -> tuple[Verdict, str, float]:
    if run.error is not None and not isinstance(run.error, Diverged):
        return Verdict.ERROR, run.failure, math.nan
    if run.stopped == Stopped.ERROR and run.error is None:
        return Verdict.ERROR, "the solver reports an error", math.nan
    if not truth.certified:
        return Verdict.UNDECIDED, "there is no certified truth", math.nan
    miss, distance = _miss(run, truth)
    if miss is None:
        return Verdict.AGREES, "", distance
    if run.last.certificate.at_rounding_limit:
        return Verdict.UNDECIDED, run.last.certificate.reason, distance
    if run.last.certificate.passed and truth.judged.status == Status.OPTIMAL and not truth.worth(1.0):
        return Verdict.UNDECIDED, "the optimum is 0, and the truth has no scale to judge a difference by", distance
    if not run.plan.method.exact:
        return Verdict.HEURISTIC, miss, distance
    if run.error is not None:
        return Verdict.DISAGREES, f"diverged: {run.error}", distance
    if run.stopped == Stopped.CONVERGED:
        return Verdict.DISAGREES, f"claims convergence, but {miss}", distance
    if run.at_rest and run.plan.given.is_well_conditioned():
        return Verdict.DISAGREES, f"came to rest, but {miss}", distance
    return Verdict.UNCONVERGED, f"{run.stopped}: {miss}", distance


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
    distance = math.copysign(ratio(abs(excess), truth.worth(tol) / tol), excess)
    # A point of the conic form has been held against the user's own constraints already.
    infeasibility = max(0.0 if run.form.needs_witness else truth.infeasibility(own.x), own.certificate.infeasibility)
    # The certificate and the statement size a violation a little differently, and it is the first that ends a run.
    if infeasibility > tol * (SIZINGS_DIFFER if own.certificate.passed else 1):
        return f"it is infeasible by {infeasibility:.1e}", distance
    # The form's objective is compared too: it has no constant in which a difference could drown.
    apart = abs(own.certificate.objective - proven.objective) if run.form is truth.reading.form else 0.0
    # Two points that are both proven can still differ on the user's expression, by the rounding of their entries.
    noise = truth.worth(ratio(run.form.rounding_noise(own.x), proven.scale)) if own.certificate.passed else 0.0
    if not (abs(excess) <= truth.allowance(tol) + noise and apart <= (tol + proven.gap) * proven.scale):
        return f"its objective is off by {max(abs(distance), ratio(apart, proven.scale)):.1e}", distance
    return None, distance
