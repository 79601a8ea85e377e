"""`conformance`: one solver against a battery of hard cases."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from sparsemodel import checks, clock
from sparsemodel.display import Report, Table, duration
from sparsemodel.errors import InputError
from sparsemodel.foreign.program import reproducer, rerun
from sparsemodel.forms.base import Form
from sparsemodel.forms.nonlinear.form import Nonlinear
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving import choice
from sparsemodel.solving.progress import ProgressBar
from sparsemodel.solving.registry import REGISTRY, Solver
from sparsemodel.validation.battery import BATTERIES, battery
from sparsemodel.validation.battery.case import Case
from sparsemodel.validation.battery.hardest import claim_cases
from sparsemodel.validation.diagnosis import diagnosis
from sparsemodel.validation.examination import Conditions, Finding, Property, examine
from sparsemodel.validation.shrinking import shrunk
from sparsemodel.validation.snippets import snippet
from sparsemodel.validation.verdict import Verdict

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
    claim: str | None = None  # that the case tests
    rate: float | None = None  # that was seen: the p of 1/k^p, or for "linear" the factor per iteration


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
            case, finding = shrunk(self._case, self._finding, run)
        return (case if finding.twin is None else finding.twin.case).problem()

    @cached_property
    def file(self) -> Path | None:
        """For a solver that is a program: that problem as the program gets it, in a temporary folder that is kept."""
        rules = self._examiner.rules
        return reproducer(rules.solver, self._case.compiled(self.problem), rules.tol, rules.options)

    @property
    def snippet(self) -> str:
        """A program that shows the failure, wherever the solver is registered."""
        rules, broken = self._examiner.rules, self._finding.broken
        if self.file is not None:
            return rerun(rules.solver, self.file)
        if not isinstance(self.problem, Form):
            return "# The problem is written in CVXPY: it is failure.problem."
        extras = "".join(f", {name}={value!r}" for name, value in rules.options.items())
        extras += f", tol={rules.tol!r}" if rules.tol != 1e-6 else ""
        extras += ", isolated=True" if broken == Property.RETURNS else ""
        if self._case.hardness is not None and self._case.claim != "monotone":  # only the battery knows its constants
            return f"import sparsemodel as sm\n\nprint(sm.conformance({rules.solver!r}, seed={rules.seed}{extras}))"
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
    """What `conformance` returns: the outcome of each case, and the failures among them. It is true if `ok`."""

    solver: str
    failures: list[Failure]
    outcomes: list[Outcome]  # of every case
    seconds: float
    _unfinished: dict[str, list[str]] = field(default_factory=dict)  # cases, by why it is no failure

    @property
    def ok(self) -> bool:
        """Nothing failed, and something was judged."""
        judged = (Verdict.AGREES, Verdict.STATIONARY, Verdict.HEURISTIC)
        return not self.failures and any(o.verdict in judged and o.claim is None for o in self.outcomes)

    @property
    def claims(self) -> list[Outcome]:
        """Those of the outcomes that test a claim."""
        return [outcome for outcome in self.outcomes if outcome.claim and outcome.verdict != Verdict.SKIPPED]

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
        notes += [f"{heading}: {'; '.join(cases)}." for heading, cases in self._unfinished.items()]
        notes += self._notes_on_claims()
        if not self.ok and not self.failures:
            notes.append("It reached the optimum of no case, so nothing speaks for it.")
        alike: dict[tuple[str, str], list[str]] = {}
        for failure in self.failures:
            alike.setdefault((failure.property, failure.message), []).append(failure.case)
        rows = [(first + (f", and {len(rest)} more" if rest else ""), *how) for how, (first, *rest) in alike.items()]
        return Table(
            title, rows, ("case", "property broken", "how") if rows else (), notes, [str(f) for f in self.shown]
        )

    def _notes_on_claims(self) -> list[str]:
        """For each claim that was not refuted, what was seen on the first instance that tells."""
        notes = []
        for claim in dict.fromkeys(outcome.claim for outcome in self.claims):
            own = [outcome for outcome in self.claims if outcome.claim == claim]
            kept = [outcome for outcome in own if outcome.verdict == Verdict.AGREES]
            if all(outcome.verdict in (Verdict.AGREES, Verdict.UNDECIDED) for outcome in own):
                state = f"holds on {len(kept)} instance{'s' * (len(kept) > 1)}" if kept else "is untested"
                first = (kept or own)[0]
                notes.append(f"The claim {claim!r} {state}. {first.case}: {first.message}.")
        return notes


def cases_for(solver: Solver, seed: int, problems: Iterable[Any] | None = None, nlp: bool = False) -> dict[str, Case]:
    """By name: the batteries of the forms that the solver is registered for, or else the user's own problems."""
    if problems is not None:
        given = list(problems) if isinstance(problems, Iterable) else [problems]
        for problem in given:
            Compiled(problem, nlp=nlp)  # refuses what is no problem
        if not given:
            raise InputError("problems is empty. Pass one or more, or None for the library's battery.")
        cases = {f"problem {i}": _own(problem, nlp) for i, problem in enumerate(given)}
        return cases | {
            f"{name}, for {claim}": replace(case, claim=claim)
            for name, case in cases.items()
            if not isinstance(plan := choice.plan(solver, case.compiled()), str)
            for claim in plan.method.claims
        }
    forms = [form for form in BATTERIES if set(solver.forms) & set(form.__mro__)]
    if Nonlinear not in forms and any("non-convex" in method.handles for method in solver.methods.values()):
        forms.append(Nonlinear)
    if not forms:
        names = " or ".join(form.__name__ for form in solver.forms)
        raise InputError(f"The library has no battery for {names}. Pass your own instances as problems=[...].")
    cases = {f"{form.__name__}: {case.name}": case for form in forms for case in battery(form, seed)}
    return cases | {
        f"{form.__name__}: {case.name}, for {claim}": case
        for form in forms
        if (method := solver.method_for(form))
        for claim in method.claims
        for case in claim_cases(form, claim, seed)
    }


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
    """Test a solver on a seeded battery of cases for each form that it is registered for, or on `problems`.

    The battery follows what the solver declares that it handles. Easy cases must converge; on hard ones it may be slow,
    but not wrong, and it must converge as it claims. `time_limit` is for one run. With `isolated` it runs in a worker
    process, so that a hang or a crash is a failure like any other. `nlp` is that of `solve`, for `problems`. `options`
    go to the solver.
    """
    entry, seed = REGISTRY.find(solver), checks.count("seed", seed)
    rules = Conditions(entry.name, checks.tolerance(tol), checks.seconds("time_limit", time_limit), options, seed=seed)
    cases, began = cases_for(entry, seed, problems, nlp), clock.now()
    for method in entry.methods.values():
        method.check_options(options)
    examiner, bar = Examiner(rules, isolated), ProgressBar("conformance", 0.0, progress)
    failures: list[Failure] = []
    outcomes: list[Outcome] = []
    unfinished: dict[str, list[str]] = {}
    try:
        with examiner.ready() as run:
            for name, case in cases.items():
                patient = len(failures) < PATIENT_UNTIL
                if sum(failure.property == Property.RETURNS.value for failure in failures) >= MOST_KILLED:
                    found = Finding(Verdict.SKIPPED, f"not run, after {MOST_KILLED} runs that did not come back")
                else:
                    found = run(case, replace(rules, patient=patient))
                outcomes.append(Outcome(name, found.verdict, found.message, case.claim, found.rate))
                if found.verdict == Verdict.UNCONVERGED and not found.broken:
                    unfinished.setdefault(_excuse(case, patient), []).append(name)
                failures += [Failure(name, case, found, examiner)] if found.broken else []
                bar.show(len(outcomes) / len(cases), f"case {len(outcomes)} of {len(cases)}, {len(failures)} failed")
    finally:
        bar.close()
    return Conformance(entry.name, failures, outcomes, clock.now() - began, unfinished)


def _excuse(case: Case, patient: bool) -> str:
    if not case.easy:
        return "Unconverged on hard cases, which is no failure"
    if patient:
        return "Still closing in on easy cases, which is no failure in a stochastic solver"
    return f"Easy cases that it had not solved when, after {PATIENT_UNTIL} failures, they were no longer waited for"
