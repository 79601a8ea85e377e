"""`sparsemodel conformance`."""

from typing import Annotated, Any

import typer

from sparsemodel.cli import output, plugins, programs
from sparsemodel.cli.output import Exit, JsonOption, TolOption
from sparsemodel.cli.plugins import Plugins
from sparsemodel.cli.programs import CommandOption, FormatOption, HardLimitOption, SolvesOption, SparseOption
from sparsemodel.errors import InputError
from sparsemodel.foreign.program import external
from sparsemodel.validation import conformance as kit


def conformance(
    solver: Annotated[
        str | None,
        typer.Argument(metavar="SOLVER", help="A name from `sparsemodel solvers`, a plugin's, or one for --command."),
    ] = None,
    plugin: Plugins = None,
    seed: Annotated[int, typer.Option("--seed", help="The seed of the random cases.")] = 0,
    tol: TolOption = 1e-6,
    time_limit: Annotated[float, typer.Option("--time-limit", help="Seconds for one run.")] = 10,
    json: JsonOption = False,
    command: CommandOption = None,
    solves: SolvesOption = None,
    format: FormatOption = None,
    sparse: SparseOption = False,
    hard_limit: HardLimitOption = None,
    handles: Annotated[
        list[str] | None,
        typer.Option("--handles", metavar="WORD", help="A feature that the program supports, such as weights."),
    ] = None,
    claims: Annotated[
        list[str] | None,
        typer.Option("--claims", metavar="CLAIM", help="A convergence claim to test: monotone, 1/k, 1/k^2 or linear."),
    ] = None,
    accuracy: Annotated[
        float | None, typer.Option("--accuracy", help="The finest --tol that the program can reach.")
    ] = None,
    stochastic: Annotated[bool, typer.Option("--stochastic", help="The program draws random numbers.")] = False,
) -> None:
    """Test one solver on a battery of hard cases, in a worker process.

    --solves, --handles and --claims may be repeated.

    Exit status: 0 passed, 1 failed, 2 bad input.

    Example: sparsemodel conformance my-ista --plugin my_solver.py
    """
    plugins.load(plugin)
    files = programs.declared(command, solves=solves, format=format, sparse=sparse, hard_limit=hard_limit)
    promises = programs.declared(command, handles=handles, claims=claims, accuracy=accuracy, stochastic=stochastic)
    if command is not None:
        if not solves:
            raise InputError("--command needs --solves, which names the program's problem, as in --solves Lasso.")
        files["solves"] = programs.forms_named(solves)
        solver = external(solver or programs.DEFAULT_NAME, command, **files, **promises)
    if solver is None:
        raise InputError("There is no solver to test. Give the name of one, or a program as --command.")
    report = kit.conformance(solver, seed=seed, tol=tol, time_limit=time_limit, isolated=True)
    print(output.as_json(_fields(report)) if json else report)
    raise typer.Exit(Exit.PROVEN if report.ok else Exit.UNPROVEN)


def _fields(report: kit.Conformance) -> dict[str, Any]:
    failures = [
        {name: getattr(failure, name) for name in ("case", "property", "message", "traceback")}
        | {
            name: getattr(failure, name) if failure in report.shown else None
            for name in ("diagnosis", "snippet", "file")
        }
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
