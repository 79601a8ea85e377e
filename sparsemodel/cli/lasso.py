"""`sparsemodel lasso`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.cli import lasso_report, output, plugins, tables
from sparsemodel.cli.output import JsonOption, PlotOption, SolverOption, TimeLimitOption, TolOption
from sparsemodel.cli.plugins import Plugins
from sparsemodel.cli.predictors import Choices, DesignMatrix, design_of, new_rows
from sparsemodel.cli.regression import HeldOut, LassoFit, LassoModel, likeliest, probabilities
from sparsemodel.errors import InputError
from sparsemodel.io.files import MAX_BYTES
from sparsemodel.io.spreadsheets.source import STANDARD_INPUT, Dialect
from sparsemodel.io.spreadsheets.table import DataTable, read_table


def lasso(
    file: tables.FileArgument,
    target: Annotated[str, typer.Option("--target", metavar="NAME", help="The column to predict.")],
    column: Annotated[
        list[str] | None,
        typer.Option("--column", metavar="NAME", help="Predict from this column only; may be repeated."),
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option("--ignore", metavar="NAME", help="Leave this column out; may be repeated.")
    ] = None,
    encode: Annotated[bool, typer.Option("--encode", help="Use columns of text too, one-hot encoded.")] = False,
    fill: Annotated[bool, typer.Option("--fill", help="Fill missing predictors, and so keep their rows.")] = False,
    loss: Annotated[
        str | None,
        typer.Option("--loss", metavar="squared|logistic", help="By default logistic if the target is text."),
    ] = None,
    predict: Annotated[
        Path | None,
        typer.Option("--predict", metavar="FILE", help="A table of new rows to predict; --out writes them."),
    ] = None,
    lam: Annotated[
        float | None, typer.Option("--lam", help="The l1 weight: scikit-learn's alpha times the number of rows.")
    ] = None,
    folds: Annotated[int, typer.Option("--folds", help="The number of folds in cross-validation.")] = 5,
    rule: Annotated[str, tables.RULE] = "min",
    seed: Annotated[int, typer.Option("--seed", min=0, help="The seed of the random folds.")] = 0,
    plot: PlotOption = None,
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
    missing: tables.MissingOption = None,
    max_bytes: tables.MaxBytesOption = MAX_BYTES,
    plugin: Plugins = None,
) -> None:
    """Predict one column of a table from few of the others.

    It minimises half the sum of squares, or the logistic loss, plus lam times the l1 norm, on standardised columns and
    with an intercept, and reports coefficients in the original units. Without --lam, cross-validation chooses it.

    Exit status: 0 optimal, 1 unproven, 2 bad input.

    Example: sparsemodel lasso houses.csv --target price --ignore id --encode --fill --out coefficients.csv
    """
    tables.check_rule(rule)
    if loss not in (None, "squared", "logistic"):
        raise InputError(f"--loss is squared or logistic, not {loss!r}.")
    if file == predict == STANDARD_INPUT:
        raise InputError("Standard input can hold only one of FILE and --predict. Put the other in a file.")
    checks.nonnegative("--lam", lam or 0.0)
    checks.count("--folds", folds, 2)
    plugins.load(plugin)
    tables.check_targets(out, plot, file, predict or file)
    dialect = Dialect(separator, decimal, None, header, encoding, sheet, max_bytes, tuple(missing or ()))
    table = read_table(file, dialect, [target])
    target_column = table.find(target)
    has_classes = table.kind(target_column) == "text" if loss is None else loss == "logistic"
    design = design_of(table, target_column, has_classes, Choices(column or [], ignore or [], encode, fill))
    others = None if predict is None else read_table(predict, dialect, [each.name for each in design.predictors])
    model = LassoModel(design)
    tables.check_solver(model.form(1.0 if lam is None else lam), solver, tol, time_limit)

    options: dict[str, Any] = {"solver": solver, "tol": tol, "time_limit": time_limit}
    fields: dict[str, Any] = {"chosen_by": "cross-validation" if lam is None else "user"}
    held_out = _held_out(model, lam, folds, seed, table.notes, options)
    best = 0 if held_out is None else held_out.curve.best(rule)
    fields["cross_validation"] = held_out.curve._asdict() if held_out and lam is None else None
    lam = fields["cross_validation"]["lams"][best] if lam is None else lam
    fit, score = model.fit(lam, **options), "r2" if design.classes is None else "accuracy"
    fields["held_out"] = held_out and {
        "folds": folds,
        "error": held_out.curve.errors[best],
        score: held_out.scores[best],
    }
    fields |= {
        "target": table.names[target_column],
        "lam": lam,
        "alpha": lam / design.y.size,
        score: _score(fit, model, design),
    }
    fields = output.result_fields(fit.result, points=False) | fields | _used(design) | _coefficients(fit, design)
    if others is not None and fit.result.x is not None:
        fields |= _predictions(fit, design, others)

    print(output.as_json(fields) if json else f"{output.summary(fit.result)}\n{lasso_report.report(fields)}")
    tables.tell(design.warnings if json else [])
    if out is not None:
        lines = lasso_report.predictions if "predictions" in fields else lasso_report.coefficients
        output.write(out, lambda: fields, *lines(fields))
    if plot is not None and fit.result.x is not None:
        output.draw(plot, partial(lasso_report.paint, fields), (11 if fields["cross_validation"] else 7, 5))
    raise typer.Exit(output.exit_status(fit.result))


def _held_out(
    model: LassoModel, lam: float | None, folds: int, seed: int, notes: list[str], options: dict[str, Any]
) -> HeldOut | None:
    """A given lam can do without its score. The notes wait for the folds, so that bad input gets one message."""
    try:
        splits = model.splits(folds, seed)
    except InputError:
        if lam is None:
            raise
        tables.tell(
            [*notes, f"There is no held-out score: the rows, or a class's rows, are too few for {folds} folds."]
        )
        return None
    if lam is None:
        notes = [*notes, f"Choosing lam by {folds}-fold cross-validation. --lam sets it instead."]
    tables.tell(notes)
    with tables.searching():
        return model.held_out(model.grid() if lam is None else np.array([lam]), splits, **options)


def _score(fit: LassoFit, model: LassoModel, design: DesignMatrix) -> float:
    scores = fit.scores(model.X)
    if design.classes is not None:
        return float(np.mean(likeliest(scores) == design.y))
    return 1 - np.mean((scores[0] - design.y) ** 2) / np.var(design.y) if np.ptp(design.y) else np.nan


def _used(design: DesignMatrix) -> dict[str, Any]:
    fields = {"loss": "squared" if design.classes is None else "logistic", "classes": design.classes}
    counts = {"rows": design.y.size, "rows_in_table": design.rows}
    counts |= {"columns": len(design.predictors), "columns_in_table": design.columns}
    return {**fields, **counts, "warnings": design.warnings}


def _coefficients(fit: LassoFit, design: DesignMatrix) -> dict[str, Any]:
    """By name, and with several outputs first by class."""

    def by_output(values: list[Any]) -> Any:
        return values[0] if len(values) == 1 else dict(zip(design.classes or (), values, strict=True))

    def by_name(rows: Array) -> Any:
        return by_output([dict(zip(design.names, row, strict=True)) for row in rows.tolist()])

    intercept = by_output(fit.intercepts.tolist())
    return {
        "intercept": intercept,
        "coefficients": by_name(fit.coefficients),
        "standardised": by_name(fit.standardised),
    }


def _predictions(fit: LassoFit, design: DesignMatrix, table: DataTable) -> dict[str, Any]:
    scores = fit.scores(new_rows(design, table, np.abs(fit.coefficients).max(axis=0) > 0))
    tables.tell(f"{table.source}: {note}" for note in table.notes)

    def known(values: Array) -> list[Any]:
        return [None if is_gap else value for value, is_gap in zip(values.tolist(), np.isnan(scores[0]), strict=True)]

    fields: dict[str, Any] = {"predicted_rows": table.rows.tolist(), "predictions": known(scores[0])}
    if design.classes is not None:
        fields["predictions"] = known(np.array(design.classes, object)[likeliest(scores)])
        fields["probabilities"] = dict(zip(design.classes, map(known, probabilities(scores)), strict=True))
    return fields
