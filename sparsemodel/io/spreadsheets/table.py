"""A table whose columns are read, as numbers or as times, when they are asked for."""

from __future__ import annotations

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.io.spreadsheets import cells, layout, source
from sparsemodel.io.spreadsheets.cells import key
from sparsemodel.io.spreadsheets.dates import read_dates
from sparsemodel.io.spreadsheets.layout import SAMPLED_ROWS, listed
from sparsemodel.io.spreadsheets.source import Dialect

MOST_NAMES = 40  # in a message


def read_table(path: Path, dialect: Dialect, wanted: Collection[str] = ()) -> DataTable:
    """From text or xlsx, whatever the file is called; `-` is standard input. `wanted` names help to find the header."""
    return table_of(source.content_of(path, dialect.max_bytes), source.name_of(path), dialect, wanted)


def table_of(content: bytes, name: Path, dialect: Dialect, wanted: Collection[str] = ()) -> DataTable:
    notes: list[str] = []
    if content.startswith(source.ZIP):
        grid = layout.grid_of_rows(source.sheet_rows(content, name, dialect, notes))
    else:
        grid = layout.grid_of_text(source.text_of(content, name, dialect.encoding, notes), name, dialect)
    for mark in dialect.missing:
        _make_gaps(grid.cells, mark, dialect.decimal, notes)
    header, rows = layout.arrange(grid, name, dialect.header, wanted, notes)
    body, names = grid.cells[rows], header or [""] * grid.cells.shape[1]
    used = np.flatnonzero((body != "").any(axis=0) | np.array(list(map(bool, names))))
    if grid.separator is None:  # a table can stand anywhere on its sheet
        body, names, used = body[:, used[0] :], names[used[0] :], used - used[0]
    width = used[-1] + 1
    return DataTable(name, names[:width], body[:, :width], rows + 1, grid.separator, dialect, notes)


def _make_gaps(table: Array, mark: str, decimal: str | None, notes: list[str]) -> None:
    """A mark that is a number stands for that number, however many zeros follow it."""
    import pandas as pd

    def meaning(cell: str) -> str | float:
        text = cells.tidy(cell).casefold()
        fitting = (each for each in (decimal or ".", *cells.NUMBER) if cells.NUMBER[each].fullmatch(text))
        return next((cells.value_of(text, each) for each in fitting), text)

    wanted = meaning(mark)
    places, spellings = pd.factorize(table.ravel())
    is_mark = np.array([meaning(cell) == wanted for cell in spellings], bool)[places].reshape(table.shape)
    table[is_mark] = "NA"
    notes.append(f"{shorten(mark)!r} marks a gap, in {is_mark.sum():,} of the cells.")


@dataclass(frozen=True, eq=False)
class DataTable:
    """`notes` grows by a sentence for everything that is left out, retyped or guessed."""

    source: Path
    header: list[str]  # empty where a column has no name
    cells: Array
    rows: Array  # the number of each row in the file
    separator: str | None
    dialect: Dialect
    notes: list[str]

    @cached_property
    def names(self) -> list[str]:
        """A column without a name goes by its number."""
        return [name or str(j + 1) for j, name in enumerate(self.header)]

    def find(self, name: str) -> int:
        """The column of this name, whatever its letter case and spaces, or else of this number."""
        found = [j for j, own in enumerate(self.names) if own == name]
        found = found or [j for j, own in enumerate(self.names) if key(own) == key(name)]
        if len(found) > 1:
            numbers = " or ".join(str(j + 1) for j in found)
            raise InputError(f"{self.source} has several columns named {name!r}. Give the number instead: {numbers}.")
        if found:
            return found[0]
        if re.fullmatch(r"[0-9]{1,9}", name) and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        if not any(self.header):
            raise InputError(
                f"{self.source} has no header, so no column {name!r}. Give a number from 1 to {len(self.names)}, or "
                "the row of the names with --header."
            )
        near = checks.suggestion(key(name), map(key, self.names))
        recode = " If they look wrong, pass --encoding." * any("--encoding" in note for note in self.notes)
        raise InputError(f"{self.source} has no column {name!r}.{near} Its columns are {self.quoted()}.{recode}")

    def quoted(self, columns: Collection[int] | None = None) -> str:
        names = self.names if columns is None else [self.names[j] for j in columns]
        more = f" and {len(names) - MOST_NAMES:,} more" if len(names) > MOST_NAMES else ""
        return ", ".join(repr(shorten(name)) for name in names[:MOST_NAMES]) + more

    def kind(self, j: int) -> str:
        """What most of its cells are: "numbers", "dates" or "text"; or "empty"."""
        sample = self._sample(j) or [cell for cell in self.cells[:, j] if not cells.is_gap(cell)]
        if not sample:
            return "empty"
        if 2 * sum(cells.is_number(cell) or cell.strip().lower() in cells.TRUTHS for cell in sample) >= len(sample):
            return "numbers"
        return "dates" if 2 * sum(map(cells.is_date, sample)) >= len(sample) else "text"

    def _sample(self, j: int) -> list[str]:
        return [cell for cell in self.cells[:: 1 + len(self.rows) // SAMPLED_ROWS, j] if not cells.is_gap(cell)]

    def fault(self, j: int, i: int, words: str) -> InputError:
        place = f"{self.source}, row {self.rows[i]}, column {self.quoted([j])}"
        return InputError(f"{place}: {shorten(self.cells[i, j], 40)!r} {words}")

    def numbers(self, j: int) -> Array:
        """NaN where a cell is a gap."""
        values = self._plain(j)
        if values is None:
            values = self._spelled(j)
        if np.isinf(values).any():
            raise self.fault(j, int(np.isinf(values).argmax()), "is not finite. Correct it, or empty the cell.")
        for mark in _likely_marks(values[~np.isnan(values)]):
            self.notes.append(
                f"In column {self.quoted([j])}, {mark:.15g} lies far from the rest, in {self.listed(values == mark)}. "
                f"It is read as a number. If it marks a gap, pass --missing {mark:.15g}"
            )
        return values

    def labels(self, j: int) -> Array:
        """The text of each cell, and None for a gap. Among words, "none" is one like any other."""
        texts = [" ".join(cells.tidy(cell).split()) for cell in self.cells[:, j]]
        gaps = cells.GAPS - {"none"}
        return np.array([None if text.lower() in gaps else text for text in texts], object)

    def _plain(self, j: int) -> Array | None:
        """The quick way, where Python reads each cell and a point is clearly the decimal mark."""
        column = self.cells[:, j]
        joined = "\n".join(column)
        clear = "." not in joined or self.dialect.decimal == "." or re.search(r"\.(\d\d?|\d{4,})\b", joined)
        if clear and "_" not in joined and (self.dialect.decimal != "," or "." not in joined):
            with suppress(ValueError):
                return np.where(column == "", "nan", column).astype(float)
        return None

    def _spelled(self, j: int) -> Array:
        texts = [cells.tidy(cell) for cell in self.cells[:, j]]
        known = [i for i, text in enumerate(texts) if text.lower() not in cells.GAPS]
        values, column = np.full(len(texts), np.nan), self.quoted([j])
        if stars := next((text for text in texts if text and not text.strip("*")), None):
            self.notes.append(f"In column {column}, {stars!r} is read as a gap.")
        if known and all(texts[i].lower() in cells.TRUTHS for i in known):
            self.notes.append(f"In column {column}, true and false are read as 1 and 0.")
            values[known] = [cells.TRUTHS[texts[i].lower()] for i in known]
            return values
        bare = [cells.bare(texts[i]) for i in known]
        fits = {mark: np.array([bool(rule.fullmatch(b)) for b in bare], bool) for mark, rule in cells.NUMBER.items()}
        if not (either := fits["."] | fits[","]).all():
            raise self.fault(j, known[either.argmin()], f"is not a number. {self._remedy(known[either.argmin()])}")
        decimal = self.dialect.decimal or max(fits, key=lambda mark: fits[mark].sum())
        if not fits[decimal].all():
            words = (
                f"is not a number if the decimal mark is {decimal!r}. Spell the column in one way, or pass --decimal."
            )
            raise self.fault(j, known[fits[decimal].argmin()], words)
        if self.dialect.decimal is None and fits["."].all() and fits[","].all():
            doubtful = next((i for i, b in zip(known, bare, strict=True) if "." in b or "," in b), None)
            decimal = "." if doubtful is None else self._settled(j, doubtful)

        joined = "".join(texts)
        units = [unit for unit in cells.UNITS if unit in joined]
        if len(units) > 1 or units == ["%"]:
            marked = np.array([units[-1] in texts[i] for i in known])
            if not marked.all():
                words = f"lacks the {units[-1]} that other cells have. Give the whole column one unit."
                raise self.fault(j, known[marked.argmin()], words)
        if units:
            self.notes.append(f"In column {column}, numbers are read without their {units[0]} sign.")
        if "(" in joined:
            self.notes.append(f"In column {column}, numbers in brackets are read as negative.")
        values[known] = [cells.value_of(b, decimal) for b in bare]
        return values

    def _remedy(self, i: int) -> str:
        if i and len(self.names) > 1 and not any(map(cells.is_value, self.cells[i])):
            return "If the file holds something else below its table, put an empty row between the two."
        return "Correct it, or if it marks a gap, pass it as --missing."

    def _settled(self, j: int, i: int) -> str:
        """The decimal mark of a column in which every number, like 1,234, can be read in two ways."""
        if len(self._marks) == 1:
            (mark,) = self._marks
            if mark == "," or "," in self.cells[i, j]:
                self.notes.append(
                    f"In column {self.quoted([j])}, the decimal mark is taken to be {mark!r}, as in the other columns. "
                    "--decimal sets it."
                )
            return mark
        if self._marks or self.separator == ";" or any("," in cell for cell in self.cells[:, j]):
            point, comma = (cells.value_of(cells.bare(cells.tidy(self.cells[i, j])), mark) for mark in ".,")
            raise self.fault(j, i, f"could be {point:g} or {comma:g}. Pass --decimal . or --decimal , to say which.")
        note = "A point before three digits is read as the decimal mark. If it marks thousands, pass --decimal ,"
        if self.separator != "," and note not in self.notes:
            self.notes.append(note)
        return "."

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that other cells of the table show beyond doubt."""
        sample = {cells.bare(cells.tidy(cell)) for j in range(min(len(self.names), 200)) for cell in self._sample(j)}
        fitting = ([mark for mark, rule in cells.NUMBER.items() if rule.fullmatch(cell)] for cell in sample)
        return {marks[0] for marks in fitting if len(marks) == 1}

    def times(self, j: int) -> Array:
        """Numbers or dates, with NaN or NaT in the gaps."""
        column = self.cells[:, j]
        if self.kind(j) == "numbers":
            compact = re.compile(r"\s*((?:1[6-9]|2[01])\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?\s*")
            known = (compact.fullmatch(cell) for cell in column if not cells.is_gap(cell))
            has_days = {found and bool(found[3]) for found in known}
            if has_days not in ({True}, {False}):
                return self.numbers(j)
            what = "20240131 are read as dates" if True in has_days else "202401 are read as months"
            self.notes.append(f"In column {self.quoted([j])}, numbers such as {what}.")
            column = np.array([compact.sub(r"\1-\2-\3", cell).removesuffix("-") for cell in column], object)
        return read_dates(column, self.dialect.dates, partial(self.fault, j), self.notes)

    def listed(self, chosen: Array) -> str:
        """The rows of a mask, in words."""
        return listed(self.rows[chosen])


def _likely_marks(values: Array) -> list[float]:
    """Ends of the range that are all nines, and either the only negative value or further out than the rest is wide."""
    ends = {float(values.min()), float(values.max())} if values.size else set()
    nines = [end for end in sorted(ends) if re.fullmatch(r"-?99+(\.9+)?|-9\.9+", f"{end:.15g}")]
    if not nines or (rest := values[~np.isin(values, nines)]).size < 3:
        return []
    return [end for end in nines if end < 0 <= rest.min() or np.abs(rest - end).min() > 2 * np.ptp(rest) > 0]
