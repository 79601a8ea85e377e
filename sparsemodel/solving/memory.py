"""What a problem keeps from one solve to the next. It hangs on the problem, and goes when that goes."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from sparsemodel import checks
from sparsemodel.backends import cost
from sparsemodel.backends.base import START
from sparsemodel.forms.base import Form, Iterate
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.cone.conic import ConePair
from sparsemodel.forms.cone.form import ConeProgram
from sparsemodel.reductions.census import census
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving import choice
from sparsemodel.solving.registry import REGISTRY, WARM_START, Method

if TYPE_CHECKING:
    from sparsemodel.solving.run import Run


@dataclass(frozen=True)
class LastSolve:
    """The last one that `auto` has proven optimal."""

    solution: Iterate
    solver: str
    goes_on_as_written: bool  # whether the next had better be solved in its conic form, without being read
    zeros: list[bool]
    changes: dict[Any, int]


@dataclass(eq=False)
class Memory:
    """It does not refer to its problem, which can so be freed at once."""

    workspaces: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))  # by solver
    compiled: Compiled | None = None
    last: LastSolve | None = None
    restated: Any = None  # the convex problem that stands for a geometric one
    _checksum: int | None = None
    _changes: dict[Any, int] = field(default_factory=dict)
    _seconds_as_terms: float = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of a problem, pickled or deep, starts afresh."""
        return type(None), ()

    def compile(self, problem: Any, nlp: bool = False) -> Compiled:
        """The problem at its Parameters' present values, with all from the last time that those leave true."""
        if not checks.is_cvxpy_problem(problem):
            return Compiled(problem)
        if nlp or not problem.is_dcp():  # its start is no Parameter, and its last solution no guide to the next
            self.compiled = self.last = None
            return Compiled(problem, nlp=nlp)
        from sparsemodel.cvxpy_internals import twin
        from sparsemodel.symbolic.source import Source

        for workspace in self.workspaces.values():
            workspace.pop(START, None)
        earlier, self.compiled = self.compiled, None
        if earlier is None or earlier.source.checksum() != self._checksum:
            self.workspaces.clear()
            self.last, compiled = None, Compiled(Source(twin(problem), is_reused=True))
            self._checksum, self._changes = compiled.source.checksum(), compiled.source.refresh()
        else:
            changes = earlier.source.refresh()
            is_current = changes == self._changes and not earlier.was_hurried
            compiled, self._changes = earlier if is_current else Compiled(earlier.source, earlier), changes
        compiled.witnesses.clear()  # a search that had no time may have it now
        self.compiled = compiled
        return compiled

    @property
    def goes_on_as_written(self) -> bool:
        last, compiled = self.last, self.compiled
        return bool(last and compiled and last.goes_on_as_written and last.zeros == compiled.source.zeros)

    def start(self) -> Iterate | None:
        """The last solution. Its dual is worth a look only while the problem is the same."""
        if self.last is None:
            return None
        if self.last.changes == self._changes:
            return self.last.solution
        return None if self.goes_on_as_written else Iterate(self.last.solution.x)

    def plans(self, compiled: Compiled) -> Iterator[choice.Plan]:
        """What `auto` tries, in order."""
        tried = []
        if self.last is not None and self.goes_on_as_written and self.last.changes != self._changes:
            for method in self._going_on(self.last, compiled.statement.standard_form().program):
                tried.append(method)
                yield choice.Plan(method, compiled.as_written)
        yield from (plan for plan, _ in choice.automatic(compiled) if plan.method not in tried)

    def _going_on(self, last: LastSolve, p: ConeProgram) -> Iterator[Method]:
        """A linear program goes on from its last basis, and a quadratic one from its last active set."""
        pair, names = last.solution.dual, [last.solver if last.solver in choice.AUTO_BACKENDS else "clarabel"]
        if p.is_polyhedral and not p.P.nnz:
            self.workspaces["highs"][START], names = True, ["highs", "clarabel"]
        elif p.is_polyhedral and isinstance(pair, ConePair) and (pair.y.size, pair.x.size) == p.A.shape:
            self.workspaces[WARM_START.name][START] = pair.x, pair.y
            yield WARM_START
        for name in names:
            if (method := REGISTRY.solvers[name].method_for(type(p))) and method.refusal(p) is None:
                yield method

    def note(self, run: Run) -> None:
        """Takes in how `auto` has fared."""
        compiled, judged = run.compiled, run.best
        if compiled is not self.compiled or judged.x is None or not judged.certificate.passed:
            return
        name = run.plan.method.name
        solver = self.last.solver if self.last is not None and name == WARM_START.name else name
        solution = Iterate(judged.x, judged.certificate.dual)
        if self.last is not None and not run.iterations and self.last.changes == self._changes:
            self.last = replace(self.last, solution=solution)
        else:
            self.last = LastSolve(solution, solver, self._prefers_conic_form(run), compiled.source.zeros, self._changes)

    def _prefers_conic_form(self, run: Run) -> bool:
        """A backend's compiling is paid once, so a sum of terms that took longer than a backend expects is given one.

        If the backend then takes longer still, the sum of terms is taken up again, for good. A method with one prox
        gives exact zeros, and is kept unless the conic form is an LP or QP, which gives them too.
        """
        form, compiled = run.form, run.compiled
        if compiled.is_trend:  # unread, it would lose its kinks
            return False
        if run.reading is compiled.plain:
            is_slower = 0 < self._seconds_as_terms < run.solver_seconds
            if self._seconds_as_terms and not is_slower:  # one slow solve later on must not undo that
                self._seconds_as_terms = math.inf
            return not is_slower and (not compiled.is_read or compiled.for_backends is compiled.plain)
        if not isinstance(form, Composite) or self._seconds_as_terms or form.dense_shape():
            return False
        if compiled.conic is None or (form.splitting.h.is_smooth and not compiled.is_polyhedral):
            return False
        # Only an LP or QP goes on from its last solution. A backend begins afresh with any other.
        is_program = not census(compiled.conic).is_curved and not form.splitting.h.is_smooth
        if run.budget.seconds <= ((cost.interior_steps if is_program else cost.interior_point)(compiled.conic) or 0.0):
            return False
        self._seconds_as_terms = run.budget.seconds
        return True


@contextmanager
def memory_of(problem: Any) -> Iterator[Memory]:
    """It is taken off the problem for the block, so that another thread gets one of its own."""
    if checks.is_cvxpy_problem(problem):
        shelf = vars(problem).setdefault("_sparsemodel_memory", [])
    else:
        shelf = problem._memory if isinstance(problem, Form) else []
    try:
        memory = shelf.pop() or Memory()
    except IndexError:
        memory = Memory()
    try:
        yield memory
    finally:
        shelf[:] = [memory]
