"""`sparsemodel lasso`."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import partial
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
from sparsemodel.io.files import MAX_BYTES
from sparsemodel.io.spreadsheets.source import Dialect
from sparsemodel.io.spreadsheets.table import DataTable, read_table
from sparsemodel.selection.choose_lam import RULES
from sparsemodel.selection.regression import Regression, held_out_errors
from sparsemodel.solving.solve import solve

SHOWN = 25  # coefficients, in print and in the picture
INTERCEPT = "(intercept)"


@dataclass(frozen=True)
class Curve:
    """The held-out mean squared error at each lam, largest first."""

    lams: Array
    errors: Array
    standard_errors: Array

    def best(self, rule: str) -> float:
        least = self.errors.argmin()
        slack = self.standard_errors[least] if rule == "1se" else 0.0
        return float(self.lams[np.argmax(self.errors <= self.errors[least] + slack)])


def lasso(
    file: tables.FileArgument,
    target: Annotated[str, typer.Option("--target", metavar="NAME", help="The column to predict.")],
    column: Annotated[
        list[str] | None, typer.Option("--column", metavar="NAME", help="Predict from this one only; may be repeated.")
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option("--ignore", metavar="NAME", help="Leave this column out; may be repeated.")
    ] = None,
    lam: Annotated[
        float | None, typer.Option("--lam", help="The penalty: scikit-learn's alpha times the rows.")
    ] = None,
    folds: tables.FoldsOption = 5,
    rule: tables.RuleOption = "min",
    seed: Annotated[int, typer.Option("--seed", min=0, help="Draws other folds.")] = 0,
    plot: tables.PlotOption = None,
    out: tables.OutOption = None,
    json: JsonOption = False,
    solver: SolverOption = "auto",
    tol: TolOption = 1e-6,
    time_limit: TimeLimitOption = None,
    separator: tables.SeparatorOption = None,
    decimal: tables.DecimalOption = None,
    header: tables.HeaderOption = None,
    encoding: tables.EncodingOption = None,
    sheet: tables.SheetOption = None,
    max_bytes: tables.MaxBytesOption = MAX_BYTES,
    plugin: Plugins = None,
) -> None:
    """Predict one column of a table from few of the others.

    It minimises half the sum of squares plus lam times the l1 norm, on standardised columns and with an intercept, and
    reports coefficients in the original units. Without --lam, cross-validation chooses the penalty.

    Exit status: 0 optimal, 1 unproven, 2 bad input.

    Example: sparsemodel lasso houses.csv --target price --ignore id --out coefficients.csv
    """
    if rule not in RULES:
        raise InputError(f"--rule is min or 1se, not {rule!r}.")
    checks.nonnegative("--lam", lam or 0.0)
    checks.count("--folds", folds, 2)
    plugins.load(plugin)
    tables.check_targets(out, plot, file)
    table = read_table(file, Dialect(separator, decimal, None, header, encoding, sheet, max_bytes), [target])
    names, X, y = _data(table, goal := table.find(target), column or [], ignore or [])
    if lam is None and y.size < max(folds, 3):
        raise InputError(f"{table.source} has {y.size} whole rows, too few for {folds} folds. Pass --lam or --folds.")
    model, curve = Regression(X, y, standardise=True), None
    form = model.lasso(0.0)
    tables.check_solver(form.with_lam(1.0 if lam is None else lam), solver, tol, time_limit)
    tables.tell(table.notes)

    options: dict[str, Any] = {"solver": solver, "tol": tol, "time_limit": time_limit}
    if lam is None:
        tables.tell([f"Choosing lam by {folds}-fold cross-validation. --lam sets it instead."])
        with tables.searching():
            curve = _cross_validated(X, y, form.lam_max, folds, seed, options)
        lam = curve.best(rule)
    result = solve(form.with_lam(lam), **options)
    coefficients = model.coefficients(result.flat)
    intercept, spread = float(model.intercept(coefficients)), float(model.b @ model.b)
    r2 = 1 - np.sum((X @ coefficients + intercept - y) ** 2) / spread if spread else np.nan

    fields = output.result_fields(result, points=False) | {"target": table.names[goal], "rows": y.size, "lam": lam}
    fields |= {"alpha": lam / y.size, "chosen_by": "cross-validation" if curve else "user", "r2": r2}
    fields |= {"intercept": intercept, "coefficients": dict(zip(names, coefficients, strict=True))}
    fields |= {"standardised": dict(zip(names, result.flat, strict=True)), "cross_validation": curve and vars(curve)}
    print(output.as_json(fields) if json else f"{output.summary(result)}\n{_report(fields)}")
    if out is not None:
        rows = [(INTERCEPT, intercept, None), *zip(names, coefficients.tolist(), result.flat.tolist(), strict=True)]
        lines = ((*row, str(result.status)) for row in rows)
        tables.write(out, lambda: fields, ("name", "coefficient", "standardised", "status"), lines)
    if plot is not None and result.x is not None:
        tables.draw(plot, partial(_paint, fields, curve), (11 if curve else 7, 5))
    raise typer.Exit(output.exit_status(result))


def _data(table: DataTable, goal: int, only: list[str], ignored: list[str]) -> tuple[list[str], Array, Array]:
    """The names of the predictors, and X and y on the rows without gaps."""
    y, unwanted = table.numbers(goal), {goal, *map(table.find, ignored)}
    chosen = [j for j in dict.fromkeys(map(table.find, only)) if j not in unwanted]
    if not only:
        kinds = {j: table.kind(j) for j in range(len(table.names)) if j not in unwanted}
        if 0 in kinds and any(table.header) and not table.header[0]:
            kinds[0] = "the labels of the rows"
        for kind in dict.fromkeys(kind for kind in kinds.values() if kind != "numbers"):
            table.notes.append(f"Left out as {kind}: column {table.quoted([j for j in kinds if kinds[j] == kind])}.")
        chosen = [j for j in kinds if kinds[j] == "numbers"]
        if dated := [j for j in chosen if re.search(r"\b(date|datum)\b", table.names[j], re.I)]:
            table.notes.append(
                f"Column {table.quoted(dated)} holds numbers, and is a predictor unless you --ignore it."
            )
    if not chosen:
        raise InputError(f"{table.source} has no other column of numbers to predict from. It has {table.quoted()}.")
    X = np.column_stack([table.numbers(j) for j in chosen])
    gaps = np.isnan(np.column_stack([y, X]))
    gappy, whole = table.quoted(np.array([goal, *chosen])[gaps.any(axis=0)]), ~gaps.any(axis=1)
    if whole.sum() < 2:
        remedy = f"Fill the gaps in {gappy}, or --ignore such columns." if gaps.any() else "Give more rows."
        raise InputError(f"{table.source} has fewer than 2 whole rows. {remedy}")
    if gaps.any():
        table.notes.append(f"Left out for gaps in {gappy}: {table.listed(~whole)}. {whole.sum():,} rows remain.")
    X, y = X[whole], y[whole]
    for j, values in zip([goal, *chosen], [y, *X.T], strict=True):
        checks.require_moderate(f"Column {table.quoted([j])}", float(np.abs(values).max()))
    if (constant := np.ptp(X, axis=0) == 0).any():
        table.notes.append(f"Constant, and so given 0: column {table.quoted(np.array(chosen)[constant])}.")
    counts = Counter(table.names)
    return [table.names[j] + f" (column {j + 1})" * (counts[table.names[j]] > 1) for j in chosen], X, y


def _cross_validated(X: Array, y: Array, lam_max: float, folds: int, seed: int, options: dict[str, Any]) -> Curve:
    """Each fold is standardised on its own training rows."""
    lams = (lam_max or 1.0) * np.geomspace(1, 1e-4 if y.size > X.shape[1] else 1e-2, 100)
    fold_of = np.random.default_rng(seed).permutation(y.size) % folds
    splits = [(np.flatnonzero(fold_of != k), np.flatnonzero(fold_of == k)) for k in range(folds)]
    given = {name: value for name, value in options.items() if value is not None}
    model = partial(Regression, standardise=True)
    errors = held_out_errors(X, y, np.ones(y.size), splits, lams / y.size, model, **given)
    return Curve(lams, errors.mean(axis=1), errors.std(axis=1, ddof=1) / np.sqrt(folds))


def _largest(fields: dict[str, Any]) -> tuple[str, list[str]]:
    sizes = fields["standardised"]
    used = sorted((name for name in sizes if abs(sizes[name]) > 0), key=lambda name: -abs(sizes[name]))
    return f"{len(used)} of {len(sizes)} columns" + f", the {SHOWN} largest shown" * (len(used) > SHOWN), used[:SHOWN]


def _report(fields: dict[str, Any]) -> str:
    count, names = _largest(fields)
    rows: list[tuple[str, ...]] = [(INTERCEPT, number(fields["intercept"], ".6g"), "")]
    for name in names:
        rows.append(
            (tables.printable(name), *(number(fields[k][name], ".6g") for k in ("coefficients", "standardised")))
        )
    how = "chosen by cross-validation" if fields["cross_validation"] else "as given"
    fit = f"lam = {fields['lam']:.6g}, {how}; R^2 = {number(fields['r2'], '.4g')} on the {fields['rows']:,} rows fitted"
    title = f"{fit}\nCoefficients for {tables.printable(fields['target'])}: {count}"
    return Table(title, rows, ("name", "coefficient", "per standard deviation")).text()


def _paint(fields: dict[str, Any], curve: Curve | None, figure: Any) -> None:
    count, names = _largest(fields)
    ax = figure.add_subplot(1, 2 if curve else 1, 1)
    ax.barh(range(len(names)), [fields["standardised"][name] for name in names])
    ax.set_yticks(range(len(names)), [tables.printable(name) for name in names], parse_math=False)
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.invert_yaxis()
    ax.set_xlabel(f"change in {tables.printable(fields['target'])} per standard deviation", parse_math=False)
    ax.set_title(f"{count} ({fields['status']})")
    if curve:
        ax = figure.add_subplot(1, 2, 2)
        ax.plot(curve.lams, curve.errors, label="mean over the folds")
        band = curve.errors - curve.standard_errors, curve.errors + curve.standard_errors
        ax.fill_between(curve.lams, *band, alpha=0.2, label="standard error")
        ax.axvline(fields["lam"], color="0.3", linestyle="--", label=f"lam = {fields['lam']:.3g}")
        ax.set(xscale="log", xlabel="lam", ylabel="held-out mean squared error", title="Cross-validation")
        ax.legend()
