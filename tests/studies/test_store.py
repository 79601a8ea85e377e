"""Each versionN.db was written by the first release of its format. None is made again: a new format adds a file."""

import contextlib
import errno
import json
import math
import pickle
import shutil
import sqlite3
import subprocess
import sys
from pathlib import PurePosixPath, PureWindowsPath

import pytest

import sparsemodel as sm
from sparsemodel.studies import locks
from sparsemodel.studies.store import Store, uri_of
from study_cases import VERSION_1, VERSION_2, small_lasso


def execute(path, statement):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
        return db.execute(statement).fetchall()


def test_a_store_of_version_1_opens_whole_and_unchanged():
    before = VERSION_1.read_bytes()
    first, last = sm.Study.load(VERSION_1, 1), sm.Study.load(VERSION_1)
    assert (first.number, last.number, first.missing, last.missing) == (1, 2, 0, 0)
    assert len(first.to_frame()) + len(last.to_frame()) == execute(VERSION_1, "SELECT count(*) FROM runs")[0][0] == 40

    rows = first.to_frame().query("problem == 'identity'")
    assert rows["solver"].tolist() == ["fista"] * 2 + ["plain"] * 2 + ["_raises"] * 2 + ["dies"] * 2
    assert rows["repeat"].tolist() == [0, 1] * 4
    assert rows["objective"].tolist() == pytest.approx([2.5] * 4 + [math.nan] * 4, rel=1e-6, nan_ok=True)
    assert rows["recovery_error"][0] == pytest.approx(0.5, rel=1e-3)
    assert rows["failure"].tolist() == [""] * 4 + ["error"] * 2 + ["crash"] * 2
    assert first.history("identity")["objective"][0] == 4.5  # at zero
    assert first.settings["seed"] == 5
    assert first.environments[1]["sparsemodel"] == "0.1.0"

    rows = last.to_frame().query("solver == 'lars'")
    assert rows[["m", "s"]].drop_duplicates().to_numpy().tolist() == [[10, 1], [10, 9], [30, 3], [30, 27]]
    assert rows["recovered"].tolist() == [True, True, False, False] * 2
    assert VERSION_1.read_bytes() == before


def test_a_store_of_version_1_takes_new_studies_and_holds_only_numbers_and_text(tmp_path):
    store = shutil.copy(VERSION_1, tmp_path / "what? #1 100%.db")
    assert sm.compare(small_lasso(), "fista", store=store).number == 3
    assert sm.Study.load(store, 2).to_frame().equals(sm.Study.load(VERSION_1).to_frame())
    for (table,) in execute(store, "SELECT name FROM sqlite_master WHERE type = 'table'"):
        assert not any(isinstance(cell, bytes) for row in execute(store, f"SELECT * FROM {table}") for cell in row)
    for (history,) in execute(store, "SELECT history FROM runs WHERE history IS NOT NULL"):
        json.loads(history, parse_constant=pytest.fail)


def newer(path):
    execute(shutil.copy(VERSION_1, path), "PRAGMA user_version = 3")


def anothers(path):
    execute(path, "PRAGMA journal_mode = wal")
    execute(path, "CREATE TABLE runs (x)")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: path.write_text("my notes\n" * 200), "not a study's store"),
        (lambda path: path.write_text("x"), "not a study's store"),
        (lambda path: path.write_bytes(pickle.dumps([1, 2])), "not a study's store"),
        (anothers, "not a study's store"),
        (newer, "format 3, and this release reads 2"),
        (lambda path: path.write_bytes(VERSION_1.read_bytes()[:9000]), "damaged"),
    ],
)
def test_what_is_not_a_store_of_ours_is_refused_and_left_untouched(make, message, tmp_path):
    make(path := tmp_path / "s.db")
    before = path.read_bytes(), path.stat().st_mtime_ns
    with pytest.raises(sm.InputError, match=message):
        sm.compare(small_lasso(), "fista", store=path)
    with pytest.raises(sm.InputError, match=message):
        sm.Study.load(path)
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before
    assert list(tmp_path.iterdir()) == [path]


def test_a_place_that_cannot_hold_a_store_is_named(tmp_path):
    for store, message in [(tmp_path, "is a folder"), (tmp_path / "no" / "s.db", "no folder")]:
        with pytest.raises(sm.InputError, match=message):
            sm.compare(small_lasso(), "fista", store=store)
    with pytest.raises(sm.InputError, match="There is no store"):
        sm.Study.load(tmp_path / "s.db")
    with pytest.raises(sm.InputError, match="numbers 1 to 2"):
        sm.Study.load(VERSION_1, 3)
    assert list(tmp_path.iterdir()) == []


def test_a_store_of_version_2_opens_whole_and_unchanged():
    before = VERSION_2.read_bytes()
    study = sm.Study.load(VERSION_2)
    rows = study.to_frame()
    assert (len(rows), study.missing, rows["proven"].all()) == (24, 0, True)
    assert rows["objective"].tolist() == pytest.approx(rows["optimum"].tolist(), rel=1e-6)
    assert rows["iterations"].tolist() == rows["iterations_to_1e-6"].tolist()
    assert rows[["test error", "support_f1", "cpu_seconds"]].notna().all(axis=None)
    assert {"test error", "support_f1", "suboptimality", "products"} <= set(study.history())
    assert VERSION_2.read_bytes() == before


def test_migration_keeps_every_cell_of_version_1(tmp_path):
    store = shutil.copy(VERSION_1, tmp_path / "s.db")
    sm.compare(small_lasso(), "fista", store=store)
    assert execute(store, "PRAGMA user_version") == [(2,)]
    for (table,) in execute(VERSION_1, "SELECT name FROM sqlite_master WHERE type = 'table'"):
        old = execute(VERSION_1, f"SELECT * FROM {table}")
        assert [row[: len(old[0])] for row in execute(store, f"SELECT * FROM {table}")][: len(old)] == old


KILLED = """
import os, sqlite3, sys
from pathlib import Path
from sparsemodel.studies.store import Store

for statements in range(1, 99):
    path = Path(sys.argv[2]) / f"{statements}.db"
    path.write_bytes(Path(sys.argv[1]).read_bytes())
    if not (child := os.fork()):
        db, seen = sqlite3.connect(path, isolation_level=None), []
        db.execute("PRAGMA cache_size = 1")  # so that pages reach the file before the commit
        db.set_trace_callback(lambda text: seen.append(text) or len(seen) < statements or os.kill(os.getpid(), 9))
        Store(path)._migrate(db)
        os._exit(0)
    if os.waitpid(child, 0)[1] == 0:
        break
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it forks")
def test_a_kill_at_any_step_of_the_migration_leaves_a_whole_store(tmp_path):
    subprocess.run([sys.executable, "-c", KILLED, VERSION_1, tmp_path], check=True)
    stores, expected = (
        sorted(tmp_path.glob("*.db"), key=lambda path: int(path.stem)),
        sm.Study.load(VERSION_1).to_frame(),
    )
    assert len(stores) > 15 and any(tmp_path.glob("*-journal"))
    for store in stores:
        assert sm.Study.load(store).to_frame().equals(expected)
        assert execute(store, "PRAGMA integrity_check") == [("ok",)]
    assert [execute(store, "PRAGMA user_version")[0][0] for store in stores] == [1] * (len(stores) - 1) + [2]
    assert sm.compare(small_lasso(), "fista", store=stores[-2]).to_frame()["proven"].all()


@pytest.mark.skipif(sys.platform == "win32", reason="its locks are not those of fcntl")
def test_a_file_system_without_locks_is_refused_by_name(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.lockf", refuse)
    with pytest.raises(sm.InputError, match=r"s\.db is on a file system without locks.*local disk"):
        sm.compare(small_lasso(), "fista", store=tmp_path / "s.db")
    assert list(tmp_path.iterdir()) == []


def test_on_a_network_one_machine_writes_at_a_time_and_without_shared_memory(tmp_path, monkeypatch):
    (folder := tmp_path / "my home").mkdir()
    point = str(folder.resolve()).replace(" ", r"\040")
    (mounts := tmp_path / "mounts").write_text(f"/dev/a / ext4 rw 0 0\nserver:/x {point} nfs4 rw,nolock 0 0\n")
    monkeypatch.setattr(locks, "MOUNTS", mounts)
    assert not locks.is_networked(tmp_path / "s.db")
    store = shutil.copy(VERSION_1, folder / "s.db")
    with Store(store).writing() as db:
        assert db.execute("PRAGMA journal_mode").fetchone() == ("delete",)
        assert sm.compare(small_lasso(), "fista", store=store).missing == 0  # the same machine may
        monkeypatch.setattr("socket.gethostname", lambda: "another")
        for use in (lambda: sm.compare(small_lasso(), "ista", store=store), lambda: sm.Study.load(store)):
            with pytest.raises(sm.InputError, match=r"another machine is writing.*delete .*s\.db-writer-"):
                use()
    assert sm.compare(small_lasso(), "ista", store=store).missing == 0
    assert list(folder.iterdir()) == [store]


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (PureWindowsPath(r"\\server\share\a b.db"), "file:////server/share/a%20b.db"),
        (PureWindowsPath(r"C:\runs\50%.db"), "file:///C:/runs/50%25.db"),
        (PurePosixPath("/runs/why?#.db"), "file:///runs/why%3F%23.db"),
    ],
)
def test_the_uri_of_a_store_names_no_host(path, uri):
    assert uri_of(path) == uri
