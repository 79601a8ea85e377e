import ctypes
import math
import os
import re
import sqlite3
import time
from dataclasses import dataclass
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse.linalg
from matplotlib.figure import Figure

import sparsemodel as sm
from study_cases import ROOT, small_lasso, timeless


def exact_for_identity(p):
    return sm.prox.soft_threshold(p.b, p.lam)


def test_a_plugin_that_misbehaves_costs_one_row_and_a_false_claim_shows():
    def on_first(act):
        return lambda p: (p.b[0] == 3 and act(), exact_for_identity(p))[1]

    acts = {
        "hangs": lambda: re.match("(a+)+$", "a" * 60 + "b"),
        "crashes": lambda: ctypes.string_at(0),
        "swells": lambda: np.ones(2**30),
        "raises": lambda: 1 / 0,
    }
    for name, act in acts.items():
        sm.register(name, solves=sm.Lasso)(on_first(act))
    sm.register("lies", solves=sm.Lasso)(lambda p: p.b)
    sm.register("dawdles", solves=sm.Lasso)(lambda p: ((time.sleep(0.02), p.b * (1 + 1 / k))[1] for k in range(1, 999)))
    problems = {"first": sm.Lasso(np.eye(2), [3, 0], 1), "second": sm.Lasso(np.eye(2), [4, 0], 1)}
    study = sm.compare(problems, [*acts, "lies", "dawdles", "cg"], time_limit=0.1, memory_limit=2**31, jobs=2)

    rows = study.to_frame().set_index(["problem", "solver"])
    first, second = rows.loc["first"], rows.loc["second"]
    assert first["failure"][list(acts)].tolist() == ["time_limit", "crash", "memory", "error"]
    assert "in match" in first["traceback"]["hangs"]
    assert "ZeroDivisionError" in first["traceback"]["raises"]
    assert second["objective"][list(acts)].tolist() == [3.5] * 4
    assert second.loc["lies", ["claimed", "proven", "objective"]].tolist() == [True, False, 4.0]
    assert second.loc["dawdles", ["claimed", "stopped", "failure"]].tolist() == [False, "time_limit", ""]
    assert second["status"]["cg"] == "skipped"
    assert "LeastSquares" in second["message"]["cg"]

    ranking = study.table().set_index("solver")
    assert set(ranking.index[:4]) == set(acts)
    assert ranking.loc["lies", ["solved", "claimed, unproven"]].tolist() == [0, 2]
    assert ranking["mean seconds"]["lies"] >= 0.1 - 1e-12  # quick, but charged for failing


def test_every_kind_of_problem_is_solved_to_its_known_optimum(tmp_path):
    lasso = small_lasso()
    sm.save(lasso, tmp_path / "saved.npz")
    free = sm.Lasso(scipy.sparse.linalg.aslinearoperator(lasso.A.matrix), lasso.b, lasso.lam)
    cp.lin_ops.lin_utils.ID_COUNTER.count, count = 1, cp.lin_ops.lin_utils.ID_COUNTER.count  # as in a fresh script
    x, y = cp.Variable(20), cp.Variable(3)
    conic = cp.Problem(cp.Maximize(5 - cp.norm(y - [3, 4, 0]) - cp.norm1(y[2:] - 1) / 2), [cp.abs(y[:2]) <= 0])
    cp.lin_ops.lin_utils.ID_COUNTER.count += count
    stated = cp.Problem(cp.Minimize(cp.sum_squares(lasso.A.matrix @ x - lasso.b) / 2 + lasso.lam * cp.norm1(x)))
    optimum, best = stated.solve(cp.CLARABEL), conic.solve(cp.CLARABEL)
    impossible = sm.BasisPursuit([[1], [1]], [1, 2])
    planted = sm.Planted(sm.Lasso(np.eye(2), [3, 0], 1), [4, 0])
    problems = [lasso, tmp_path / "saved.npz", free, stated, conic, ROOT / "examples/workshop.mps", impossible, planted]

    study = sm.compare(problems, ["auto", "clarabel"])
    rows = study.to_frame()
    expected = [optimum] * 4 + [best, 2250, math.inf, 2.5]
    assert rows["objective"].tolist() == pytest.approx(np.repeat(expected, 2), rel=2e-6)
    assert rows["proven"].all()
    assert rows["unknowns"][::2].tolist() == [20] * 4 + [3, 2, 1, 2]
    assert study.plot("scaling", ax=Figure().subplots()).lines[0].get_xdata().tolist() == [1, 2, 3, 20]
    assert rows["problem"][2] == "saved.npz"
    assert rows["recovery_error"].iloc[-1] == pytest.approx(0.5, abs=1e-5)
    assert rows["recovery_error"].iloc[:-2].isna().all()


def test_forms_and_functions_of_your_own_reach_the_workers():
    @dataclass(frozen=True)
    class Nearest(sm.CustomForm):
        y: np.ndarray

        def statement(self):
            x, t = cp.Variable(2, name="x", nonneg=True), cp.Variable(name="t")
            return cp.Problem(cp.Minimize(t), [cp.norm(x - self.y) <= t])

    sm.register("clip", solves=Nearest)(lambda p: {"x": p.y.clip(0), "t": np.linalg.norm(p.y.clip(None, 0))})
    own = sm.Planted(Nearest(np.array([1.0, -2])), {"x": [1, 0], "t": 2})
    terms = sm.Composite([sm.Term(sm.prox.L1(), 2, [1, 5]), sm.Term(sm.prox.L1(), 2, [2, 3])])
    rows = sm.compare([own, terms], ["clip", "auto"]).to_frame()
    assert rows["status"].tolist() == ["optimal", "optimal", "skipped", "optimal"], rows["traceback"].tolist()
    assert rows["objective"].dropna().tolist() == pytest.approx([2, 2, 3], rel=1e-5)
    assert rows["recovery_error"][0] == 0


@pytest.mark.processes
def test_only_the_solvers_own_work_is_timed_and_none_inherits_anothers(tmp_path, monkeypatch):
    (tmp_path / "slow_to_import.py").write_text("import time; time.sleep(0.3)")
    monkeypatch.syspath_prepend(tmp_path)

    class SlowToJudge(sm.Lasso):
        def certificate(self, *arguments, **options):
            time.sleep(0.02)
            return super().certificate(*arguments, **options)

    @sm.register("prepares", solves=sm.Lasso)
    def prepares(p, seed):
        import slow_to_import  # noqa: F401
        from numba.core.compiler_lock import global_compiler_lock
        from threadpoolctl import threadpool_info

        with global_compiler_lock:
            time.sleep(0.3)
        assert "_norm" not in vars(p.A)
        assert {pool["num_threads"] for pool in threadpool_info()} == {1}
        p.A.norm()
        yield from (exact_for_identity(p) * (1 + 0.5**k) for k in range(seed, 99))

    warm = sm.Lasso(np.eye(2), [3, 0], 1)
    warm.A.norm()
    study = sm.compare([SlowToJudge(np.eye(2), [3, 0], 1), warm], "prepares", time_limit=0.2, repeats=2, seed=3)
    rows = study.to_frame()
    assert rows["proven"].all(), rows["traceback"].tolist()  # with any of the pauses on the clock, it would time out
    firsts = study.history().query("iteration == 1")  # each repeat has the next seed
    assert firsts["objective"].tolist() == [warm.objective(np.array([2 + 2 * 0.5**k, 0])) for k in (3, 4, 3, 4)]
    (facts,) = study.environments.values()
    assert (facts["threads"], facts["numpy"], facts["cores"]) == (1, np.__version__, os.cpu_count())

    history = study.history("problem 2").query("repeat == 0")
    for digits in range(1, 7):
        assert (
            rows[f"seconds_to_1e-{digits}"][2]
            == history["seconds"][history["objective"] / 2.5 - 1 <= 10.0**-digits].iloc[0]
        )


def stored(path):
    with sqlite3.connect(path) as db:
        return set(db.execute("SELECT problem, solver, seed, finished FROM runs"))


def test_a_second_run_does_only_what_is_missing_or_changed(tmp_path, capsys):
    store, flag = tmp_path / "s.db", tmp_path / "repaired"
    sm.register("mine", solves=sm.Lasso)(lambda p: p.b)
    sm.register("flaky", solves=sm.Lasso)(lambda p: flag.read_text() and p.b)

    def run(trials, **options):
        family = sm.Family("sensing", n=20, m=10, s=2, lam_ratio=[0.5, 0.2], trials=trials)
        return sm.compare(family, ["fista", "mine", "flaky"], store=store, **options)

    first = run(1).to_frame()
    before = stored(store)
    flag.write_text("yes")
    assert run(1, title="renamed").to_frame().equals(first)
    assert (stored(store), len(before)) == (before, 6)

    sm.register("mine", solves=sm.Lasso)(lambda p: p.zeros())
    second = run(2, retry=True, progress=True).to_frame()
    assert re.search(r"10/10 runs \(2 more are stored\).* left", capsys.readouterr().err)
    assert len(before & stored(store)) == 4  # fista's, and those of the old code; flaky's were replaced
    assert len(second) == 12
    assert second.query("solver == 'mine'")["nonzeros"].tolist() == [0] * 4
    assert sm.Study.load(store).to_frame().equals(second)
    assert timeless(sm.Study.load(store, 1).to_frame().query("solver == 'mine'")).equals(timeless(first.iloc[[1, 4]]))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["repaired", "s.db"]


def test_an_interrupted_study_keeps_what_it_has():
    parent = os.getpid()

    @sm.register("interrupts", solves=sm.Lasso)
    def interrupts(p):
        time.sleep(0.2)
        os.kill(parent, 2)
        time.sleep(60)

    with pytest.warns(sm.SparseModelWarning, match="1 of 2 runs to do"):
        study = sm.compare(small_lasso(), ["fista", "interrupts"])
    assert (study.missing, study.to_frame()["solver"].tolist()) == (1, ["fista"])
    assert "INCOMPLETE" in repr(study)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"solvers": ["fista", "fsita"]}, "no solver 'fsita'. Did you mean 'fista'"),
        ({"solvers": [("fista", {"restrat": False})]}, "no option 'restrat'. Did you mean 'restart'"),
        ({"solvers": [("fista", {"tol": 0.1})]}, "alike for all"),
        ({"solvers": [("auto", {"restart": True})]}, "takes no options"),
        ({"solvers": ["fista", "FISTA"]}, "listed twice"),
        ({"solvers": []}, "solvers is empty"),
        ({"solvers": [abs]}, "Register it first"),
        ({"problems": []}, "problems is empty"),
        ({"problems": np.eye(2)}, "is a ndarray"),
        ({"problems": ["nowhere.mps"]}, "nowhere.mps cannot be read"),
        ({"problems": sm.Planted(small_lasso(), [1, 2])}, "its signal has shape"),
        ({"problems": sm.Family(lambda rng: 1 / 0)}, "ZeroDivisionError"),
        ({"problems": sm.Family(lambda rng: sm.Lasso(np.eye(2), np.random.rand(2), 1))}, "two different problems"),
        ({"jobs": 0}, "jobs must be"),
        ({"jobs": 10**6}, "the limit is"),
        ({"repeats": 10**8}, "the limit is 10,000,000"),
        ({"memory_limit": 4}, "in bytes"),
        ({"time_limit": -1}, "time_limit is negative"),
        ({"success": "right"}, "'proven', 'recovered' or 'best'"),
        ({"executor": "tcp://127.0.0.1:1"}, "must be a dask"),
    ],
)
def test_bad_input_is_refused_before_anything_is_stored(change, message, tmp_path):
    with pytest.raises(sm.InputError, match=re.escape(message)):
        sm.compare(**{"problems": small_lasso(), "solvers": "fista", "store": tmp_path / "s.db"} | change)
    assert list(tmp_path.iterdir()) == []


def test_a_memory_limit_that_the_system_cannot_enforce_is_warned_of(monkeypatch):
    monkeypatch.setattr("sparsemodel.studies.runner.sys", SimpleNamespace(platform="darwin"))
    with pytest.raises(sm.SparseModelWarning, match="only on Linux"):
        sm.compare(small_lasso(), ["fista"], memory_limit=2**31)
