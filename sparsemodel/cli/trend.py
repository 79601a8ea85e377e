"""`sparsemodel trend`."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
import typer

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.cli import output, plugins, tables
from sparsemodel.cli.output import JsonOption, SolverOption, TimeLimitOption, TolOption
from sparsemodel.cli.plugins import Plugins
from sparsemodel.display import Table, number
from sparsemodel.errors import InputError
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.io.files import MAX_BYTES
from sparsemodel.io.spreadsheets.source import Dialect
from sparsemodel.io.spreadsheets.table import DataTable, read_table
from sparsemodel.plotting.trend import plot_trend
from sparsemodel.selection.choose_lam import choose_lam
from sparsemodel.selection.cross_validation import RULES
from sparsemodel.solving.result import Result
from sparsemodel.solving.solve import solve

SHOWN = 12  # pieces under the table


def trend(
    file: tables.FileArgument,
    column: Annotated[
        str | None, typer.Option("--column", metavar="NAME", help="The series; needed if there are several.")
    ] = None,
    time: Annotated[
        str | None, typer.Option("--time", metavar="NAME", help="Dates or numbers. Without it, rows count 1, 2, ...")
    ] = None,
    order: Annotated[int, typer.Option("--order", min=0, max=3, help="0 for steps, 1 for lines, 2 or 3.")] = 1,
    lam: Annotated[float | None, typer.Option("--lam", help="The penalty: a larger one gives fewer kinks.")] = None,
    kinks: Annotated[int | None, typer.Option("--kinks", help="Find the penalty that gives this many.")] = None,
    folds: tables.FoldsOption = 5,
    rule: tables.RuleOption = "min",
    plot: tables.PlotOption = None,
    out: tables.OutOption = None,
    json: JsonOption = False,
    solver: SolverOption = "auto",
    tol: TolOption = 1e-6,
    time_limit: TimeLimitOption = None,
    separator: tables.SeparatorOption = None,
    decimal: tables.DecimalOption = None,
    dates: Annotated[str | None, typer.Option("--dates", metavar="dmy|mdy|ymd", help="The order in a date.")] = None,
    header: tables.HeaderOption = None,
    encoding: tables.EncodingOption = None,
    sheet: tables.SheetOption = None,
    missing: tables.MissingOption = None,
    max_bytes: tables.MaxBytesOption = MAX_BYTES,
    plugin: Plugins = None,
) -> None:
    """Fit a trend with few kinks to a column of a table.

    Without --lam or --kinks, cross-validation chooses the penalty.

    Exit status: 0 optimal, 1 unproven, 2 bad input.

    Example: sparsemodel trend prices.csv --column Close --time Date --kinks 4 --plot trend.png
    """
    if lam is not None and kinks is not None:
        raise InputError("--lam and --kinks both set the penalty. Pass only one of them.")
    if rule not in RULES:
        raise InputError(f"--rule is min or 1se, not {rule!r}.")
    penalty, folds = checks.nonnegative("--lam", lam or 0.0), checks.count("--folds", folds, 2)
    checks.count("--kinks", kinks or 0)
    plugins.load(plugin)
    tables.check_targets(out, plot, file)
    dialect = Dialect(separator, decimal, dates, header, encoding, sheet, max_bytes, tuple(missing or ()))
    table = read_table(file, dialect, [name for name in (column, time) if name])
    chosen_by = "user" if lam is not None else "cross-validation" if kinks is None else "kinks"
    problem, time_name = _problem(table, column, time, penalty, order, folds if chosen_by == "cross-validation" else 0)
    tables.check_solver(problem, solver, tol, time_limit)
    tables.tell(table.notes)
    del table  # its text takes more memory than the solve

    options: dict[str, Any] = {"solver": solver, "tol": tol, "time_limit": time_limit}
    if lam is None:
        if kinks is None:
            tables.tell([f"Choosing lam by {folds}-fold cross-validation. --lam or --kinks sets it instead."])
        with tables.searching():
            choice = choose_lam(problem, kinks=kinks, folds=folds, rule=rule, **options)
        result, penalty = choice.result, choice.lam
    else:
        result = solve(problem, **options)
    assert problem.t is not None
    times = _spelled(problem.t)

    def fields() -> dict[str, Any]:
        own = {"column": problem.name, "time_column": time_name, "order": order, "lam": penalty, "chosen_by": chosen_by}
        own |= {"time": times, "y": problem.y, "x": result.x}
        at = None if result.x is None else result.kinks
        own |= {"kinks": at, "kink_times": None if at is None else times[at], "pieces": _pieces(result, times)}
        return output.result_fields(result, points=False) | own

    print(output.as_json(fields()) if json else _report(result, times, penalty, chosen_by))
    if out is not None:
        names = (time_name or "time", problem.name, "trend", "residual", "kink", "status")
        tables.write(out, fields, names, _lines(problem, result, times))
    if plot is not None and result.x is not None:
        label = time_name or "row"
        tables.draw(plot, lambda figure: plot_trend(result, figure.add_subplot()).set_xlabel(label, parse_math=False))
    raise typer.Exit(output.exit_status(result))


def _problem(
    table: DataTable, column: str | None, time: str | None, lam: float, order: int, folds: int
) -> tuple[TrendFilter, str | None]:
    """In order of time. `folds` is 0 if there is no cross-validation."""
    clock = None if time is None else table.find(time)
    j = _only_series(table, clock) if column is None else table.find(column)
    y = table.numbers(j)
    if clock is None:
        t = np.arange(1.0, y.size + 1)
        if dated := [k for k in range(min(len(table.names), 50)) if table.kind(k) == "dates"]:
            table.notes.append(
                f"Rows count as evenly spaced, in their order. --time {table.quoted(dated[:1])} uses dates."
            )
    else:
        t = table.times(clock)
        if (untimed := np.isnan(t)).any():
            table.notes.append(f"Left out for want of a time: {table.listed(untimed)}.")
    kept, known = ~np.isnan(t), ~np.isnan(y) & ~np.isnan(t)
    if known.any() and (outside := (t < t[known].min()) | (t > t[known].max())).any():
        table.notes.append(f"Left out as before the first value or after the last: {table.listed(outside)}.")
        kept &= ~outside
    if (gaps := kept & ~known).any():
        table.notes.append(f"Column {table.quoted([j])} has no value in {table.listed(gaps)}; the trend runs through.")
    t, y = t[kept], y[kept]
    if (t[1:] < t[:-1]).any():
        table.notes.append("The rows are put in order of time.")
        earliest_first = np.argsort(t, kind="stable")
        t, y = t[earliest_first], y[earliest_first]
    if repeats := np.count_nonzero(t[1:] == t[:-1]):
        table.notes.append(f"Rows with the same time share one value of the trend; {repeats:,} repeat an earlier one.")

    count = np.unique(t[~np.isnan(y)]).size
    if count < (least := max(order, folds) + 2):
        needs = f"{folds}-fold cross-validation needs" if folds > order else f"order {order} needs"
        remedy = "Pass --lam or --kinks." if count >= order + 2 else "Give a longer series."
        raise InputError(
            f"{table.source} has values of {table.quoted([j])} at {count} times, and {needs} {least}. {remedy}"
        )
    return TrendFilter(y, lam, order, t, name=table.names[j]), None if clock is None else table.names[clock]


def _only_series(table: DataTable, clock: int | None) -> int:
    others = [j for j in range(len(table.names)) if j != clock]
    found = others if len(others) == 1 else [j for j in others if table.kind(j) == "numbers"]
    if len(found) != 1:
        raise InputError(
            f"Say which series of {table.source} is meant with --column. Its columns are {table.quoted()}."
        )
    if len(others) > 1:
        table.notes.append(f"The series is {table.quoted(found)}, the only column of numbers.")
    return found[0]


def _spelled(t: Array) -> Array:
    """Dates in ISO 8601, no finer than they need, and whole numbers without a point."""
    if t.dtype.kind == "M":
        unit: Any = next((unit for unit in ("D", "s", "ms", "us") if (t.astype(f"M8[{unit}]") == t).all()), "ns")
        return np.datetime_as_string(t, unit)
    return t.astype(np.int64) if (t == np.round(t)).all() and np.abs(t).max() < 2**53 else t


def _pieces(result: Result, times: Array) -> list[dict[str, Any]] | None:
    if result.x is None:
        return None
    pieces = result.pieces.assign(start=times[np.append(0, result.kinks)], end=times[np.append(result.kinks, -1)])
    return list(pieces.to_dict("records"))


def _report(result: Result, times: Array, lam: float, chosen_by: str) -> str:
    how = {"user": "as given", "kinks": "chosen by the number of kinks"}.get(chosen_by, "chosen by cross-validation")
    parts = [output.summary(result), f"lam = {lam:.6g}, {how}"]
    if pieces := _pieces(result, times):
        title = "Pieces" if len(pieces) <= SHOWN else f"The last {SHOWN} of {len(pieces):,} pieces (--json lists all)"
        rows = [
            (str(piece["start"]), str(piece["end"]), number(piece["level"], ".6g"), number(piece["slope"], ".6g"))
            for piece in pieces[-SHOWN:]
        ]
        slope = "slope per day" if times.dtype.kind == "U" else "slope"
        parts.append(Table(title, rows, ("start", "end", "level", slope)).text())
    return "\n".join(parts)


def _lines(problem: TrendFilter, result: Result, times: Array) -> Iterator[tuple[Any, ...]]:
    """Each row carries the status, so that no table passes for a proven one."""
    is_kink, status = np.zeros(times.size, int), str(result.status)
    is_kink[[] if result.x is None else result.kinks] = 1
    numbers = (np.where(np.isnan(v), np.array(None), v) for v in (problem.y, result.flat, problem.y - result.flat))
    for row in zip(times.tolist(), *numbers, is_kink.tolist(), strict=True):
        yield *row, status
