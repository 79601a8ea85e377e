"""`sparsemodel solve`, `check` and `solvers`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from sparsemodel.cli import output, plugins, programs
from sparsemodel.cli.output import Exit, JsonOption, SolverOption, TimeLimitOption, TolOption
from sparsemodel.cli.plugins import Plugins
from sparsemodel.cli.programs import CommandOption, FormatOption, HardLimitOption, SolvesOption, SparseOption
from sparsemodel.display import Table, number, printable
from sparsemodel.foreign.program import external, reproducer, rerun
from sparsemodel.forms.base import FEATURES, Form
from sparsemodel.forms.program.qp import QP
from sparsemodel.forms.program.solution import ProgramSolution
from sparsemodel.io.problems import read_problem
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving import explain
from sparsemodel.solving.iterates import trace
from sparsemodel.solving.result import Result, Status
from sparsemodel.solving.solve import solve as solve_problem
from sparsemodel.validation.crosscheck import RIGHT, CrossCheck, crosscheck

FileArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="An MPS or QPS file, gzipped or not, or a saved problem.")
]
OutOption = Annotated[Path | None, typer.Option("--out", help="Write the outcome to a .json or a .csv file.")]
MaxBytesOption = Annotated[int | None, typer.Option("--max-bytes", help="Refuse a file that is larger once unpacked.")]

FORMATS = (".json", ".csv")


def solve(
    file: FileArgument,
    solver: SolverOption = "auto",
    tol: TolOption = 1e-6,
    time_limit: TimeLimitOption = None,
    json: JsonOption = False,
    out: OutOption = None,
    max_bytes: MaxBytesOption = None,
    plugin: Plugins = None,
) -> None:
    """Solve the problem in a file, and prove the answer.

    Exit status: 0 optimal, 1 unproven, 2 bad input, 3 infeasible or unbounded.

    Example: sparsemodel solve examples/workshop.mps --out workshop.csv
    """
    plugins.load(plugin)
    output.check_out(out, FORMATS, file)
    result = solve_problem(read_problem(file, max_bytes), solver, tol=tol, time_limit=time_limit)
    fields = output.result_fields(result) | _named(result)
    print(output.as_json(fields) if json else "\n".join([output.summary(result), *_largest(result)]))
    if out is not None:
        output.write(out, lambda: fields, ("kind", "name", "value", "dual"), _lines(result))
    raise typer.Exit(output.exit_status(result))


def check(
    file: FileArgument,
    solver: Annotated[list[str] | None, typer.Option("--solver", help="Check this one only; may be repeated.")] = None,
    tol: TolOption = 1e-6,
    time_limit: TimeLimitOption = 10,
    json: JsonOption = False,
    out: OutOption = None,
    max_bytes: MaxBytesOption = None,
    plugin: Plugins = None,
    command: CommandOption = None,
    solves: SolvesOption = None,
    format: FormatOption = None,
    sparse: SparseOption = False,
    hard_limit: HardLimitOption = None,
) -> None:
    """Check each solver's answer to the problem in a file against the certified answer of one of CVXPY's backends.

    Exit status: 0 agreed, 1 disagreed or no certified truth, 2 bad input, 3 agreed to be infeasible or unbounded.

    Example: sparsemodel check examples/workshop.mps --solver ipm
    """
    plugins.load(plugin)
    output.check_out(out, FORMATS, file)
    files = programs.declared(command, solves=solves, format=format, sparse=sparse, hard_limit=hard_limit)
    problem, names = read_problem(file, max_bytes), list(solver or [])
    if command is not None:
        files["solves"] = programs.forms_named(solves) if solves else type(problem)
        names.append(external(programs.DEFAULT_NAME, command, handles=FEATURES, **files))
    report = crosscheck(problem, names or None, tol=tol, time_limit=time_limit)
    fields, notes = _report_fields(report), []
    if command is not None and report.rows[-1].verdict not in RIGHT:
        fields["file"] = saved = reproducer(names[-1], Compiled(problem), tol, {})
        if (result := report.rows[-1].result) is not None and result.error is not None:
            notes.append(trace(result.error))
        if saved is not None:
            notes.append(rerun(names[-1], saved))
    print(output.as_json(fields) if json else "\n\n".join([str(report), *filter(None, notes)]))
    header = ("solver", "verdict", "reason", "status", "objective", "iterations", "seconds")
    rows = (row | (row["result"] or {}) | {"solver": row["solver"]} for row in fields["rows"])
    if out is not None:
        output.write(out, lambda: fields, header, ([row.get(name) for name in header] for row in rows))
    raise typer.Exit(output.exit_status(report.truth) if report.ok else Exit.UNPROVEN)


def solvers(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="List only those that can take this problem.")
    ] = None,
    json: JsonOption = False,
    plugin: Plugins = None,
) -> None:
    """List the installed solvers.

    Example: sparsemodel solvers
    """
    plugins.load(plugin)
    entries: list[dict[str, Any]] = []
    for solver in explain.solvers(None if file is None else read_problem(file, None)):
        forms = ["any" if form is Form else form.__name__ for form in solver.forms]
        if "QP" in forms and "LP" not in forms:
            forms.insert(forms.index("QP"), "LP")
        entries.append({"name": solver.name, "family": solver.family, "forms": forms, "summary": solver.summary})
    if json:
        print(output.as_json({"solvers": entries}))
    else:
        rows = [(entry["name"], entry["family"] or "-", ", ".join(entry["forms"])) for entry in entries]
        note = "A solver also takes the forms that convert to these. Give a file to see which can take it."
        print(Table("Solvers", rows, ("name", "family", "written for"), [note] if file is None else []).text())


def _named(result: Result) -> dict[str, Any]:
    if not isinstance(result.form, QP):
        return {}
    if result.x is None:
        return {
            "column_names": result.form.column_names,
            "row_names": result.form.row_names,
            "ray_values": _ray(result),
        }
    names = ("column_names", "row_names", "values", "reduced_costs", "row_values", "row_duals")
    return {name: getattr(result, name) for name in names}


def _lines(result: Result) -> Iterator[tuple[str, Any, Any, Any]]:
    """The result as rows of a table."""
    yield "status", str(result.status), None, None
    yield "objective", None, result.objective, None
    if result.x is None:
        for name, entry in _ray(result).items():
            yield "ray", name, entry, None
    elif isinstance(result.form, QP):
        for (name, value), cost in zip(result.values.items(), result.reduced_costs.tolist(), strict=True):
            yield "column", name, value, cost
        for name, value in result.row_values.items():
            yield "row", name, value, result.row_duals[name]
    else:
        labels = getattr(result.form, "index", None)
        if labels is not None and np.ndim(result.x) > 1:  # many series
            labels = [f"{label}, {column}" for label in labels for column in result.x.columns]
        for i, entry in enumerate(np.ravel(result.x).tolist()):
            yield "x", i if labels is None else str(labels[i]), entry, None


def _ray(result: Result) -> dict[Any, Any]:
    """By name where there are names, with the signs of the rows as they were stated."""
    form, ray = result.form, result.ray
    if ray is None or not isinstance(form, QP):
        return dict(enumerate([] if ray is None else np.ravel(ray).tolist()))
    if result.status == Status.UNBOUNDED:
        return ProgramSolution(form, ray, np.zeros(form.b.size)).values
    return ProgramSolution(form, form.zeros(), ray).row_duals


def _largest(result: Result) -> list[str]:
    if result.x is None or not isinstance(result.form, QP) or not result.x.any():
        return []
    title, chosen = output.largest_nonzeros(result.x, result.support)
    names = result.column_names
    rows = [(printable(names[j]), number(result.x[j])) for j in chosen]
    return [Table(title, rows).text()]


def _report_fields(report: CrossCheck) -> dict[str, Any]:
    rows = [
        {name: getattr(row, name) for name in ("solver", "verdict", "reason", "distance")}
        | {"result": row.result and output.result_fields(row.result, points=False)}
        for row in report.rows
    ]
    return {"ok": report.ok, "faults": report.faults, "truth": output.result_fields(report.truth), "rows": rows}
