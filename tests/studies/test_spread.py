"""However the work is spread, and whatever is killed on the way, the rows are the same."""

import contextlib
import functools
import os
import runpy
import signal
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import sparsemodel as sm
from study_cases import ROOT, timeless

pytestmark = pytest.mark.processes

SCRIPT = """
import sys
import numpy as np
import sparsemodel as sm

@sm.register("jumpy", solves=sm.Lasso)
def jumpy(p):
    return np.random.standard_normal(p.A.shape[1])

def run(trials, **options):
    family = sm.Family("sensing", m=10, n=20, s=[2, 4], lam_ratio=0.3, trials=trials)
    given = sm.Lasso(np.eye(3), [1, 2, 3], 0.5)
    return sm.compare([family, given], ["fista", "jumpy"], repeats=2, **options)

if __name__ == "__main__":
    run(int(sys.argv[2]), store=sys.argv[1], jobs=2)
"""


def run(trials, **options):
    exec(SCRIPT, names := {"__name__": "script"})
    return names["run"](trials, **options)


@functools.cache
def serial(trials):
    rows = run(trials).to_frame()
    assert len(rows) == 8 * trials + 4
    assert rows.query("solver == 'fista'")["proven"].all()
    return rows


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 50}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def start(store, trials):
    return subprocess.Popen([sys.executable, "-c", SCRIPT, store, str(trials)], start_new_session=True)


def count(store):
    with (
        contextlib.suppress(sqlite3.Error),
        contextlib.closing(sqlite3.connect(f"file:{store}?mode=ro", uri=True)) as db,
    ):
        return db.execute("SELECT count(*) FROM runs").fetchone()[0]
    return 0


def assert_whole(store, expected):
    assert timeless(sm.Study.load(store).to_frame()).equals(timeless(expected))
    assert count(store) == len(expected)
    with contextlib.closing(sqlite3.connect(store)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_dask_gives_the_serial_rows_although_one_of_its_workers_is_killed(client, tmp_path):
    store, victim = tmp_path / "s.db", min(client.run(os.getpid).values())

    def kill_midway():
        while (done := count(store)) < 20 and time.monotonic() < deadline:
            time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)
        return done

    deadline = time.monotonic() + 60
    with ThreadPoolExecutor() as thread:
        killed_at = thread.submit(kill_midway)
        run(20, store=store, executor=client)
    assert 20 <= killed_at.result() < count(store)
    assert_whole(store, serial(20))


@pytest.mark.slow
def test_a_cluster_gets_recipes_and_keeps_the_hard_limit(client, monkeypatch):
    sm.register("hangs", solves=sm.Lasso)(lambda p: time.sleep(600))
    sm.register("dies", solves=sm.Lasso)(lambda p: os._exit(1))
    sizes, submit = [], client.submit

    def measured(function, *arguments, **options):
        sizes.append(sum(len(part) for part in arguments if isinstance(part, bytes)))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(client, "submit", measured)
    problems = [sm.Family("sensing", m=300, n=600, s=5, lam_ratio=0.5), sm.Lasso(np.eye(400), np.ones(400), 0.5)]
    rows = sm.compare(problems, ["hangs", "dies", "fista"], executor=client, time_limit=1).to_frame()
    assert rows["failure"].tolist() == ["time_limit", "crash", ""] * 2
    assert [size // 10**5 for size in sizes if size > 5000] == [12]  # the matrix that was given, once


@pytest.mark.parametrize("kills", [2, pytest.param(20, marks=pytest.mark.slow)])
def test_a_study_that_is_killed_and_resumed_ends_as_one_left_alone(kills, tmp_path):
    store, trials, rng = tmp_path / "s.db", 10 * kills, np.random.default_rng(kills)
    for kill in range(kills):
        process, goal = start(store, trials), count(store) + rng.integers(1, 40)
        early = kill % 4 == 3  # before the first run, or while the store is being made
        while process.poll() is None and (not store.exists() if early else count(store) < goal):
            time.sleep(0.001)
        time.sleep(rng.uniform(0, 0.005))
        (os.killpg if kill % 2 else os.kill)(process.pid, signal.SIGKILL)
        assert process.wait() == -signal.SIGKILL
    assert 0 < count(store) < 8 * trials
    run(trials, store=store, jobs=2)
    assert_whole(store, serial(trials))


@pytest.mark.slow
def test_two_processes_share_one_store(tmp_path):
    processes = [start(tmp_path / "s.db", 20) for _ in range(2)]
    assert [process.wait(120) for process in processes] == [0, 0]
    assert_whole(tmp_path / "s.db", serial(20))


@pytest.mark.slow
def test_memory_does_not_grow_with_the_number_of_runs():
    measured = runpy.run_path(str(ROOT / "examples" / "benchmarks" / "studies.py"))["measured"]
    few, many = measured(2000), measured(10_000)
    assert max(many[2] - few[2], many[3] - few[3]) < 2  # MiB; the rows themselves take 15 more
