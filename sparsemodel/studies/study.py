"""What `compare` returns: a view of one study in a store."""

from __future__ import annotations

import inspect
import json
import sqlite3
from dataclasses import replace
from typing import Any, Self

from sparsemodel import checks
from sparsemodel.display import Report, Table, shorten
from sparsemodel.errors import InputError
from sparsemodel.io import tables as formats
from sparsemodel.io.files import as_path, replacing, require_writable
from sparsemodel.io.latex import ARTICLE, as_latex
from sparsemodel.plotting.plot import plot
from sparsemodel.studies import figures, results, tables
from sparsemodel.studies.sheet import Sheet, text, values
from sparsemodel.studies.store import RUNS_OF_STUDY, Store, is_database


class Study(Report):
    """The runs of one comparison. They stay in the store, and are read whenever they are asked for."""

    def __init__(self, store: Store, number: int, db: sqlite3.Connection) -> None:
        self._store, self.number = store, number
        (stored,) = db.execute("SELECT settings FROM studies WHERE number = ?", [number]).fetchone()
        self.settings: dict[str, Any] = {"objective_tol": results.OBJECTIVE_TOL, "metrics": []} | json.loads(stored)

    @classmethod
    def load(cls, path: Any, number: int | None = None) -> Self:
        """A study from a store, without running anything: the one that was run last, or the one of that `number`."""
        store = Store(as_path(path))
        with store.reading() as db:
            numbers = [found for (found,) in db.execute("SELECT number FROM studies ORDER BY started")]
            if not numbers or (number is not None and number not in numbers):
                held = f"Its studies have the numbers 1 to {len(numbers)}." if numbers else "Run one first."
                raise InputError(f"{path} holds no study{'' if number is None else f' {number!r}'}. {held}")
            return cls(store, numbers[-1] if number is None else int(number), db)

    @property
    def title(self) -> str:
        return self.settings["title"] or "Comparison of solvers"

    @property
    def missing(self) -> int:
        """How many runs are still to do."""
        count = "SELECT count(*) FROM {} WHERE study = :study"
        query = (
            f"SELECT ({count.format('problems')}) * ({count.format('solvers')}) * :repeats - count(*) {RUNS_OF_STUDY}"
        )
        return self._query(query)[0][0]

    @property
    def environments(self) -> dict[int, dict[str, Any]]:
        """The hardware, the threads and the versions behind each number in the column `environment`."""
        query = f"SELECT number, facts FROM environments WHERE number IN (SELECT r.environment {RUNS_OF_STUDY})"
        return {number: json.loads(facts) for number, facts in self._query(query)}

    def to_frame(self) -> Any:
        """A pandas frame with a row for each run."""
        return self._results().frame

    def history(self, problem: str | None = None) -> Any:
        """A pandas frame with a row for each certificate on the way, for all problems or the one of that name."""
        if problem is not None:
            names = [name for (name,) in self._query("SELECT name FROM problems WHERE study = :study")]
            if problem not in names:
                hint = checks.suggestion(problem, names[:1000])
                raise InputError(f"There is no problem {problem!r}.{hint} See the column 'problem' of to_frame().")
        with self._store.reading() as db:
            return results.histories(db, self.number, self.settings, problem)

    def table(self, kind: str = "ranking", **options: Any) -> Any:
        """A pandas frame: "ranking", "problems", "accuracy", "metrics", "objective", "success" or "runs".

        `columns` chooses among its columns, and for "ranking" and "metrics" among all measures. `measure` is what
        "problems" and "accuracy" show. `spread` adds the "quartiles" or the "range" to each median, or gives the mean
        and the "sd". `where` picks runs by their columns.
        """
        return self._sheet(kind, options).frame

    def to_csv(self, path: Any = None, *, table: str = "runs", **options: Any) -> str:
        """A table with all its digits. It is returned, and written to `path` if that is given."""
        frame = self.table(table, **options)
        return self._written(path, formats.as_csv(list(frame.columns), values(frame)))

    def to_markdown(self, path: Any = None, *, table: str = "ranking", bold: bool = False, **options: Any) -> str:
        """With the options of `table`. `bold` marks the best; for your metrics, say `best={"psnr": "max"}`."""
        return self._written(path, formats.as_markdown(self._sheet(table, options).cells(bold)))

    def to_latex(
        self, path: Any = None, *, table: str = "ranking", bold: bool = True, width: float = ARTICLE, **options: Any
    ) -> str:
        """As `to_markdown`, but a tabular for the booktabs package that fits `width` points: that of `article`."""
        cells = self._sheet(table, options).cells(bold)
        return self._written(path, as_latex(cells, checks.nonnegative("width", width)))

    def _sheet(self, kind: str, options: dict[str, Any]) -> Sheet:
        if kind not in tables.TABLES:
            hint = checks.suggestion(kind, tables.TABLES)
            raise InputError(f"There is no table {kind!r}.{hint} The tables are {', '.join(tables.TABLES)}.")
        known = ["columns", "where", "best", *tables.OPTIONS.get(kind, ())]
        options = {name: value for name, value in options.items() if value is not None}
        _require_known(f"The table {kind!r}", options, known)
        found = self._results().chosen(options.pop("where", None))
        if "columns" in options:
            columns = options["columns"]
            options["columns"] = list(columns) if isinstance(columns, list | tuple) else [columns]
        return tables.sheet(found, kind, tables.TableOptions(**options))

    def plot(self, kind: str = "profile", *, ax: Any = None, **options: Any) -> Any:
        """The axes of "profile", "convergence", "scaling", "success", "error", "metric", "objective" or "phase"."""
        return plot(self, kind, ax=ax, **options)

    def report(self, path: Any) -> Self:
        """Write every table and figure into one HTML file, which needs no other."""
        from sparsemodel.studies.report import page

        require_output(path, self._store.path)
        self._written(path, page(self))
        return self

    def _pictures(self) -> dict[str, Any]:
        def drawing(kind: str) -> Any:
            return lambda _, ax, **options: self._draw(self._results(), kind, ax, **options)

        return {kind: drawing(kind) for kind in figures.FIGURES}

    def _draw(self, found: results.Results, kind: str, ax: Any, **options: Any) -> None:
        figure = figures.FIGURES[kind]
        known = [name.replace("history", "problem") for name in inspect.signature(figure).parameters][2:]
        _require_known(f"The figure {kind!r}", options, known)
        if kind == "convergence":
            rows = found.chosen(options.get("where")).frame
            moved = rows["problem"][rows["iterations"].fillna(0) > 0]
            problem = options.pop("problem", None) or next(iter(moved), None)
            if problem is None or (history := self.history(problem)).empty:
                raise InputError("No solver took a step here, so there is no convergence to draw. See to_frame().")
            options["history"] = history
        figure(found, ax, **options)

    def _query(self, query: str) -> list[Any]:
        with self._store.reading() as db:
            return db.execute(query, results.scope(self.number, self.settings)).fetchall()

    def _results(self) -> results.Results:
        with self._store.reading() as db:
            return results.read(db, self.number, self.settings)

    def _written(self, path: Any, content: str) -> str:
        if path is not None:
            require_output(path, self._store.path)
            with replacing(as_path(path)) as stream:
                stream.write(content.encode(errors="backslashreplace"))
        return content

    def _table(self) -> Table:
        found = self._results()
        ranking = tables.ranking(found, tables.TableOptions())
        header, rows, *_ = replace(ranking, headings={"solved": results.SUCCESSES[found.success]}).cells()
        notes = [f"The mean is geometric, and charges {text(tables.failure_seconds(found))} s for each failure."]
        if len(found.by_objective):
            share = f"{100 * self.settings['objective_tol']:g}%"
            notes.insert(0, f"Without convexity, a run succeeds within {share} of the best feasible objective of any.")
        trouble = found.frame[(found.frame["failure"] != "") | (found.frame["status"] == "skipped")]
        for run in trouble.drop_duplicates("solver").itertuples():
            verb = "skipped" if run.status == "skipped" else "failed on"
            notes.append(formats.one_line(f"{run.solver} {verb} {run.problem}: {shorten(run.message, 200)}"))
        for run in found.frame[found.frame["metric_errors"] != ""].head(1).itertuples():
            notes.append(formats.one_line(f"For {run.solver} on {run.problem}, the metric {run.metric_errors}"))
        if missing := self.missing:
            notes.append(f"INCOMPLETE: {missing:,} runs are still to do.")
        rows = [[shorten(formats.one_line(cell), 40) for cell in row] for row in rows]
        problems = found.frame["problem"].nunique()
        return Table(
            f"{formats.one_line(self.title)}: {problems:,} problem{'s' * (problems != 1)}", rows, header, notes
        )


def _require_known(owner: str, options: dict[str, Any], known: list[str]) -> None:
    if option := min(options.keys() - set(known), default=None):
        hint = checks.suggestion(option, known)
        raise InputError(f"{owner} has no option {option!r}.{hint} It has {', '.join(known)}.")


def require_output(path: Any, *inputs: Any) -> None:
    require_writable(path := as_path(path), inputs)
    if is_database(path):
        raise InputError(f"{path} is a store or another database, and is kept. Choose another name for the output.")
