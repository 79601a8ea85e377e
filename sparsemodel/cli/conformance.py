"""`sparsemodel conformance`."""

from typing import Annotated, Any

import typer

from sparsemodel.cli import output, plugins
from sparsemodel.cli.output import Exit, JsonOption, TolOption
from sparsemodel.cli.plugins import Plugins
from sparsemodel.validation import conformance as kit


def conformance(
    solver: Annotated[str, typer.Argument(metavar="SOLVER", help="A name from `sparsemodel solvers`, or a plugin's.")],
    plugin: Plugins = None,
    seed: Annotated[int, typer.Option("--seed", help="Draws other instances.")] = 0,
    tol: TolOption = 1e-6,
    time_limit: Annotated[float, typer.Option("--time-limit", help="Seconds for one run.")] = 10,
    json: JsonOption = False,
) -> None:
    """Hold one solver against a battery of hard cases, in a worker process.

    Exit status: 0 passed, 1 failed, 2 bad input.

    Example: sparsemodel conformance my-ista --plugin my_solver.py
    """
    plugins.load(plugin)
    report = kit.conformance(solver, seed=seed, tol=tol, time_limit=time_limit, isolated=True)
    print(output.as_json(_fields(report)) if json else report)
    raise typer.Exit(Exit.PROVEN if report.ok else Exit.UNPROVEN)


def _fields(report: kit.Conformance) -> dict[str, Any]:
    failures = [
        {name: getattr(failure, name) for name in ("case", "property", "message", "traceback")}
        | {name: getattr(failure, name) if failure in report.shown else None for name in ("diagnosis", "snippet")}
        for failure in report.failures
    ]
    outcomes = [vars(outcome) for outcome in report.outcomes]
    return {
        "solver": report.solver,
        "ok": report.ok,
        "seconds": report.seconds,
        "failures": failures,
        "outcomes": outcomes,
    }
