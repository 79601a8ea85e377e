"""A table as LaTeX that fits the page, with no package but booktabs. No cell is ever read as markup."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from sparsemodel.io.tables import Cells, one_line

ARTICLE = 345.0  # points across the text of the class article
INDENT = 15.0  # of a paragraph, which a bare tabular begins
LABELS = 0.45  # the share of the width that the labels of the rows may have, if all does not fit
NARROWEST, WIDEST_HEADING = 30.0, 70.0  # points
BOLD = 1.16  # times as wide
EXPONENT = re.compile(r"(-?[\d.]+)e([-+]\d+)")
BREAKS = re.compile(r"(?<=[ ,_/-])|(?<=\S\()")

# Upper bounds in points, for Computer Modern at 10 points.
_WIDTHS = {"il.,:;!'[]|": 2.8, " jf-": 3.4, "()rstI": 4.0, '0123456789acegoz*/$_\\{}~^"?': 5.1, "bdhknpquvxyJS": 5.6}
_WIDTHS |= {"wABCDEFGHKLNOPQRTUVXYZ=+<>&@±": 7.9, "m%#": 8.4}
_WIDTH_OF = {letter: width for letters, width in _WIDTHS.items() for letter in letters}
WIDEST_LETTER = 10.3

_ESCAPES = {letter: f"\\{letter}" for letter in "&%$#_{}"} | {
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


class _Size(NamedTuple):
    command: str
    scale: float  # of its letters against those of 10 points, in whose widths all is measured
    separation: float  # points on either side of a column


SIZES = (
    _Size("", 1.0, 6),
    _Size(r"\small", 0.93, 4),
    _Size(r"\footnotesize", 0.855, 3),
    _Size(r"\scriptsize", 0.815, 2),
)


@dataclass
class _Column:
    size: _Size
    heading: str
    texts: list[str]
    bold: list[bool]
    is_numeric: bool
    limit: float = float("inf")  # beyond which its text is broken into lines

    @property
    def natural(self) -> float:
        """The width of its cells on one line each."""
        cells = zip(self.texts, self.bold, strict=True)
        return max((_width(text, self.is_numeric) * (BOLD if bold else 1) for text, bold in cells), default=0.0)

    @property
    def heading_lines(self) -> list[str]:
        wanted = min(max(_width(self.heading) / 2.5, NARROWEST), WIDEST_HEADING)  # for about three lines
        room = min(max(self.natural, wanted), self.limit)
        pieces = [piece for word in BREAKS.split(self.heading) for piece in _pieces(word, min(self.limit, 2 * room))]
        lines = [""]
        for piece in pieces:
            fits = not lines[-1] or _width((lines[-1] + piece).strip()) <= room
            lines[-1:] = [lines[-1] + piece] if fits else [lines[-1], piece]
        return [line.strip() for line in lines]

    @property
    def padding(self) -> float:
        return 2 * self.size.separation / self.size.scale

    @property
    def width(self) -> float:
        return self.padding + max(min(self.natural, self.limit), *map(_width, self.heading_lines))

    @property
    def kind(self) -> str:
        if self.is_numeric:
            return "r"
        return f"p{{{self.limit * self.size.scale:.1f}pt}}" if self.natural > self.limit else "l"

    def written(self) -> list[str]:
        """The heading, and then the cells."""
        lines = [_number(line) if EXPONENT.fullmatch(line) else _escaped(line) for line in self.heading_lines]
        opening = r"\begin{tabular}[b]{@{}" + ("r" if self.is_numeric else "l") + "@{}}"
        heading = lines[0] if len(lines) == 1 else opening + r"\\".join(lines) + r"\end{tabular}"
        cells = map(_number if self.is_numeric else self._text, self.texts)
        return [heading, *(_bold(cell) if bold else cell for cell, bold in zip(cells, self.bold, strict=True))]

    def _text(self, text: str) -> str:
        if self.natural <= self.limit:
            return _escaped(text)
        words = (r"\allowbreak{}".join(map(_escaped, _pieces(word, self.limit))) for word in text.split(" "))
        return r"\rightskip=0pt plus 1fil\relax " + " ".join(words)


def as_latex(cells: Cells, width: float = ARTICLE) -> str:
    """To fit, long text is broken into lines, then the type gets smaller, and last the columns go on further down."""
    layouts = ((size, _blocks(cells, width, size)) for size in SIZES)
    size, blocks = min(layouts, key=lambda layout: len(layout[1]))
    body = "\n\\medskip\n".join(map(_tabular, blocks))
    return f"{{{size.command}\\setlength{{\\tabcolsep}}{{{size.separation}pt}}%\n{body}}}\n" if size.command else body


def _blocks(cells: Cells, width: float, size: _Size) -> list[list[_Column]]:
    """Each begins with the labels of the rows."""
    columns = [
        _Column(
            size,
            one_line(heading),
            [one_line(row[j]) for row in cells.rows],
            [(i, j) in cells.bold for i in range(len(cells.rows))],
            cells.numeric[j],
        )
        for j, heading in enumerate(cells.header)
    ]
    room, labels, rest = (width - INDENT) / size.scale, columns[: cells.labels], columns[cells.labels :]
    if _total(columns) > room:
        _narrow(labels, max(LABELS * room, room - _total(rest)))
        for column in rest:
            _narrow([column], room - _total(labels))
    blocks = [list(labels)]
    for column in rest:
        if len(blocks[-1]) > len(labels) and _total([*blocks[-1], column]) > room:
            blocks.append(list(labels))
        blocks[-1].append(column)
    return blocks


def _bold(cell: str) -> str:
    return r"\textbf{" + (r"\boldmath " if "$" in cell else "") + cell + "}"


def _total(columns: list[_Column]) -> float:
    return sum(column.width for column in columns)


def _narrow(columns: list[_Column], room: float) -> None:
    """The columns of text share what the numbers leave, and none gets more than it needs."""
    texts = sorted((column for column in columns if not column.is_numeric), key=lambda column: column.width)
    room -= _total([column for column in columns if column.is_numeric])
    for i, column in enumerate(texts):
        column.limit = int(max(room / (len(texts) - i) - column.padding, NARROWEST))
        room -= column.width


def _tabular(columns: list[_Column]) -> str:
    header, *rows = (" & ".join(row) + r" \\" for row in zip(*(column.written() for column in columns), strict=True))
    top = [rf"\begin{{tabular}}{{{''.join(column.kind for column in columns)}}}", r"\toprule", header, r"\midrule"]
    return "\n".join([*top, *rows, r"\bottomrule", r"\end{tabular}", ""])


def _width(text: str, is_number: bool = False) -> float:
    powers = len(EXPONENT.findall(text)) if is_number or EXPONENT.fullmatch(text) else 0
    signs = text.count("-") if is_number else 0
    return sum(_WIDTH_OF.get(letter, WIDEST_LETTER) for letter in text) + 16.0 * powers + 4.5 * signs


def _pieces(word: str, limit: float) -> list[str]:
    """A word that is wider than the limit is cut, at its punctuation if that will do."""
    if _width(word) <= limit or len(word) == 1:
        return [word]
    parts = [part for part in BREAKS.split(word) if part]
    parts = parts if len(parts) > 1 else [word[: len(word) // 2], word[len(word) // 2 :]]
    return [piece for part in parts for piece in _pieces(part, limit)]


def _escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", text.translate(str.maketrans(_ESCAPES)))


def _number(text: str) -> str:
    """Numbers of ours, with a true minus and powers of ten."""

    def power(found: re.Match[str]) -> str:
        factor = "" if found[1] == "1" else rf"{found[1]}{{\times}}"
        return f"${factor}10^{{{int(found[2])}}}$"

    signed = re.sub(r"(?<![e\w])-(?=[\d.]+(?![\d.]*e))", "$-$", _escaped(text))
    return "--" if text == "-" else EXPONENT.sub(power, signed).replace("±", r"$\pm$")
