"""`conformance`: one solver against a battery of hard cases."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from sparsemodel import checks, clock
from sparsemodel.display import Report, Table, duration
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form
from sparsemodel.forms.nonlinear.form import Nonlinear
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving.progress import ProgressBar
from sparsemodel.solving.registry import REGISTRY, Solver
from sparsemodel.validation.battery import BATTERIES, battery
from sparsemodel.validation.battery.case import Case
from sparsemodel.validation.crosscheck import Verdict
from sparsemodel.validation.diagnosis import diagnosis
from sparsemodel.validation.examination import Conditions, Finding, Property, examine
from sparsemodel.validation.shrinking import shrunk
from sparsemodel.validation.snippets import snippet

SHOWN = 2  # failures whose reproducers a report prints
PATIENT_UNTIL = 3  # failures; after that no easy case is waited for
MOST_KILLED = 3  # workers; each costs a whole time limit, or a start


class Examiner:
    """Runs cases here, or in a worker process that is started again whenever a solver has killed it."""

    def __init__(self, rules: Conditions, isolated: bool) -> None:
        self.rules, self.isolated = rules, isolated

    @contextmanager
    def ready(self) -> Iterator[Any]:
        if not self.isolated:
            yield lambda case, rules=self.rules: examine(case, rules)
            return
        from sparsemodel.workers.pool import Workers

        def in_worker(case: Case, rules: Conditions = self.rules) -> Finding:
            outcome = workers.call(examine, case, rules)
            if outcome.failure is None:
                return outcome.value
            broken = Property.RUNS if outcome.failure == "error" else Property.RETURNS
            return Finding(Verdict.ERROR, outcome.message, broken, traceback=outcome.traceback)

        with Workers(solvers=[self.rules.solver]) as workers:
            yield in_worker


@dataclass(frozen=True, eq=False)
class Outcome:
    case: str
    verdict: Verdict
    message: str


class Failure:
    """A property that the solver broke on a case. What takes more runs is worked out when it is first asked for."""

    def __init__(self, name: str, case: Case, finding: Finding, examiner: Examiner) -> None:
        assert finding.broken is not None
        self.case, self.property = name, finding.broken.value
        self.message, self.traceback = finding.message, finding.traceback
        self._case, self._finding, self._examiner = case, finding, examiner

    @cached_property
    def diagnosis(self) -> str | None:
        """A likely cause, if one shows."""
        with self._examiner.ready() as run:
            return diagnosis(self._case, self._finding, run)

    @cached_property
    def problem(self) -> Any:
        """A small problem on which it fails in the same way."""
        with self._examiner.ready() as run:
            return shrunk(self._case, self._finding, run)[0].problem()

    @property
    def snippet(self) -> str:
        """A program that shows the failure, wherever the solver is registered."""
        rules, broken = self._examiner.rules, self._finding.broken
        if not isinstance(self.problem, Form):
            return "# The problem is written in CVXPY: it is failure.problem."
        extras = "".join(f", {name}={value!r}" for name, value in rules.options.items())
        extras += f", tol={rules.tol!r}" if rules.tol != 1e-6 else ""
        extras += ", isolated=True" if broken == Property.RETURNS else ""
        shown = (Property.OPTIMUM, Property.STATIONARY, Property.CONVERGES, Property.FEASIBLE, Property.RECOVERS)
        plain = broken in shown and not extras
        call = "sm.crosscheck(problem, [{solver}])" if plain else "sm.conformance({solver}, problems=[problem]"
        return snippet(
            self.problem, rules.solver, call if plain else call + extras.replace("{", "{{").replace("}", "}}") + ")"
        )

    def __str__(self) -> str:
        lines = [f"{self.case} breaks '{self.property}': {self.message}."]
        lines += [f"Diagnosis: {self.diagnosis}."] if self.diagnosis else []
        lines += ["", self.traceback.rstrip()] if self.traceback else []
        return "\n".join([*lines, "", self.snippet])

    def __repr__(self) -> str:
        return f"<{self.case} breaks {self.property!r}: {self.message}>"


@dataclass(frozen=True, repr=False, eq=False)
class Conformance(Report):
    solver: str
    failures: list[Failure]
    outcomes: list[Outcome]  # of every case
    seconds: float

    @property
    def ok(self) -> bool:
        """Nothing failed, and something was judged."""
        judged = (Verdict.AGREES, Verdict.STATIONARY, Verdict.HEURISTIC)
        return not self.failures and any(outcome.verdict in judged for outcome in self.outcomes)

    def __bool__(self) -> bool:
        return self.ok

    @property
    def shown(self) -> list[Failure]:
        """The first failure of each property, for the first few properties."""
        firsts: dict[str, Failure] = {}
        for failure in self.failures:
            firsts.setdefault(failure.property, failure)
        return list(firsts.values())[:SHOWN]

    def _table(self) -> Table:
        counts = Counter(str(outcome.verdict) for outcome in self.outcomes)
        title = f"Conformance of {self.solver}: {'OK' if self.ok else 'NOT OK'}"
        tally = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
        notes = [f"{len(self.outcomes)} cases in {duration(self.seconds)}: {tally}."]
        failed = {failure.case for failure in self.failures}
        if slow := [o.case for o in self.outcomes if o.verdict == Verdict.UNCONVERGED and o.case not in failed]:
            notes.append(f"Unconverged on hard cases, which is no failure: {'; '.join(slow)}.")
        if not self.ok and not self.failures:
            notes.append("It reached the optimum of no case, so nothing speaks for it.")
        rows = [(failure.case, failure.property, failure.message) for failure in self.failures]
        return Table(
            title, rows, ("case", "property broken", "how") if rows else (), notes, [str(f) for f in self.shown]
        )


def cases_for(solver: Solver, seed: int, problems: Iterable[Any] | None = None, nlp: bool = False) -> dict[str, Case]:
    """By name: the batteries of the forms that the solver is registered for, or else the user's own problems."""
    if problems is not None:
        given = list(problems) if isinstance(problems, Iterable) else [problems]
        for problem in given:
            Compiled(problem, nlp=nlp)  # refuses what is no problem
        if not given:
            raise InputError("problems is empty. Pass one or more, or None for the library's battery.")
        return {f"problem {i}": _own(problem, nlp) for i, problem in enumerate(given)}
    forms = [form for form in BATTERIES if set(solver.forms) & set(form.__mro__)]
    if Nonlinear not in forms and any("non-convex" in method.handles for method in solver.methods.values()):
        forms.append(Nonlinear)
    if not forms:
        names = " or ".join(form.__name__ for form in solver.forms)
        raise InputError(f"The library has no battery for {names}. Pass your own instances as problems=[...].")
    return {f"{form.__name__}: {case.name}": case for form in forms for case in battery(form, seed)}


def _own(problem: Any, nlp: bool) -> Case:
    return Case(
        "",
        partial(copy.deepcopy, problem) if isinstance(problem, Form) else lambda: problem,
        {},
        behaviour=True,
        nlp=nlp,
    )


def conformance(
    solver: str,
    *,
    seed: int = 0,
    problems: Iterable[Any] | None = None,
    tol: float = 1e-6,
    time_limit: float | None = 10,
    isolated: bool = False,
    progress: bool | None = None,
    nlp: bool = False,
    **options: Any,
) -> Conformance:
    """Hold a solver against a seeded battery for each form that it is registered for, or against `problems`.

    The battery follows what the solver declares that it handles. Easy cases must converge; on hard ones it may be slow,
    but not wrong. `time_limit` is for one run. With `isolated` it runs in a worker process, so that a hang or a crash
    is a failure like any other. `nlp` is that of `solve`, for `problems`. `options` go to the solver.
    """
    entry, seed = REGISTRY.find(solver), checks.count("seed", seed)
    rules = Conditions(entry.name, checks.tolerance(tol), checks.seconds("time_limit", time_limit), options)
    cases, began = cases_for(entry, seed, problems, nlp), clock.now()
    for method in entry.methods.values():
        method.check_options(options)
    examiner, bar = Examiner(rules, isolated), ProgressBar("conformance", 0.0, progress)
    failures: list[Failure] = []
    outcomes: list[Outcome] = []
    try:
        with examiner.ready() as run:
            for name, case in cases.items():
                if sum(failure.property == Property.RETURNS.value for failure in failures) >= MOST_KILLED:
                    found = Finding(Verdict.SKIPPED, f"not run, after {MOST_KILLED} runs that did not come back")
                else:
                    found = run(case, replace(rules, patient=len(failures) < PATIENT_UNTIL))
                outcomes.append(Outcome(name, found.verdict, found.message))
                failures += [Failure(name, case, found, examiner)] if found.broken else []
                bar.show(len(outcomes) / len(cases), f"case {len(outcomes)} of {len(cases)}, {len(failures)} failed")
    finally:
        bar.close()
    return Conformance(entry.name, failures, outcomes, clock.now() - began)
