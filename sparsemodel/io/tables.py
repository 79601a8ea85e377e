"""Tables as CSV, Markdown and LaTeX. No cell is ever read as a formula or as markup."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

_LATEX = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # after the end of a row, this and the star would be taken for its arguments
    "*": "{*}",
}


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    page = io.StringIO()
    csv.writer(page).writerows(
        [f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell for cell in row]
        for row in (header, *rows)
    )
    return page.getvalue()


def printable(text: str) -> str:
    """On one line, without control characters."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def as_markdown(header: Sequence[str], rows: Iterable[Sequence[str]], numeric: Sequence[bool]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", printable(cell)) for cell in cells) + " |\n"

    rule = "|" + "|".join("---:" if right else "---" for right in numeric) + "|\n"
    return line(header) + rule + "".join(map(line, rows))


def as_latex(header: Sequence[str], rows: Iterable[Sequence[str]], numeric: Sequence[bool]) -> str:
    """A tabular with the rules of the booktabs package."""

    def line(cells: Sequence[str]) -> str:
        escaped = (printable(cell).translate(str.maketrans(_LATEX)) for cell in cells)
        return " & ".join(re.sub("-(?=-)", "-{}", cell) for cell in escaped) + r" \\"

    columns = "".join("r" if right else "l" for right in numeric)
    top = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", line(header), r"\midrule"]
    return "\n".join([*top, *map(line, rows), r"\bottomrule", r"\end{tabular}", ""])
