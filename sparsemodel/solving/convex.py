"""One solve of a form or of a convex CVXPY problem, up to its `Result`. Nothing is written back or warned of here."""

from dataclasses import replace
from typing import Any

from sparsemodel import checks, clock
from sparsemodel.errors import InputError
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving import choice
from sparsemodel.solving.budget import Budget, Settings
from sparsemodel.solving.driver import drive
from sparsemodel.solving.judged import Account, nothing
from sparsemodel.solving.memory import Memory, memory_of
from sparsemodel.solving.result import Result, Stopped
from sparsemodel.solving.run import Run

KEYWORDS = ("solver", "tol", "atol", "max_iter", "time_limit", "x0", "progress", "callback", "seed", "gp", "qcp")


def solved(problem: Any, solver: Any, settings: Settings, budget: Budget, x0: Any = None) -> Result:
    with memory_of(problem) as memory, clock.within(budget.seconds_for_judging):
        with clock.within(budget.seconds_for_step):
            compiled = memory.compile(problem)
            if not memory.goes_on_as_written:
                compiled.read()
        settings = replace(settings, workspaces=memory.workspaces, x0=None if x0 is None else compiled.accept("x0", x0))
        try:
            run = _driven(compiled, solver, settings, budget, memory)
            judged, reading, account = run.best, run.reading, run.account
        except clock.OutOfTime:
            judged, reading = nothing(settings.tol, "the time ran out before a solver began"), compiled.plain
            account = Account(str(solver), Stopped.TIME_LIMIT, 0, budget.seconds, [])
        return judged.result(compiled, reading, account, problem)


def _driven(compiled: Compiled, solver: Any, settings: Settings, budget: Budget, memory: Memory) -> Run:
    if not (isinstance(solver, str) and solver == "auto"):
        plan = choice.named(solver, compiled, settings.options)
        plan.method.check_options(settings.options)
        return drive([plan], settings, budget=budget)
    _refuse_options(settings.options)
    if settings.x0 is None and (start := memory.start()) is not None:
        settings = replace(settings, x0=start.x, dual0=start.dual)
    run = drive(memory.plans(compiled), settings, budget=budget)
    memory.note(run)
    return run


def _refuse_options(options: dict[str, Any]) -> None:
    if option := min(options.keys() - {"seed"}, default=None):
        raise InputError(
            f"solve has no option {option!r}.{checks.suggestion(option, KEYWORDS)} "
            "To pass a solver's own option, name the solver: solve(problem, 'fista', restart=False)."
        )
