"""version1.db was written by the first release. It is never made again: a new format adds a file beside it."""

import contextlib
import json
import math
import pickle
import shutil
import sqlite3

import pytest

import sparsemodel as sm
from study_cases import VERSION_1, small_lasso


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
    execute(shutil.copy(VERSION_1, path), "PRAGMA user_version = 2")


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
        (newer, "format 2, and this release reads 1"),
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
