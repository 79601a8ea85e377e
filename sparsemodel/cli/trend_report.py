"""What `sparsemodel trend` prints, writes and draws."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.cli import output, tables
from sparsemodel.display import Table, number
from sparsemodel.forms.trend.trend_filter import TrendFilter
from sparsemodel.plotting.trend import plot_trend
from sparsemodel.solving.result import Result

SHOWN = 12  # pieces under the table
MOST_DRAWN = 40  # series
HOW = {"user": "as given", "kinks": "chosen by the number of kinks", "cross-validation": "chosen by cross-validation"}
SETTINGS = ("order", "lam", "loss", "delta", "quantile", "monotone", "period", "drift")


@dataclass(frozen=True)
class SeriesFit:
    """Of one series."""

    problem: TrendFilter
    result: Result
    chosen_by: str
    gap: int = 0

    @cached_property
    def times(self) -> Array:
        assert self.problem.t is not None
        return _spelled(self.problem.t)

    @property
    def parts(self) -> list[str]:
        """The attributes of the result that have a value at each time."""
        seasonal = ["season"] if self.problem.period is not None else []
        fitted = ["fitted"] if seasonal or self.problem.loss == "poisson" else []
        return ["trend", *seasonal, *fitted, "residual"]

    def _values(self, part: str) -> Array:
        return np.full(self.times.size, np.nan) if self.result.x is None else getattr(self.result, part)

    def _pieces(self) -> list[dict[str, Any]] | None:
        result, times = self.result, self.times
        if result.x is None:
            return None
        pieces = result.pieces.assign(start=times[np.append(0, result.kinks)], end=times[np.append(result.kinks, -1)])
        return list(pieces.to_dict("records"))

    def fields(self, time_name: str | None) -> dict[str, Any]:
        problem, result, times = self.problem, self.result, self.times
        own = {"column": problem.name, "time_column": time_name} | {name: getattr(problem, name) for name in SETTINGS}
        own |= {"chosen_by": self.chosen_by, "fold_gap": self.gap, "time": times, "y": problem.y, "x": result.x}
        own |= {part: self._values(part) for part in self.parts if part in ("season", "fitted")}
        at = None if result.x is None else result.kinks
        own |= {"kinks": at, "kink_times": None if at is None else times[at], "pieces": self._pieces()}
        return output.result_fields(result, points=False) | own

    def report(self) -> str:
        apart = f", with the folds {self.gap} rows apart since the errors persist" if self.gap else ""
        parts = [output.summary(self.result), f"lam = {self.problem.lam:.6g}, {HOW[self.chosen_by]}{apart}"]
        if pieces := self._pieces():
            count = len(pieces)
            title = "Pieces" if count <= SHOWN else f"The last {SHOWN} of {count:,} pieces (--json lists all)"
            title += ", in the logarithm of the rate" if self.problem.loss == "poisson" else ""
            rows = [
                (str(piece["start"]), str(piece["end"]), number(piece["level"], ".6g"), number(piece["slope"], ".6g"))
                for piece in pieces[-SHOWN:]
            ]
            slope = "slope per day" if self.times.dtype.kind == "U" else "slope"
            parts.append(Table(title, rows, ("start", "end", "level", slope)).text())
        return "\n".join(parts)

    def lines(self) -> Iterator[tuple[Any, ...]]:
        """Each row carries the status, so that no table passes for a proven one."""
        is_kink, status = np.zeros(self.times.size, int), str(self.result.status)
        is_kink[[] if self.result.x is None else self.result.kinks] = 1
        columns = (self.problem.y, *map(self._values, self.parts))
        numbers = (np.where(np.isfinite(values), values, np.array(None)) for values in columns)
        for row in zip(self.times.tolist(), *numbers, is_kink.tolist(), strict=True):
            yield *row, status


@dataclass(frozen=True)
class TrendReport:
    """One series is shown as it is, and several one after another, each under its name."""

    each: list[SeriesFit]
    time_name: str | None

    @property
    def _only(self) -> SeriesFit | None:
        return None if self.each[1:] else self.each[0]

    def fields(self) -> dict[str, Any]:
        if self._only:
            return self._only.fields(self.time_name)
        worst = max((fit.result for fit in self.each), key=output.exit_status)
        return {"status": worst.status, "series": [fit.fields(self.time_name) for fit in self.each]}

    def report(self) -> str:
        if self._only:
            return self._only.report()
        return "\n\n".join(f"Column {tables.short_name(fit.problem.name)}\n{fit.report()}" for fit in self.each)

    def header(self) -> list[str]:
        values = [self._only.problem.name] if self._only else ["column", "value"]
        return [self.time_name or "time", *values, *self.each[0].parts, "kink", "status"]

    def lines(self) -> Iterator[tuple[Any, ...]]:
        if self._only:
            return self._only.lines()
        return ((time, fit.problem.name, *rest) for fit in self.each for time, *rest in fit.lines())

    def draw(self, path: Path) -> None:
        results = [fit.result for fit in self.each if fit.result.x is not None]
        if len(results) > MOST_DRAWN:
            tables.tell([f"The picture shows the first {MOST_DRAWN} series."])
            del results[MOST_DRAWN:]

        def paint(figure: Any) -> None:
            for result, ax in zip(
                results, figure.subplots(len(results), sharex=True, squeeze=False)[:, 0], strict=True
            ):
                plot_trend(result, ax)
            ax.set_xlabel(self.time_name or "row", parse_math=False)

        if results:
            output.draw(path, paint, (9, 2 + 2.5 * len(results)))


def _spelled(t: Array) -> Array:
    """Dates in ISO 8601, no finer than they need, and whole numbers without a point."""
    if t.dtype.kind == "M":
        unit: Any = next((unit for unit in ("D", "s", "ms", "us") if (t.astype(f"M8[{unit}]") == t).all()), "ns")
        return np.datetime_as_string(t, unit)
    return t.astype(np.int64) if (t == np.round(t)).all() and np.abs(t).max() < 2**53 else t
