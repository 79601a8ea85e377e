"""A table's columns as the numbers that a regression takes, and an account of what was left out."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.io.spreadsheets.table import DataTable

GAP = "(gap)"  # the level that --fill gives to a gap among words
MUCH = 0.1  # of the rows or the columns


class Choices(NamedTuple):
    only: list[str]
    ignored: list[str]
    encodes: bool
    fills: bool


@dataclass(frozen=True)
class Predictor:
    """A column of numbers, or one of words with an indicator for each of its `levels`. Two levels need only one."""

    column: int
    name: str
    levels: tuple[str, ...] | None = None

    @property
    def names(self) -> list[str]:
        return [self.name] if self.levels is None else [f"{self.name}={level}" for level in self._indicated]

    @property
    def _indicated(self) -> tuple[str, ...]:
        return (self.levels or ())[1:] if len(self.levels or ()) == 2 else self.levels or ()

    def encoded(self, values: Array) -> Array:
        """With NaN for a gap, or for a level that it does not have."""
        if self.levels is None:
            return values[:, None]
        import pandas as pd

        places = pd.Index(self.levels).get_indexer(values)[:, None]
        return np.where(places < 0, np.nan, places == np.arange(len(self.levels))[-len(self._indicated) :])


@dataclass(frozen=True)
class DesignMatrix:
    """X has NaN where a gap is yet to be filled. With `classes`, y counts them from 0."""

    predictors: list[Predictor]
    X: Array
    y: Array
    classes: list[str] | None
    header: list[str]
    rows: int  # in the table
    columns: int  # in the table, but for the target
    fills: bool
    warnings: list[str]

    @property
    def names(self) -> list[str]:
        return [name for predictor in self.predictors for name in predictor.names]


def design_of(table: DataTable, target: int, has_classes: bool, choices: Choices) -> DesignMatrix:
    import pandas as pd

    y = _classes(table, target) if has_classes else table.numbers(target)
    kinds, unencoded = _kinds(table, target, choices)
    values = {j: _values(table, j, kind == "text", choices.fills) for j, kind in kinds.items()}
    gaps = {j: pd.isna(own) for j, own in ({target: y} | values).items()}
    used = _whole_rows(table, {target: gaps[target]} if choices.fills else gaps)
    kept = {j: own[used] for j, own in values.items()}
    predictors = _predictors(table, kept)
    X = np.hstack([predictor.encoded(kept[predictor.column]) for predictor in predictors])
    if choices.fills:
        _tell_of_filling(table, predictors, kept)
    classes, y = (None, y[used]) if not has_classes else _counted(table, target, y[used])
    checks.require_moderate(f"Column {table.quoted([target])}", float(np.abs(y).max()))

    warnings, lost = [], np.count_nonzero(~used & ~gaps[target])
    if lost > MUCH * used.size:
        worst = max(values, key=lambda j: gaps[j].sum())
        warnings.append(
            f"{lost:,} of {used.size:,} rows were left out for gaps, {gaps[worst].sum():,} of which are in "
            f"{table.quoted([worst])}. --fill fills them, and --ignore leaves a column out."
        )
    if gaps[target].mean() > MUCH:
        warnings.append(f"{gaps[target].sum():,} of {used.size:,} rows have no target. Not even --fill can use those.")
    if unencoded and (warnings or len(unencoded) > MUCH * (len(unencoded) + len(kinds))):
        warnings.append(f"Columns of text were left out: {shorten(table.quoted(unencoded), 200)}. --encode uses them.")
    return DesignMatrix(
        predictors, X, y, classes, table.header, used.size, len(table.names) - 1, choices.fills, warnings
    )


def _kinds(table: DataTable, target: int, choices: Choices) -> tuple[dict[int, str], list[int]]:
    """The columns to predict from, as "numbers" or "text", and those of text that --encode would add."""
    unwanted = {target, *map(table.find, choices.ignored)}
    if choices.only:
        named = [j for j in dict.fromkeys(map(table.find, choices.only)) if j not in unwanted]
        kinds = {j: "text" if table.kind(j) == "text" else "numbers" for j in named}
        if (words := [j for j in named if kinds[j] == "text"]) and not choices.encodes:
            raise InputError(f"Column {table.quoted(words)} of {table.source} holds text. Pass --encode to use it.")
    else:
        kinds = {j: table.kind(j) for j in range(len(table.names)) if j not in unwanted}
        if 0 in kinds and any(table.header) and not table.header[0]:
            kinds[0] = "the labels of the rows"
        for j in (j for j in kinds if kinds[j] == "text" and choices.encodes):
            if len(set(table.labels(j))) > max(len(table.rows) / 2, 2):
                kinds[j] = "text that differs in most rows"
    usable = ("numbers", "text") if choices.encodes else ("numbers",)
    for kind in dict.fromkeys(kind for kind in kinds.values() if kind not in usable):
        table.notes.append(f"Left out as {kind}: column {table.quoted([j for j in kinds if kinds[j] == kind])}.")
    chosen = {j: kind for j, kind in kinds.items() if kind in usable}
    unencoded = [j for j, kind in kinds.items() if kind == "text" and j not in chosen]
    dated = [j for j in chosen if chosen[j] == "numbers" and re.search(r"\b(date|datum)\b", table.names[j], re.I)]
    if dated and not choices.only:
        table.notes.append(f"Column {table.quoted(dated)} holds numbers, and is a predictor unless you --ignore it.")
    if not chosen:
        remedy = " --encode uses those of text." if unencoded else ""
        raise InputError(
            f"{table.source} has no other column of numbers to predict from. It has {table.quoted()}.{remedy}"
        )
    return chosen, unencoded


def _values(table: DataTable, j: int, is_text: bool, fills: bool) -> Array:
    if not is_text:
        return table.numbers(j)
    return np.array([GAP if label is None and fills else label for label in table.labels(j)], object)


def _classes(table: DataTable, j: int) -> Array:
    """Words, true and false among them, or else numbers."""
    labels = table.labels(j)
    is_truth = all(label is None or label.lower() in ("true", "false") for label in labels)
    if is_truth:
        return np.array([label and label.lower() for label in labels], object)
    return table.numbers(j) if table.kind(j) == "numbers" else labels


def _counted(table: DataTable, target: int, y: Array) -> tuple[list[str], Array]:
    classes, counted = np.unique(y, return_inverse=True)
    _tell_of_near_twins(table, target, classes)
    if not 2 <= classes.size <= max(y.size / 2, 2):
        cause = f"only one class, {shorten(_name_of(classes[0]))!r}. Give rows of another."
        if classes.size > 1:
            remedy = "Merge them, or pick another --target." if y.dtype == object else "Pass --loss squared."
            cause = f"{classes.size:,} values in {y.size:,} rows, too many for classes. {remedy}"
        raise InputError(f"Column {table.quoted([target])} of {table.source} has {cause}")
    return [_name_of(each) for each in classes], counted


def _name_of(label: str | float) -> str:
    return label if isinstance(label, str) else f"{label:.15g}"


def _whole_rows(table: DataTable, gaps: dict[int, Array]) -> Array:
    gappy, whole = table.quoted([j for j in gaps if gaps[j].any()]), ~np.any(list(gaps.values()), axis=0)
    if whole.sum() < 2:
        remedy = f"There are gaps in {gappy}: pass --fill, or --ignore such columns." if gappy else "Give more rows."
        raise InputError(f"{table.source} has fewer than 2 whole rows. {remedy}")
    if gappy:
        table.notes.append(f"Left out for gaps in {gappy}: {table.listed(~whole)}. {whole.sum():,} rows remain.")
    return whole


def _predictors(table: DataTable, values: dict[int, Array]) -> list[Predictor]:
    counts, predictors, constant = Counter(table.names), [], []
    for j, own in values.items():
        name = table.names[j] if counts[table.names[j]] == 1 else f"{table.names[j]} (column {j + 1})"
        distinct = np.unique(own if own.dtype == object else own[~np.isnan(own)])
        predictors.append(Predictor(j, name, tuple(distinct) if own.dtype == object else None))
        _tell_of_near_twins(table, j, distinct)
        constant += [j] if distinct.size < 2 else []
        if own.dtype != object:
            checks.require_moderate(f"Column {table.quoted([j])}", float(np.abs(distinct).max(initial=0.0)))
    if constant:
        table.notes.append(f"Constant, and so given 0: column {table.quoted(constant)}.")
    rows, most = len(next(iter(values.values()))), max(predictors, key=lambda each: len(each.levels or ()))
    if 8 * rows * sum(len(each.levels or ()) for each in predictors) > table.dialect.max_bytes:
        raise InputError(
            f"The levels would take more than {table.dialect.max_bytes:,} bytes. --ignore column "
            f"{table.quoted([most.column])}, which has {len(most.levels or ()):,}, or raise --max-bytes."
        )
    names = Counter(name for each in predictors for name in each.names)
    if twice := next((name for name in names if names[name] > 1), None):
        raise InputError(f"{shorten(twice)!r} would name two predictors. Rename a column of {table.source}.")
    return predictors


def _tell_of_near_twins(table: DataTable, j: int, distinct: Array) -> None:
    """Letter case can carry meaning, as in the genotypes Aa and aa, so they are not merged."""
    first: dict[str, str] = {}
    for level in distinct if distinct.dtype == object else ():
        if (other := first.setdefault(level.casefold().rstrip("."), level)) != level:
            table.notes.append(
                f"In column {table.quoted([j])}, {shorten(other)!r} and {shorten(level)!r} count as different. "
                "If they mean the same, spell them alike."
            )
            return


def _tell_of_filling(table: DataTable, predictors: list[Predictor], values: dict[int, Array]) -> None:
    counts = {each.column: int(np.isnan(values[each.column]).sum()) for each in predictors if each.levels is None}
    if gappy := [j for j in counts if counts[j]]:
        table.notes.append(
            f"{sum(counts.values()):,} gaps in {table.quoted(gappy)} are filled with the median of their column, "
            "and in cross-validation with that of the training rows."
        )
    if worded := [each.column for each in predictors if GAP in (each.levels or ())]:
        table.notes.append(f"Gaps in {table.quoted(worded)} are filled with a level of their own, {GAP!r}.")


def medians(X: Array) -> Array:
    """Of what each column has; 0 if that is nothing."""
    return np.nanmedian(np.where(np.isnan(X).all(axis=0), 0.0, X), axis=0)


def new_rows(design: DesignMatrix, table: DataTable, is_needed: Array) -> Array:
    """The predictors in another table. Those that are not needed stay 0, and a gap that is not filled is NaN."""
    X, first = np.zeros((len(table.rows), is_needed.size)), 0
    for predictor in design.predictors:
        own = slice(first, first := first + len(predictor.names))
        if not is_needed[own].any():
            continue
        j = predictor.column if table.header == design.header else table.find(predictor.name)
        values = _values(table, j, predictor.levels is not None, design.fills)
        X[:, own] = predictor.encoded(values)
        unknown = np.isnan(X[:, own.start])
        if predictor.levels is not None and (unseen := unknown & values.astype(bool)).any():
            X[unseen, own] = design.X[:, own].mean(axis=0)
            table.notes.append(
                f"Column {table.quoted([j])} has levels that were not fitted, in {table.listed(unseen)}: "
                f"{shorten(', '.join(map(repr, dict.fromkeys(values[unseen]))), 200)}. They get the mean effect of all."
            )
        elif design.fills and unknown.any():
            X[unknown, own] = medians(design.X[:, own])
            table.notes.append(f"Gaps in {table.quoted([j])} get the fitted rows' median: {table.listed(unknown)}.")
    if (unknown := np.isnan(X.sum(axis=1))).any():
        table.notes.append(f"No prediction, for gaps in columns that are used: {table.listed(unknown)}. Pass --fill.")
    return X
