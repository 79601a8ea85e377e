"""`sparsemodel trend`."""

from typing import Annotated, Any

import numpy as np
import typer

from sparsemodel import checks
from sparsemodel.cli import output, plugins, tables
from sparsemodel.cli.output import JsonOption, PlotOption, SolverOption, TimeLimitOption, TolOption
from sparsemodel.cli.plugins import Plugins
from sparsemodel.cli.trend_report import SeriesFit, TrendReport
from sparsemodel.errors import InputError
from sparsemodel.forms.trend.losses import LOSSES
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.io.files import MAX_BYTES
from sparsemodel.io.spreadsheets.source import Dialect
from sparsemodel.io.spreadsheets.table import DataTable, read_table
from sparsemodel.selection.choose_lam import choose_lam
from sparsemodel.solving.solve import solve


def trend(
    file: tables.FileArgument,
    column: Annotated[
        list[str] | None,
        typer.Option("--column", metavar="NAME", help="The series; needed if there are several. May be repeated."),
    ] = None,
    time: Annotated[
        str | None, typer.Option("--time", metavar="NAME", help="The column of dates or times; by default 1, 2, ...")
    ] = None,
    order: Annotated[int, typer.Option("--order", min=0, max=3, help="The degree of the polynomial pieces.")] = 1,
    lam: Annotated[float | None, typer.Option("--lam", help="The l1 weight: a larger one gives fewer kinks.")] = None,
    kinks: Annotated[int | None, typer.Option("--kinks", help="Find the lam that gives this many kinks.")] = None,
    loss: Annotated[str, typer.Option("--loss", metavar="NAME", help=f"One of {', '.join(LOSSES)}.")] = "squared",
    delta: Annotated[
        float | None, typer.Option("--delta", help="Where the Huber loss turns linear; by default from the noise.")
    ] = None,
    quantile: Annotated[float | None, typer.Option("--quantile", help="For the quantile loss, such as 0.9.")] = None,
    monotone: Annotated[
        str | None, typer.Option("--monotone", metavar="increasing|decreasing", help="The trend goes one way only.")
    ] = None,
    period: Annotated[
        list[float] | None,
        typer.Option("--period", help="The length of a season, such as 12 for months. May be repeated."),
    ] = None,
    drift: Annotated[
        list[float] | None,
        typer.Option("--drift", help="How freely a season changes, such as 0.05; once, or per --period."),
    ] = None,
    folds: Annotated[
        int | None, typer.Option("--folds", help="The number of cross-validation folds; 5 by default.")
    ] = None,
    rule: Annotated[str | None, tables.RULE] = None,
    plot: PlotOption = None,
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
    """Fit a trend with few kinks to one column of a table, or to each of several.

    Without --lam or --kinks, cross-validation chooses lam. If the errors are clearly autocorrelated, as those of prices
    are, it keeps the folds apart in time, unless --folds or --rule is given.

    Exit status: 0 optimal, 1 unproven, 2 bad input.

    Example: sparsemodel trend prices.csv --column Close --time Date --kinks 4 --plot trend.png
    """
    if lam is not None and kinks is not None:
        raise InputError("--lam and --kinks both set the penalty. Pass only one of them.")
    tables.check_rule(rule)
    search: dict[str, Any] = {"kinks": kinks}
    if lam is None and kinks is None:
        search = {"gap": "auto" if folds is None and rule is None else 0, "rule": rule or "min"}
    penalty = checks.nonnegative("--lam", lam or 0.0)
    search["folds"] = checks.count("--folds", 5 if folds is None else folds, 2)
    checks.count("--kinks", kinks or 0)
    plugins.load(plugin)
    tables.check_targets(out, plot, file)
    dialect = Dialect(separator, decimal, dates, header, encoding, sheet, max_bytes, tuple(missing or ()))
    table = read_table(file, dialect, [name for name in (*(column or ()), time) if name])
    chosen_by = "user" if lam is not None else "cross-validation" if kinks is None else "kinks"
    time_column = None if time is None else table.find(time)
    time_name = None if time_column is None else table.names[time_column]
    model = {"lam": penalty, "order": order, "loss": loss, "delta": delta, "quantile": quantile, "monotone": monotone}
    model |= {"period": period or None, "drift": drift or 0.0}
    folds_used = search["folds"] if chosen_by == "cross-validation" else 0
    chosen = dict.fromkeys(map(table.find, column)) if column else [_only_series(table, time_column)]
    problems = [_problem(table, j, time_column, folds_used, model) for j in chosen]
    for problem in problems:
        tables.check_solver(problem, solver, tol, time_limit)
    tables.tell(dict.fromkeys(table.notes))
    del table  # its text takes more memory than the solve

    if folds_used:
        tables.tell([f"Choosing lam by {folds_used}-fold cross-validation. --lam or --kinks sets it instead."])
    elif folds is not None or rule is not None:
        tables.tell(["--folds and --rule are for cross-validation, so they have no effect beside --lam or --kinks."])
    options = {"solver": solver, "tol": tol, "time_limit": time_limit}
    fits = TrendReport([_fit(problem, chosen_by, search, options) for problem in problems], time_name)
    print(output.as_json(fits.fields()) if json else fits.report())
    if out is not None:
        output.write(out, fits.fields, fits.header(), fits.lines())
    if plot is not None:
        fits.draw(plot)
    raise typer.Exit(max(output.exit_status(fit.result) for fit in fits.each))


def _fit(problem: TrendFilter, chosen_by: str, search: dict[str, Any], options: dict[str, Any]) -> SeriesFit:
    if chosen_by == "user":
        return SeriesFit(problem, solve(problem, **options), chosen_by)
    with tables.searching():
        choice = choose_lam(problem, **search, **options)
    if choice.gap:
        tables.tell(
            [
                f"The errors of {tables.short_name(problem.name)!r} persist from one row to the next, and plain folds "
                f"would follow them. So the folds were kept {choice.gap} rows apart. --folds 5 keeps the plain ones."
            ]
        )
    return SeriesFit(problem.with_lam(choice.lam), choice.result, chosen_by, choice.gap)


def _problem(table: DataTable, j: int, time_column: int | None, folds: int, model: dict[str, Any]) -> TrendFilter:
    """In order of time. `folds` is 0 if there is no cross-validation."""
    y, order = table.numbers(j), model["order"]
    if model["loss"] == "poisson" and (y < 0).any():
        raise InputError(
            f"The Poisson loss takes counts, but column {table.quoted([j])} is negative in {table.listed(y < 0)}. "
            "If that marks a gap, pass it to --missing. Or use another loss."
        )
    if time_column is None:
        t = np.arange(1.0, y.size + 1)
        if dated := [k for k in range(min(len(table.names), 50)) if table.kind(k) == "dates"]:
            table.notes.append(
                f"Rows count as evenly spaced, in their order. --time {table.quoted(dated[:1])} uses dates."
            )
    else:
        t = table.times(time_column)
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
    return TrendFilter(y, t=t, name=table.names[j], **model)


def _only_series(table: DataTable, time_column: int | None) -> int:
    others = [j for j in range(len(table.names)) if j != time_column]
    found = others if len(others) == 1 else [j for j in others if table.kind(j) == "numbers"]
    if len(found) != 1:
        raise InputError(
            f"Say which series of {table.source} is meant with --column. Its columns are {table.quoted()}."
        )
    if len(others) > 1:
        table.notes.append(f"The series is {table.quoted(found)}, the only column of numbers.")
    return found[0]
