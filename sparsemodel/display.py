"""Reports that print as tables, in a terminal and in a notebook."""

import html
import io
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    """Plain text throughout: no cell is ever read as markup."""

    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    notes: Sequence[str] = ()
    listings: Sequence[str] = ()  # shown as they are, such as code

    def text(self) -> str:
        from rich import box, console, table, text

        grid = table.Table(box=box.SIMPLE_HEAD if self.header else None, show_header=bool(self.header), show_edge=False)
        for name in self.header:
            grid.add_column(text.Text(name))
        for row in self.rows:
            grid.add_row(*map(text.Text, row))
        for column in grid.columns:
            column.overflow = "fold"
            column.no_wrap = column is not grid.columns[-1]
        page = io.StringIO()
        console.Console(file=page, width=120, color_system=None, force_jupyter=False).print(grid)
        lines = [line.rstrip().replace("─", "-") for line in page.getvalue().splitlines()] if self.rows else []
        return "\n".join([self.title, *lines, *self.notes, *(f"\n{listing}" for listing in self.listings)])

    def html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f'<{tag} style="text-align:left">{html.escape(c)}</{tag}>' for c in cells) + "</tr>"

        lines = [line("th", self.header)] if self.header else []
        lines += [line("td", row) for row in self.rows]
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        notes += "".join(f"<pre>{html.escape(listing)}</pre>" for listing in self.listings)
        return f"<p><b>{html.escape(self.title)}</b></p><table>{''.join(lines)}</table>{notes}"


class Report(ABC):
    """Anything that shows itself as a table."""

    @abstractmethod
    def _table(self) -> Table: ...

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def number(value: float | None, style: str = ".10g") -> str:
    return "-" if value is None or math.isnan(value) else format(value, style)


def duration(seconds: float) -> str:
    return f"{1e3 * seconds:.1f} ms" if seconds < 1 else f"{seconds:.2f} s"


def shorten(thing: object, length: int = 70) -> str:
    words = " ".join(str(thing).split())
    return words if len(words) <= length else words[: length - 3] + "..."


def printable(name: str, length: int = 70) -> str:
    """A name from a user's file, short and without control characters."""
    return shorten("".join(letter if letter.isprintable() else "?" for letter in name), length)
