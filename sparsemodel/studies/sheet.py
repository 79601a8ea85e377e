"""A table of a study with what print needs to know of it: its headings, its spreads, and which cells are best."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sparsemodel.io.tables import Cells

SPREADS = {"quartiles": ("q1", "q3"), "range": ("min", "max"), "sd": ("sd",)}
"""The columns that each adds beside a median, or for "sd" beside a mean."""


@dataclass(frozen=True, eq=False)
class Sheet:
    frame: Any
    labels: int = 1  # how many of the first columns name the rows
    headings: Mapping[str, str] = field(default_factory=dict)  # where the column's own name will not do
    best: Mapping[str, str | None] = field(default_factory=dict)  # "min" or "max", for the columns that compete
    across: bool = False  # whether those compete within each row, and not each within itself
    spread: str | None = None
    idle: frozenset[str] = frozenset()  # the columns that show nothing, which print leaves out

    def cells(self, bold: bool = True) -> Cells:
        frame, parts = self.frame, SPREADS.get(self.spread or "", ())
        spreads = {name: [f"{name} ({part})" for part in parts if f"{name} ({part})" in frame] for name in frame}
        hidden = self.idle | {column for own in spreads.values() for column in own}
        shown = [(j, name) for j, name in enumerate(frame.columns) if j < self.labels or name not in hidden]
        table, place = values(frame), {name: j for j, name in enumerate(frame.columns)}

        def cell(row: list[Any], j: int, name: str) -> str:
            around = [text(row[place[column]], name) for column in spreads.get(name, ())]
            if row[j] is None or set(around) <= {"-", text(row[j], name)}:
                return text(row[j], name)
            return f"{text(row[j], name)} " + (f"± {around[0]}" if len(around) == 1 else f"[{', '.join(around)}]")

        return Cells(
            [self.headings.get(name, str(name)) for _, name in shown],
            [[cell(row, j, name) for j, name in shown] for row in table],
            [frame.dtypes.iloc[j].kind in "iuf" for j, _ in shown],
            self._best_cells([[row[j] for j, _ in shown] for row in table], [n for _, n in shown])
            if bold
            else frozenset(),
            self.labels,
        )

    def _best_cells(self, table: list[list[Any]], names: list[str]) -> frozenset[tuple[int, int]]:
        """Cells that read alike are equal, and where all are equal none is best."""
        rows = range(len(table))
        columns = [j for j, name in enumerate(names) if j >= self.labels and self.best.get(name)]
        contests = (
            [[(i, j) for j in columns] for i in rows] if self.across else [[(i, j) for i in rows] for j in columns]
        )
        best: set[tuple[int, int]] = set()
        for contest in contests:
            if entered := [table[i][j] for i, j in contest if table[i][j] is not None]:
                name = names[contest[0][1]]
                top = text((min if self.best[name] == "min" else max)(entered), name)
                winners = [(i, j) for i, j in contest if text(table[i][j], name) == top]
                best.update(winners if len(winners) < len(contest) else ())
        return frozenset(best)


def values(table: Any) -> list[list[Any]]:
    """The rows, with None for what is missing."""
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()


def text(value: Any, column: str = "") -> str:
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if column in ("objective", "optimum") or (value.is_integer() and abs(value) < 1e10):
        return f"{value:.10g}"
    if not math.isfinite(value) or float(f"{value:.3g}") == value:
        return f"{value:.3g}"
    return f"{value:.0f}" if 99.95 <= abs(value) < 1e10 else f"{value:#.3g}"
