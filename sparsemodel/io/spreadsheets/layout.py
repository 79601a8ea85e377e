"""Where the cells of a table are: its separator, its header, and the lines that are not data."""

import csv
import io
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.io.files import too_large
from sparsemodel.io.spreadsheets import cells, edges
from sparsemodel.io.spreadsheets.cells import key
from sparsemodel.io.spreadsheets.source import Dialect

BLANKS, ONE_COLUMN = " ", "\x1f"
SEPARATORS = ("\t", ";", ",", "|", BLANKS)
SPELLED = {"tab": "\t", "\\t": "\t", "space": BLANKS, "none": ONE_COLUMN}
SAMPLED_ROWS, SAMPLED_COLUMNS = 200, 40  # the layout is worked out from this corner

_NOT_COMMENTS = "|".join([r"#\d", r"#{4,}[,;\t]", r"#\w+[,;\t]", *map(re.escape, cells.ERRORS)])
_COMMENT = re.compile(rf"^ *(?!{_NOT_COMMENTS})(?:#|%+ |%+$|```).*", re.M | re.I)
_QUOTED = re.compile(r'(?<![^,;|\t\n])"[^"]*(?:""[^"]*)*"')
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|合计|合計|итого)\W*", re.I)


@dataclass(frozen=True, eq=False)
class CellGrid:
    """The text of every cell. Row i is the file's row i + 1, as a spreadsheet would count."""

    cells: Array
    separator: str | None = None
    comments: tuple[tuple[int, str], ...] = ()  # their rows are empty in `cells`


def listed(rows: Sequence[int] | Array) -> str:
    shown = ", ".join(map(str, rows[:5])) + (f" and {len(rows) - 5:,} more" if len(rows) > 5 else "")
    return f"row{'s' * (len(rows) > 1)} {shown}"


def grid_of_rows(rows: list[list[str]]) -> CellGrid:
    table = np.full((len(rows), max(map(len, rows), default=0)), "", object)
    for i, row in enumerate(rows):
        table[i, : len(row)] = row
    return CellGrid(table)


def grid_of_text(text: str, name: Path, dialect: Dialect) -> CellGrid:
    separator = SPELLED.get(dialect.separator or "", dialect.separator)
    if separator is not None and (len(separator) != 1 or not separator.isascii() or separator in '"\r\n'):
        raise InputError(f"--separator is one character, or tab, space or none, not {separator!r}.")
    if declared := re.match(r'"?sep=([!#-~\t])"?[,;\t]*(?=\n)', text, re.I):
        separator, text = separator or declared[1], text[declared.end() :]
    text, comments = _without_comments(text)
    if not text.strip():
        return CellGrid(np.empty((0, 0), object))
    head = _QUOTED.sub(lambda cell: cell[0].replace("\n", " "), text[: 2**22])
    lines = list(islice(filter(str.strip, head.split("\n")), SAMPLED_ROWS))
    separator = separator or _separator(lines, name, dialect)
    width = max(len(_split(line, separator)) for line in lines or [""]) + 1
    return CellGrid(_cells(text, separator, width, name, dialect.max_bytes), separator, comments)


def _cells(text: str, separator: str, width: int, name: Path, max_bytes: int) -> Array:
    import pandas as pd

    if width * text.count("\n") > 2 * max_bytes:
        raise too_large(name, max_bytes)
    try:
        # The first line sets the width, so one of our own goes in front.
        frame = pd.read_csv(
            io.BytesIO((separator.join("x" * width) + "\n" + text).encode(errors="replace")),
            sep=r"\s+" if separator == BLANKS else separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        if found := re.search(r"in line (\d+), saw (\d+)", str(error)):  # it may stand below the table
            if (wider := 2 * int(found[2])) * text.count("\n") > max_bytes // 8:
                raise too_wide(name, int(found[1]) - 1) from None
            return _cells(text, separator, wider, name, max_bytes)
        place = f", row {found[1]}" if (found := re.search(r"starting at row (\d+)", str(error))) else ""
        cause = "a quotation mark is never closed" if found else shorten(error)
        raise InputError(f"{name}{place}: {cause}. Correct the file, or name its --separator.") from None
    return frame.to_numpy(copy=True)[1:]


def too_wide(name: Path, row: int) -> InputError:
    return InputError(
        f"{name}, row {row}: it has more cells than the table has columns. Put quotation marks around a cell that "
        "holds the separator, pass --separator or --header, or remove what stands below the table."
    )


def _without_comments(text: str) -> tuple[str, tuple[tuple[int, str], ...]]:
    kept, comments, end, row = [], [], 0, 0
    for found in _COMMENT.finditer(text) if any(mark in text for mark in "#%`") else ():
        if found[0].count('"') % 2 == 0:  # or else it ends a quoted cell
            kept.append(text[end : found.start()])
            row, end = row + kept[-1].count("\n"), found.end()
            comments.append((row, found[0]))
    return "".join([*kept, text[end:]]), tuple(comments)


def _split(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        line = line.replace("\t", " ").strip(" ")
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # a cell of enormous length
        return line.split(separator)


def _separator(lines: list[str], name: Path, dialect: Dialect) -> str:
    """The one that puts the most digits into numbers and dates, with a preference for one that gives a header."""
    lines = [line[:400] for line in lines[:60]]

    def mostly_split(rows: list[list[str]]) -> bool:
        splits = [len(row) > 1 for row in rows if any(map(cells.is_value, row))]
        splits = splits or [len(row) > 1 for row in rows]
        return 2 * sum(splits) > len(splits)

    def score(separator: str) -> int:
        rows = [_split(line, separator) for line in lines]
        if separator != ONE_COLUMN and not mostly_split(rows):
            return -1
        digits = sum(sum(map(str.isdigit, cell)) for row in rows for cell in row if cells.is_value(cell))
        headed = any(1 < len(row) == len(rows[-1]) and not any(map(cells.is_value, row)) for row in rows[:-1])
        return digits * (2 if headed else 1)

    scores = {separator: score(separator) for separator in (*SEPARATORS, ONE_COLUMN)}
    # Blanks also split titles and texts, whose digits must not outvote a real separator.
    best = max(scores, key=lambda s: scores[s] * (0.9 if s == BLANKS else 1.1 if s in "\t;" else 1))
    if best not in (",", BLANKS, ONE_COLUMN):
        return best
    values = [line for line in lines if any(map(cells.is_value, _split(line, best)))]
    if best == ONE_COLUMN and scores[BLANKS] == scores[best]:
        best = BLANKS
    if best == ONE_COLUMN or not values or not all(cells.is_number(line) for line in values[len(values) // 4 :]):
        return best
    # Each line is also a single number, such as 1,5 or 1 234.
    first = next(i for i, line in enumerate(lines) if cells.is_number(line))
    if len({len(_split(line, best)) for line in lines[first:] if cells.is_number(line)}) > 1:
        return ONE_COLUMN
    if first:
        return best if len(_split(lines[first - 1], best)) > 1 else ONE_COLUMN
    if best == BLANKS or dialect.decimal:
        return ONE_COLUMN if best == dialect.decimal else best
    raise InputError(
        f"{name}: {lines[0].strip()!r} could be one number or several. Pass --separator , for several columns, or "
        "--separator none for one."
    )


def arrange(
    grid: CellGrid, name: Path, header: int | None, wanted: Collection[str], notes: list[str]
) -> tuple[list[str] | None, Array]:
    """The names of the columns if there are any, and the rows of data. `wanted` names help to find the header."""
    table = grid.cells
    filled = table != ""
    for i in np.flatnonzero(filled.sum(axis=1) == 1) if grid.separator != ONE_COLUMN else ():
        filled[i] &= bool(table[i, filled[i].argmax()].strip())
    rows = np.flatnonzero(filled.any(axis=1))
    if not rows.size:
        raise InputError(f"{name} is empty. Check the export that made it.")
    keys = {key(word) for word in wanted}
    if header is not None:
        at, start = header - 1 if header else None, header
    elif levels := edges.levels(table, filled, rows[:SAMPLED_ROWS], keys):
        at, start, joined = levels
        table[at], filled[at] = joined, joined != ""
    else:
        at, start = _header(table, filled, rows[:SAMPLED_ROWS], keys, grid.separator)
    body = rows[rows >= start]
    if (below := edges.below(table, body)) is not None:
        notes.append(
            f"The file holds something else below its table, from row {below + 1} on, and that is left out. "
            "If it is another table, --header with the row of its names reads that one."
        )
        body = body[body < below]
    end = body.size
    while end > max(body.size - 5, 1) and _is_footer(table[body[end - 1]], table[body[0]]):
        end -= 1
    body, footer = body[:end], body[end:]
    if not body.size:
        raise InputError(f"{name} has no rows of data below its header. Check the export, or pass --header.")

    names = None if at is None else [" ".join(cell.split()) for cell in table[at]]
    if names and at is not None and filled[at].sum() + 1 == filled[body[0]].sum() and _is_from_r(grid, body):
        names, filled[at] = ["", *names[:-1]], filled[body[0]]
        notes.append("The header is one name short, so the first column is taken for the numbers of the rows.")
    above = [(row, line) for row, line in grid.comments if row < body[0] and line.strip("#% `")]
    if above and (header is None if at is None else not filled[at].any()):  # as NumPy writes a header
        row, line = above[-1] if at is None else next((entry for entry in above if entry[0] == at), above[-1])
        words = [word.strip() for word in _split(line.lstrip("#% "), grid.separator or ",")]
        if len(words) == np.flatnonzero(filled[body].any(axis=0))[-1] + 1 and not any(map(cells.is_value, words)):
            at, names = row, words + [""] * (table.shape[1] - len(words))

    skipped = sorted({*rows[rows < start].tolist(), *(row for row, _ in grid.comments)} - {at})
    if skipped:
        notes.append(f"Left out as titles, units or comments: {listed([row + 1 for row in skipped])}.")
    if footer.size:
        notes.append(f"Left out as totals or footnotes: {listed(footer + 1)}.")
    empty = np.setdiff1d(np.arange(body[0], body[-1]), np.append(body, skipped), assume_unique=True)
    if empty.size:
        notes.append(f"Left out as empty: {listed(empty + 1)}.")
    if header is None and at is not None and names and any(map(cells.is_value, names[:SAMPLED_COLUMNS])):
        notes.append(f"Row {at + 1} is taken for the header, though it holds numbers. If it is data, pass --header 0.")
    first = [cell for cell in table[body[0], :SAMPLED_COLUMNS] if not cells.is_gap(cell)]
    if header is None and at is None and not all(map(cells.is_value, first)):
        notes.append(f"Row {body[0] + 1} is taken for data. If it is the header, pass --header {body[0] + 1}.")
    _require_even(name, filled, body, at, grid.separator)
    return names, body


def _header(
    table: Array, filled: Array, rows: Array, wanted: set[str], separator: str | None
) -> tuple[int | None, int]:
    """The row of the names, and the first row that may be data."""
    corner = table[rows, :SAMPLED_COLUMNS]
    value = np.vectorize(cells.is_value, otypes=[bool])(corner)
    text = ~value & ~np.vectorize(cells.is_gap, otypes=[bool])(corner)
    half = rows.size // 2
    of_values = value[half:].sum(axis=0) >= np.maximum(text[half:].sum(axis=0), 1)
    clean = value.any(axis=1) & ~(text & of_values).any(axis=1)
    fill = filled[rows].sum(axis=1)
    if not clean.any():
        return int(rows[0]), int(rows[0]) + 1
    for i in np.flatnonzero(~value.any(axis=1) & text.any(axis=1)):
        if fill[i] > fill[:i].max(initial=0) and clean[i:].sum() > clean[:i].sum():
            clean[:i] = False  # details of the export, such as "Rows, 120", above a wider header
    first = int(clean.argmax())
    numbered = {str(j + 1) for j in range(table.shape[1])}
    if (wanted - numbered) & {key(cell) for cell in table[rows[first]]} or _is_counted(corner[first : first + 2]):
        return int(rows[first]), int(rows[first]) + 1  # names that are numbers, such as years
    width = int(np.median(fill[clean]))
    least = width if separator == BLANKS else min(width, max(2, (width + 1) // 2))

    def merit(i: int) -> tuple[int, bool, int, int]:
        names = {key(cell) for cell in table[rows[i]]}
        return len(names & wanted), fill[i] >= width - 1, len(set(corner[i][text[i]])), i if width == 1 else -i

    candidates = [i for i in range(first) if text[i].any() and (fill[i] >= least or merit(i)[0] or _indexed(corner[i]))]
    spoilt = [i for i in candidates if not merit(i)[0] and _is_spoilt(corner[i, value[i]], corner[i, text[i]])]
    if candidates == spoilt:
        return None, int(rows[next(i for i in range(first + 1) if clean[i] or i in spoilt or not text[i].any())])
    at = max(candidates[-3:], key=merit)
    units = at + 1 < first and width > 1 and not value[at + 1].any()
    return int(rows[at]), int(rows[at + units]) + 1


def _is_spoilt(values: Array, texts: Array) -> bool:
    """Whether these are data with a typing error. Numbers that name columns, as years or wavelengths do, are sorted."""
    if not values.size:
        return False
    if not all(map(cells.is_number, values)):
        return values.size >= texts.size or any(re.search(r"\d", cell) for cell in texts)
    steps = np.diff([float(re.sub(r"[^0-9]", "", re.split(r"[.,]", cell)[0]) or 0) for cell in values])
    return not ((steps >= 0).all() or (steps <= 0).all()) or any(re.search(r"\d", cell) for cell in texts)


def _is_counted(two_rows: Array) -> bool:
    """Whether the first is 0, 1, 2, ..., as pandas names columns, above numbers that are not whole."""
    names = [cell for cell in two_rows[0] if cell]
    return len(names) > 2 and names == [str(j) for j in range(len(names))] and "." in "".join(two_rows[-1])


def _is_from_r(grid: CellGrid, body: Array) -> bool:
    """R's write.table numbers the rows, and leaves that column out of the header."""
    return grid.separator in (BLANKS, "\t") and list(grid.cells[body[:3], 0]) == ["1", "2", "3"]


def _indexed(row: Array) -> bool:
    """Whether this is how pandas heads a series: nothing above the index, and then the name."""
    return row.size > 1 and not row[0] and bool(row[1])


def _is_footer(row: Array, first: Array) -> bool:
    used = [j for j, cell in enumerate(row) if cell.strip()]
    if not used:
        return False
    label = row[used[0]].strip()
    lone = used == [0] and sum(map(bool, first)) > 1 and not cells.is_value(label) and not cells.is_gap(label)
    return lone or bool(_SUMMARY.fullmatch(label) and not _SUMMARY.fullmatch(first[used[0]].strip()))


def _require_even(name: Path, filled: Array, body: Array, at: int | None, separator: str | None) -> None:
    """A separator too many or, between blanks, a cell too few would move values into the wrong column."""
    if separator is None:
        return
    ends = filled.shape[1] - filled[:, ::-1].argmax(axis=1)
    if at is not None and filled[at].any():
        width = ends[at]
    elif separator == BLANKS:
        width = np.bincount(ends[body]).argmax()
    else:
        width = ends[body[:SAMPLED_ROWS]].max()
    if (beyond := body[ends[body] > width]).size:
        raise too_wide(name, beyond[0] + 1)
    if separator == BLANKS and (short := body[ends[body] < width]).size:
        raise InputError(
            f"{name}, row {short[0] + 1}: it has {ends[short[0]]} cells of {width}, and blanks do not show which is "
            "missing. Write NA in the gap, and quotation marks around a name that holds a blank."
        )
