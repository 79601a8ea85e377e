"""What `sparsemodel lasso` prints, writes and draws. All of it comes from the fields of its JSON."""

from collections.abc import Iterator
from typing import Any

from sparsemodel.cli import tables
from sparsemodel.display import Table, number
from sparsemodel.plotting.runs import plot_errors
from sparsemodel.selection.cross_validation import Curve

SHOWN = 25  # coefficients or predictions, in print and in the picture
INTERCEPT = "(intercept)"

Fields = dict[str, Any]


def _entries(fields: Fields) -> Iterator[tuple[tuple[str, ...], float, float | None]]:
    """(name, coefficient, standardised). With three classes or more, the class comes before the name."""
    is_by_class = isinstance(fields["intercept"], dict)
    for own in fields["intercept"] if is_by_class else [None]:
        intercept, *values = (
            fields[k][own] if is_by_class else fields[k] for k in ("intercept", "coefficients", "standardised")
        )
        prefix = (own,) if is_by_class else ()
        yield (*prefix, INTERCEPT), intercept, None
        yield from (((*prefix, name), value, values[1][name]) for name, value in values[0].items())


def _largest(fields: Fields) -> tuple[str, list[tuple[tuple[str, ...], float, Any]]]:
    entries: list[Any] = [entry for entry in _entries(fields) if entry[2] is not None]
    used = sorted((entry for entry in entries if abs(entry[2]) > 0), key=lambda entry: -abs(entry[2]))
    more = f", the {SHOWN} largest shown" if len(used) > SHOWN else ""
    return f"{len(used)} of {len(entries)} are not zero{more}", used[:SHOWN]


def _subject(fields: Fields) -> str:
    target, classes = tables.short_name(fields["target"]), fields["classes"]
    if classes is None:
        return target
    return (
        f"the log odds of {target} = {tables.short_name(classes[1])}"
        if len(classes) == 2
        else f"the class scores of {target}"
    )


def _heading(fields: Fields) -> tuple[str, ...]:
    return (*(["class"] if isinstance(fields["intercept"], dict) else []), "name", "coefficient")


def report(fields: Fields) -> str:
    name, key = ("R^2", "r2") if fields["classes"] is None else ("accuracy", "accuracy")
    how = "chosen by cross-validation" if fields["cross_validation"] else "as given"
    held_out = (
        fields["held_out"]
        and f"{number(fields['held_out'][key], '.4g')} held out in {fields['held_out']['folds']} folds"
    )
    lines = [
        f"Used {fields['rows']:,} of {fields['rows_in_table']:,} rows, and {fields['columns']:,} of the "
        f"{fields['columns_in_table']:,} other columns",
        f"lam = {fields['lam']:.6g}, {how}",
        f"{name} = {held_out or 'unknown on held-out rows'}, and {number(fields[key], '.4g')} on the rows fitted",
    ]
    count, largest = _largest(fields)
    rows = [
        (*map(tables.short_name, names), number(value, ".6g"), "" if size is None else number(size, ".6g"))
        for names, value, size in [*(entry for entry in _entries(fields) if entry[2] is None), *largest]
    ]
    title = f"Coefficients for {_subject(fields)}: {count}"
    lines.append(Table(title, rows, (*_heading(fields), "per standard deviation")).text())
    if "predictions" in fields:
        lines.append(_predicted(fields))
    return "\n".join(lines + [f"Warning: {warning}" for warning in fields["warnings"]])


def _predicted(fields: Fields) -> str:
    header, lines = predictions(fields)
    rows = [tuple(_shown(cell) for cell in line[:-1]) for line in lines[:SHOWN]]
    title = (
        "Predictions" if len(lines) <= SHOWN else f"The first {SHOWN} of {len(lines):,} predictions (--out writes all)"
    )
    return Table(title, rows, tuple(map(tables.short_name, header[:-1]))).text()


def _shown(cell: Any) -> str:
    return "-" if cell is None else number(cell, ".6g") if isinstance(cell, float) else tables.short_name(str(cell))


def predictions(fields: Fields) -> tuple[tuple[str, ...], list[tuple[Any, ...]]]:
    """The header and the rows of a CSV file."""
    chances = fields.get("probabilities", {})
    lines = zip(fields["predicted_rows"], fields["predictions"], *chances.values(), strict=True)
    header = ("row", "prediction", *(f"probability of {name}" for name in chances), "status")
    return header, [(*line, str(fields["status"])) for line in lines]


def coefficients(fields: Fields) -> tuple[tuple[str, ...], list[tuple[Any, ...]]]:
    """Likewise."""
    rows = [(*names, value, size, str(fields["status"])) for names, value, size in _entries(fields)]
    return (*_heading(fields), "standardised", "status"), rows


def paint(fields: Fields, figure: Any) -> None:
    (count, largest), curve = _largest(fields), fields["cross_validation"]
    ax = figure.add_subplot(1, 2 if curve else 1, 1)
    ax.barh(range(len(largest)), [size for _, _, size in largest])
    ax.set_yticks(
        range(len(largest)), [tables.short_name(": ".join(names)) for names, _, _ in largest], parse_math=False
    )
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.invert_yaxis()
    ax.set_xlabel(f"change in {_subject(fields)} per standard deviation", parse_math=False)
    ax.set_title(f"{count} ({fields['status']})")
    if curve:
        plot_errors(Curve(**curve), fields["lam"], ax := figure.add_subplot(1, 2, 2))
        error = "mean squared error" if fields["classes"] is None else "deviance"
        ax.set(ylabel=f"held-out {error}", title="Cross-validation")
