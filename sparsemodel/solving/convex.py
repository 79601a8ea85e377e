"""One solve of a form or of a CVXPY problem, up to its `Result`. Nothing is written back or warned of here."""

from dataclasses import replace
from typing import Any

from sparsemodel import checks, clock
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.capabilities import is_local
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving import choice
from sparsemodel.solving.budget import Budget, Settings
from sparsemodel.solving.driver import drive
from sparsemodel.solving.judged import Account, Judge, nothing
from sparsemodel.solving.memory import Memory, memory_of
from sparsemodel.solving.result import Result, Stopped
from sparsemodel.solving.run import Run
from sparsemodel.solving.starts import best_of_starts

DRIVING = ("tol", "atol", "max_iter", "time_limit", "x0", "progress", "callback", "seed", "starts")
KEYWORDS = ("solver", *DRIVING, "gp", "qcp", "nlp")


def solved(problem: Any, solver: Any, settings: Settings, budget: Budget, x0: Any = None, nlp: bool = False) -> Result:
    with memory_of(problem) as memory, clock.within(budget.seconds_for_judging):
        with clock.within(budget.seconds_for_step):
            compiled = memory.compile(problem, nlp)
            if not memory.goes_on_as_written:
                compiled.read()
        settings = replace(settings, workspaces=memory.workspaces, x0=None if x0 is None else compiled.accept("x0", x0))
        try:
            run = _driven(compiled, solver, settings, budget, memory)
            judged, reading, account = run.best, run.reading, run.account
            if is_local(reading.form) and compiled.plain.form.convex and judged.x is not None:
                # A solver of nonlinear programs was named, and here its point can be proven.
                proof = Judge(compiled, compiled.first, settings.tol, budget, settings.atol)(Iterate(judged.x), True)
                judged, reading = (proof, compiled.first) if proof.certificate.passed else (judged, reading)
        except clock.OutOfTime:
            judged, reading = nothing(settings.tol, "the time ran out before a solver began"), compiled.plain
            account = Account(str(solver), Stopped.TIME_LIMIT, 0, budget.seconds, [])
        return judged.result(compiled, reading, account, problem)


def _driven(compiled: Compiled, solver: Any, settings: Settings, budget: Budget, memory: Memory) -> Run:
    options = {name: value for name, value in settings.options.items() if name != "starts"}
    plan = None if isinstance(solver, str) and solver == "auto" else choice.named(solver, compiled, options)
    has_starts, starts = is_local((compiled.plain if plan is None else plan.route.reading).form), 1
    if plan is None or (has_starts and "starts" not in plan.method.options):  # else it is the solver's own option
        starts = checks.count("starts", settings.options.get("starts", 1), 1)
        settings = replace(settings, options=options)
    if plan is None:
        _refuse_options(options)
    else:
        plan.method.check_options(settings.options)
    if has_starts:
        return best_of_starts(starts, compiled, plan, settings, budget)
    if starts > 1 and not compiled.plain.form.convex:
        raise InputError(f"starts is not for {type(compiled.problem).__name__}. Solve it with several seeds instead.")
    if plan is not None:
        return drive([plan], settings, budget=budget)
    if settings.x0 is None and (start := memory.start()) is not None:
        settings = replace(settings, x0=start.x, dual0=start.dual)
    run = drive(memory.plans(compiled), settings, budget=budget)
    memory.note(run)
    return run


def _refuse_options(options: dict[str, Any]) -> None:
    if "verbose" in options:
        raise InputError("solve has no option 'verbose'. For a progress bar, pass progress=True.")
    if option := min(options.keys() - {"seed"}, default=None):
        raise InputError(
            f"solve has no option {option!r}.{checks.suggestion(option, KEYWORDS)} "
            "To pass a solver's own option, name the solver: solve(problem, 'fista', restart=False)."
        )
