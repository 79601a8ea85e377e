"""Tables as CSV and Markdown. No cell is ever read as a formula or as markup."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple


class Cells(NamedTuple):
    """A table as text."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]  # for each column
    bold: frozenset[tuple[int, int]] = frozenset()  # by row and column
    labels: int = 1  # how many of the first columns name the rows


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    page = io.StringIO()
    csv.writer(page).writerows(
        [f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell for cell in row]
        for row in (header, *rows)
    )
    return page.getvalue()


def one_line(text: str) -> str:
    """On one line, without control characters."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def as_markdown(cells: Cells) -> str:
    def line(i: int, texts: Sequence[str]) -> str:
        plain = (re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", one_line(text)) for text in texts)
        return (
            "| " + " | ".join(f"**{text}**" if (i, j) in cells.bold else text for j, text in enumerate(plain)) + " |\n"
        )

    rule = "|" + "|".join("---:" if right else "---" for right in cells.numeric) + "|\n"
    return line(-1, cells.header) + rule + "".join(line(i, row) for i, row in enumerate(cells.rows))
