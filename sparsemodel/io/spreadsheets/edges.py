"""What stands at the edges of a table: a header of several rows above it, or something else below."""

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.io.spreadsheets import cells

LOOKED_AT = 40  # columns, and rows of the table


def levels(table: Array, filled: Array, rows: Array, wanted: set[str]) -> tuple[int, int, Array] | None:
    """(the first row, the first of data, the names) if the header is as pandas writes columns of several levels.

    That is a row for each level, and then one with only the name of the index. A name joins the levels that vary.
    """
    first = next((i for i, row in enumerate(rows) if any(map(cells.is_value, table[row, :1]))), 0)
    if first < 3 or filled[rows[first - 1], 1:].any():
        return None
    width = int(np.flatnonzero(filled[rows[first : first + LOOKED_AT]].any(axis=0))[-1]) + 1
    top = first - 1
    while top and filled[rows[top - 1], 1:width].all():
        top -= 1
    if width < 2 or first - top < 3:
        return None
    names = table[rows[top : first - 1], 1:width]
    varying = [level for level in names if len(set(level)) > 1]
    asked = [level for level in names if cells.key(level[0]) in wanted]
    joined = np.full(table.shape[1], "", object)
    joined[0], joined[1:width] = (
        table[rows[first - 1], 0],
        list(map(" ".join, zip(*varying or asked[:1] or names[:1], strict=True))),
    )
    return int(rows[top]), int(rows[first]), joined


def below(table: Array, body: Array) -> int | None:
    """The row from which the file holds something else: after an empty row, words where the table has its values."""
    breaks = np.flatnonzero(np.diff(body) > 1) + 1
    if not breaks.size:
        return None
    is_value, is_gap = (np.vectorize(test, otypes=[bool]) for test in (cells.is_value, cells.is_gap))
    has_values = 2 * is_value(table[body[:LOOKED_AT], :LOOKED_AT]).sum(axis=0) > min(body.size, LOOKED_AT)
    for start in (start for start in breaks if not any(map(cells.is_value, table[body[start], :LOOKED_AT]))):
        lines = table[body[start : start + LOOKED_AT], :LOOKED_AT]
        words = lines[np.logical_and.accumulate(~is_value(lines).any(axis=1))]
        goes_on = len(words) < len(lines)
        # In a single column, one word among values is a typing error.
        is_heading = (has_values & ~is_gap(words)).any() and np.count_nonzero(table[body[0]] != "") + len(words) > 2
        if is_heading or not (goes_on or is_gap(words).all() or not has_values.any()):
            return int(body[start])
    return None
