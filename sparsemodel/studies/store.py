"""A study's store: an SQLite file of numbers, text and JSON. docs/studies.md describes the format.

A run belongs to no study. It is found by the keys of its problem and solver, so studies in one store share runs.
"""

from __future__ import annotations

import contextlib
import datetime
import functools
import itertools
import json
import os
import sqlite3
import time
import urllib.parse
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath
from typing import Any

from sparsemodel.errors import InputError, SparseModelError
from sparsemodel.io.files import cause, require_writable
from sparsemodel.studies import locks
from sparsemodel.studies.entrants import Entrant
from sparsemodel.studies.instances import Instance
from sparsemodel.studies.yardstick import Optimum

APPLICATION = 0x53504D53  # "SPMS", in the file's header
VERSION = 2
WAIT = 120.0  # seconds for which another process may hold the lock

FIGURES = ("objective", "gap", "infeasibility", "recovery_error")
FIRST_MEASURES = {
    **dict.fromkeys(("status", "stopped", "failure"), "TEXT"),
    "claimed": "INTEGER",
    **dict.fromkeys(FIGURES, "REAL"),
    **dict.fromkeys(("unknowns", "nonzeros", "iterations"), "INTEGER"),
    "seconds": "REAL",
    **dict.fromkeys(("description", "message", "traceback", "history"), "TEXT"),
}
ADDED_MEASURES = {
    **dict.fromkeys(("within_tol", "iterations_to_proof"), "INTEGER"),
    **dict.fromkeys(("optimum", "suboptimality", "support_f1", "cpu_seconds", "seconds_to_proof"), "REAL"),
    **dict.fromkeys(("arrivals", "counts", "metrics", "metric_errors", "curves"), "TEXT"),
}
MEASURES = FIRST_MEASURES | ADDED_MEASURES

TO_VERSION_1 = (
    "CREATE TABLE studies (number INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, settings TEXT NOT NULL,"
    " started TEXT NOT NULL)",
    "CREATE TABLE problems (study INTEGER NOT NULL, position INTEGER NOT NULL, key TEXT NOT NULL, name TEXT NOT NULL,"
    " family TEXT, parameters TEXT NOT NULL, trial INTEGER NOT NULL, PRIMARY KEY (study, position))",
    "CREATE TABLE solvers (study INTEGER NOT NULL, position INTEGER NOT NULL, key TEXT NOT NULL, label TEXT NOT NULL,"
    " name TEXT NOT NULL, options TEXT NOT NULL, exact INTEGER NOT NULL, PRIMARY KEY (study, position))",
    "CREATE TABLE environments (number INTEGER PRIMARY KEY, facts TEXT NOT NULL UNIQUE)",
    "CREATE TABLE runs (problem TEXT NOT NULL, solver TEXT NOT NULL, seed INTEGER NOT NULL, "
    + "".join(f"{name} {kind}, " for name, kind in FIRST_MEASURES.items())
    + "environment INTEGER, finished TEXT NOT NULL, PRIMARY KEY (problem, solver, seed))",
    f"PRAGMA application_id = {APPLICATION}",
)
TO_VERSION_2 = (
    "CREATE TABLE IF NOT EXISTS convexity (problem TEXT PRIMARY KEY, convex INTEGER NOT NULL)",  # some of 1 have it
    "CREATE TABLE optima (problem TEXT NOT NULL, tol REAL NOT NULL, objective REAL NOT NULL, scale REAL NOT NULL,"
    " PRIMARY KEY (problem, tol))",
    *(f"ALTER TABLE runs ADD COLUMN {name} {kind}" for name, kind in ADDED_MEASURES.items()),
)
MIGRATIONS = (TO_VERSION_1, TO_VERSION_2)
"""Each leads from the version of its position to the next, and only adds. An empty file has the version 0."""

RUNS_OF_STUDY = (
    "FROM problems p JOIN solvers s ON s.study = p.study JOIN runs r ON r.problem = p.key AND r.solver = s.key "
    "WHERE p.study = :study AND r.seed >= :seed AND r.seed < :seed + :repeats"
)


def version_of(db: sqlite3.Connection) -> int:
    return db.execute("PRAGMA user_version").fetchone()[0]


def uri_of(path: PurePath) -> str:
    """SQLite refuses a URI that names a host, so the server of a Windows network path stays in the path."""
    quoted = urllib.parse.quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{quoted}" if quoted.startswith("/") else f"file:///{quoted}"


def is_database(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return stream.read(16) == b"SQLite format 3\0"
    except OSError:
        return False


class Store:
    """Without a path it is a temporary file, which goes when this object does."""

    def __init__(self, path: Path | None) -> None:
        self.path = None if path is None else path.absolute()
        self._name = "the temporary store" if path is None else str(path)
        self._temporary = sqlite3.connect("", isolation_level=None, check_same_thread=False) if path is None else None
        if self._temporary is not None:
            weakref.finalize(self, self._temporary.close)
        self._environments: dict[str, int] = {}

    def check(self) -> None:
        """Refuse a file that is not a store of ours, by a look that cannot change it or the files beside it."""
        if self.path is None or not self.path.is_file() or not self.path.stat().st_size:
            return
        try:
            with contextlib.closing(sqlite3.connect(f"{uri_of(self.path)}?immutable=1", uri=True)) as db:
                self._require_ours(db)
        except sqlite3.Error as error:
            if error.sqlite_errorname != "SQLITE_CORRUPT":  # as it looks while it is being written
                raise self._error(error) from None

    def _require_ours(self, db: sqlite3.Connection) -> None:
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION:
            raise self._foreign()
        if (found := version_of(db)) > VERSION:
            raise InputError(
                f"{self._name} is a store of format {found}, and this release reads {VERSION}. It was left as it is. "
                "Upgrade sparsemodel."
            )

    def _foreign(self) -> InputError:
        return InputError(f"{self._name} is not a study's store, and was left as it is. Choose another name.")

    def _error(self, error: sqlite3.Error) -> SparseModelError:
        kind = getattr(error, "sqlite_errorname", "")
        if kind == "SQLITE_NOTADB":
            return self._foreign()
        if kind in ("SQLITE_CORRUPT", "SQLITE_ERROR"):
            return InputError(f"{self._name} is damaged or cut off ({cause(error)}). Restore it, or use another name.")
        return SparseModelError(
            f"{self._name} cannot be used: {cause(error)}. Check the disk and the permissions, and run the study "
            "again: the runs that were stored are kept."
        )

    @functools.cached_property
    def _is_networked(self) -> bool:
        return self.path is not None and locks.is_networked(self.path)

    @contextlib.contextmanager
    def _connected(self, mode: str) -> Iterator[sqlite3.Connection]:
        try:
            if self._temporary is not None:
                yield self._temporary
                return
            assert self.path is not None
            self.check()
            locks.require_locks(self.path)
            if self._is_networked:
                locks.require_no_other_machine(self.path)
            address = f"{uri_of(self.path)}?mode={mode}"
            with contextlib.closing(sqlite3.connect(address, timeout=WAIT, isolation_level=None, uri=True)) as db:
                yield db
        except sqlite3.Error as error:
            raise self._error(error) from None

    @contextlib.contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        if self.path is not None and not self.path.is_file():
            raise InputError(f"There is no store {self._name}. Check the name.")
        with self._connected("rw") as db:  # SQLite opens a protected file read-only by itself
            self._require_ours(db)
            yield db

    @contextlib.contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        if self.path is not None:
            require_writable(self.path)
        claim = locks.claimed(self.path) if self.path and self._is_networked else contextlib.nullcontext()
        with claim, self._connected("rwc") as db:
            self._migrate(db)
            # With a write-ahead log each run is committed in microseconds, and not even a power cut tears the file.
            # It needs shared memory, which a network does not give.
            if not self._is_networked and _journal(db, "wal", tries=50):
                db.execute("PRAGMA synchronous = NORMAL")
            try:
                yield db
            finally:
                db.execute("PRAGMA busy_timeout = 0")
                _journal(db, "delete", tries=1)  # one file again, unless another process is still at it

    def _migrate(self, db: sqlite3.Connection) -> None:
        """In one transaction, the number of the version included, so that a kill leaves the old store or the new."""
        with _transaction(db):
            is_empty = not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
            if not is_empty:
                self._require_ours(db)
            for statement in itertools.chain(*MIGRATIONS[0 if is_empty else max(version_of(db), 1) :]):
                db.execute(statement)
            if version_of(db) != VERSION:
                db.execute(f"PRAGMA user_version = {VERSION}")

    def optimum(self, db: sqlite3.Connection, problem: str, tol: float) -> Optimum | None:
        found = db.execute("SELECT objective, scale FROM optima WHERE problem = ? AND tol = ?", [problem, tol])
        return next((Optimum(*row) for row in found.fetchall()), None)

    def add_optimum(self, db: sqlite3.Connection, problem: str, tol: float, optimum: Optimum) -> None:
        db.execute("INSERT OR IGNORE INTO optima VALUES (?, ?, ?, ?)", [problem, tol, *optimum])

    def enter(
        self, db: Any, key: str, settings: dict[str, Any], instances: Iterable[Instance], entrants: list[Entrant]
    ) -> int:
        """The number of the study, which is entered if it is new."""
        with _transaction(db):
            if found := db.execute("SELECT number FROM studies WHERE key = ?", [key]).fetchone():
                db.execute("UPDATE studies SET started = ? WHERE number = ?", [_now(), found[0]])
                return found[0]
            number = db.execute(
                "INSERT INTO studies VALUES (NULL, ?, ?, ?)", [key, json.dumps(settings), _now()]
            ).lastrowid
            problems = (
                (number, i, p.key, _text(p.name), _text(p.family), json.dumps(p.parameters), p.trial)
                for i, p in enumerate(instances)
            )
            db.executemany("INSERT INTO problems VALUES (?, ?, ?, ?, ?, ?, ?)", problems)
            solvers = (
                (number, i, s.key, _text(s.label), _text(s.name), json.dumps(s.shown_options), s.exact)
                for i, s in enumerate(entrants)
            )
            db.executemany("INSERT INTO solvers VALUES (?, ?, ?, ?, ?, ?, ?)", solvers)
            return number

    def has(self, db: sqlite3.Connection, run: tuple[str, str, int], failed_too: bool) -> bool:
        found = db.execute("SELECT failure FROM runs WHERE problem = ? AND solver = ? AND seed = ?", run).fetchone()
        return found is not None and (failed_too or found[0] is None)

    def add(self, db: sqlite3.Connection, run: tuple[str, str, int], row: dict[str, Any]) -> None:
        """Commit one run. Of two processes that did the same one, the first wins, unless its run failed."""
        if (facts := row.get("environment")) is not None and facts not in self._environments:
            db.execute("INSERT OR IGNORE INTO environments VALUES (NULL, ?)", [facts])
            (self._environments[facts],) = db.execute(
                "SELECT number FROM environments WHERE facts = ?", [facts]
            ).fetchone()
        if "convex" in row:
            db.execute("INSERT OR IGNORE INTO convexity VALUES (?, ?)", [run[0], bool(row["convex"])])
        values = [*run, *(_text(row.get(name)) for name in MEASURES), self._environments.get(facts or ""), _now()]
        db.execute(_ADD, values)


_ADD = (
    f"INSERT INTO runs (problem, solver, seed, {', '.join(MEASURES)}, environment, finished) "
    f"VALUES ({', '.join('?' * (len(MEASURES) + 5))}) "
    "ON CONFLICT (problem, solver, seed) DO UPDATE SET "
    + ", ".join(f"{name} = excluded.{name}" for name in (*MEASURES, "environment", "finished"))
    + " WHERE runs.failure IS NOT NULL"
)


@contextlib.contextmanager
def _transaction(db: sqlite3.Connection) -> Iterator[None]:
    db.execute("BEGIN IMMEDIATE")
    with db:
        yield


def _journal(db: sqlite3.Connection, mode: str, tries: int) -> bool:
    """SQLite does not wait for the lock that this needs."""
    for _ in range(tries):
        try:
            return db.execute(f"PRAGMA journal_mode = {mode}").fetchone()[0] == mode
        except sqlite3.OperationalError:
            time.sleep(0.02)
    return False


def _text(value: Any) -> Any:
    """A name from the file system or a message may hold what UTF-8 cannot."""
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="microseconds")
