import sys
import time
from pathlib import Path

import highspy
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel.foreign.problem_file import write_problem
from sparsemodel.validation.battery import BATTERIES, battery

LASSO = sm.Lasso(np.eye(3), [3, 0.5, -2], 1)
READ = "import sys, numpy as np; p = np.load(sys.argv[1]); x = np.sign(p['b']) * (abs(p['b']) - p['lam']).clip(0); "


def program(code, name="mine", **declared):
    declared = {"solves": sm.Lasso, "format": "npz"} | declared
    return sm.external(name, [sys.executable, "-c", code, "{problem}", "{answer}"], **declared)


def saving(**fields):
    return READ + f"np.savez(sys.argv[2], {', '.join(f'{name}={value}' for name, value in fields.items())})"


def test_a_program_is_a_solver_like_any_other():
    result = sm.solve(LASSO, program(saving(x="x", dual="p['b'] - x", iterations=7)))
    assert (result.status, result.x.tolist(), result.iterations) == ("optimal", [2, 0, -1], 7)
    assert sm.crosscheck(LASSO, program(saving(x="x * p['scale']")), max_iter=5).rows[0].verdict == "error"
    verdicts = [row.verdict for row in sm.crosscheck(LASSO, [("mine", {"scale": s}) for s in (1, 2)]).rows]
    assert verdicts == ["agrees", "disagrees"]
    assert "-1 times a right one" in sm.crosscheck(LASSO, program(saving(x="x", dual="x - p['b']"))).rows[0].reason


def test_its_answer_is_judged_even_if_an_iterate_was_right():
    assert not sm.crosscheck(LASSO, program(saving(x="2 * x", iterates="np.tile(x, (50, 1))"))).ok


def test_a_program_that_ran_out_of_iterations_has_claimed_nothing():
    (row,) = sm.crosscheck(LASSO, program(saving(x="x / 2", stopped="'iteration_limit'"))).rows
    assert row.verdict == "unconverged"


@pytest.mark.parametrize("layout", ["way", "way.T"])
@pytest.mark.processes
def test_a_study_takes_its_iterates_its_times_and_its_counts(layout):
    way = "way = np.outer([0.5, 0.99, 1], x); "  # square, so that only x tells the rows from the columns
    code = READ + way + f"np.savez(sys.argv[2], x=x, iterates={layout}, times=[1, 2, 4], count_prox=9)"
    program(code, "timed"), program(saving(x="x", seconds=0.25, count_prox=9), "plain")
    timed, plain = sm.compare(LASSO, ["timed", "plain"], curves=False).to_frame().to_dict("records")
    assert [timed[f"iterations_to_1e-{digits}"] for digits in (1, 3, 6)] == [2, 2, 3]
    assert [timed["seconds_to_1e-3"], timed["seconds"], plain["seconds"]] == pytest.approx([2, 4, 0.25], abs=0.01)
    assert (plain["prox"], plain["cpu_seconds"] > 0.01) == (9, True)


FAULTS = {
    "crashes": ("import os, sys; print('last words', file=sys.stderr, flush=True); os.abort()", "crash", "signal 6"),
    "raises": ("raise SystemExit('last words')", "error", "status 1: last words"),
    "hangs": (
        "import sys, time; print('last words', file=sys.stderr, flush=True); time.sleep(99)",
        "time_limit",
        "limit",
    ),
    "is silent": ("pass", "error", "without writing"),
    "writes prose": ("import sys; open(sys.argv[2], 'w').write('done!')", "error", "it begins 'done!'"),
    "writes nothing": ("import sys; open(sys.argv[2], 'w')", "error", "nor plain numbers"),
    "is cut off": (saving(x="x") + "; open(sys.argv[2], 'r+').truncate(90)", "error", "cannot be read"),
    "pickles": (saving(x="np.array([print], object)"), "error", "pickled"),
    "misnames": (saving(y="x"), "error", "has no array x"),
    "misshapes": (saving(x="x[:2]"), "error", "shape"),
    "writes words": (saving(x="'abc'"), "error", "no numbers in x"),
    "diverges": (saving(x="x * np.nan"), "error", "NaN"),
    "turns back time": (saving(x="x", seconds=-1), "error", "not negative"),
    "misshapes iterates": (saving(x="x", iterates="np.ones((5, 7))"), "error", "a column of 3"),
    "invents an ending": (saving(x="x", stopped="'bored'"), "error", "is not one of"),
}


@pytest.mark.processes
def test_each_way_to_fail_costs_one_row_with_the_cause():
    for name, (code, *_) in FAULTS.items():
        program(code, name, hard_limit=1 if name == "hangs" else 60)
    sm.external("is missing", "no-such-program {problem} {answer}", solves=sm.Lasso)
    rows = sm.compare(LASSO, [*FAULTS, "is missing", "fista"]).to_frame().set_index("solver")
    for name, (code, failure, cause) in FAULTS.items():
        assert (rows["failure"][name], cause in rows["message"][name]) == (failure, True), rows["message"][name]
        assert ("last words" in rows["traceback"][name]) == ("last words" in code)
    assert "no-such-program could not be started" in rows["message"]["is missing"]
    assert rows["solved"].tolist() == [False] * (len(FAULTS) + 1) + [True]


def is_alive(process):
    status = Path(f"/proc/{process}/stat")
    return status.exists() and status.read_text().rpartition(")")[2].split()[0] != "Z"


@pytest.mark.skipif(sys.platform != "linux", reason="it looks for the processes in /proc")
def test_a_program_that_floods_its_output_is_killed_with_its_children(tmp_path):
    script = f"sleep 99 & echo $! > {tmp_path / 'child'}; yes"
    sm.external("floods", ["sh", "-c", script, "{problem}", "{answer}"], solves=sm.Lasso, hard_limit=0.5)
    report = sm.conformance("floods")
    assert [failure.property for failure in report.failures] == ["comes back"] * 3
    assert len(report.failures[0].traceback) < 5000
    time.sleep(0.2)
    assert not is_alive(int((tmp_path / "child").read_text()))


def test_no_shell_reads_the_command(tmp_path):
    command = (
        f"{sys.executable} -c 'import sys; sys.exit(repr(sys.argv[1:]))' $HOME ; > out {{x}} {{problem}} {{answer}}"
    )
    (row,) = sm.crosscheck(LASSO, sm.external("echo", command, solves=sm.Lasso, folder=tmp_path)).rows
    assert "['$HOME', ';', '>', 'out', '{x}'," in row.reason
    assert list(tmp_path.iterdir()) == []


@pytest.mark.processes
def test_a_study_runs_a_program_again_once_its_file_has_changed(tmp_path):
    script, store = tmp_path / "solver.py", tmp_path / "s.db"
    sm.external(
        "mine", [sys.executable, "solver.py", "{problem}", "{answer}"], solves=sm.Lasso, format="npz", folder=tmp_path
    )
    for answer, is_right in (("x / 2", False), ("x", True)):
        script.write_text(saving(x=answer))
        assert sm.compare(LASSO, "mine", store=store, curves=False).to_frame()["solved"].tolist() == [is_right]


@pytest.mark.parametrize(
    "form", [form for form in BATTERIES if form is not sm.Nonlinear], ids=lambda form: form.__name__
)
def test_both_files_hold_the_fields_of_every_form(form, tmp_path):
    for case in battery(form, 0):
        problem = case.problem()
        for ending in ("mat", "npz"):
            write_problem(tmp_path / f"p.{ending}", problem, {"tol": 0.5}, sparse=False)
        mat = scipy.io.loadmat(tmp_path / "p.mat")
        with np.load(tmp_path / "p.npz") as npz:
            assert npz["tol"] == mat["tol"] == 0.5
            for name in (name for name in npz if hasattr(problem, name)):
                held = np.asarray(getattr(problem, name))
                np.testing.assert_array_equal(npz[name], held)
                axes = 1 if held.dtype.kind == "U" else 2  # text is read back as one row
                np.testing.assert_array_equal(mat[name], held.reshape(held.shape + (1,) * (axes - held.ndim)))
            if form is sm.Composite:
                last = len(problem.terms) - 1
                assert npz[f"terms.{last}.f.name"] == type(problem.terms[last].function).__name__
                np.testing.assert_array_equal(mat["terms"][last, 0]["A"][0, 0], problem.terms[last].A.toarray())


def test_sparse_matrices_stay_sparse_only_for_a_program_that_asks(tmp_path):
    problem = sm.Lasso(sp.eye_array(20_000, format="csc"), np.ones(20_000), 0.5)
    assert "sparse=True" in sm.crosscheck(problem, program(saving(x="x"))).rows[0].reason
    assert sm.solve(problem, program(saving(x="x * p['A.data']"), sparse=True)).status == "optimal"
    write_problem(tmp_path / "p.mat", problem, {}, sparse=True)
    assert (scipy.io.loadmat(tmp_path / "p.mat")["A"] != problem.A.matrix).nnz == 0


@pytest.mark.parametrize("form", [sm.LP, sm.QP])
def test_highs_reads_the_same_program_from_the_mps_file(form, tmp_path):
    for case in (case for case in battery(form, 0) if "tiny" not in case.name and "huge" not in case.name):
        write_problem(tmp_path / "p.mps", p := case.problem(), {}, sparse=False)
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(tmp_path / "p.mps"))
        model = highs.getModel()
        lp, A, P = model.lp_, model.lp_.a_matrix_, model.hessian_
        assert (list(lp.col_cost_), lp.offset_, lp.sense_.name == "kMaximize") == (p.q.tolist(), p.constant, p.maximize)
        assert np.column_stack([lp.col_lower_, lp.col_upper_]).tolist() == p.bounds.tolist()
        assert (list(lp.row_upper_), list(lp.row_lower_)) == (p.b.tolist(), [-np.inf] * p.b_ub.size + p.b_eq.tolist())
        read = sp.csc_array((A.value_, A.index_, A.start_), p.A.shape).toarray()
        assert read == pytest.approx(p.A.toarray(), abs=1e-9)  # HiGHS drops what is smaller
        if form is sm.QP:
            lower = np.tril(sp.csc_array((P.value_, P.index_, P.start_), p.P.shape).toarray())
            assert lower == pytest.approx(np.tril(p.P.toarray()), abs=1e-9)


def test_a_program_may_take_mps_and_give_plain_numbers():
    code = (
        "import sys, highspy; h = highspy.Highs(); h.readModel(sys.argv[1]); h.run(); "
        "print(*h.getSolution().col_value, file=open(sys.argv[2], 'w'))"
    )
    workshop = sm.LP([150, 100], [[2, 1], [1, 1], [1, 0]], [75, 60, 25], maximize=True)
    assert sm.solve(workshop, program(code, solves=sm.LP, format="mps")).objective == pytest.approx(6750)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"command": "solve {problem}"}, "lacks {answer}"),
        ({"command": "solve '{problem} {answer}"}, "cannot be split"),
        ({"command": 3}, "cannot be split"),
        ({"format": "mps"}, "no Lasso"),
        ({"format": "matt"}, "Did you mean 'mat'"),
        ({"solves": sm.Nonlinear}, "CVXPY's expressions"),
        ({"solves": "Lasso"}, "must be a form's class"),
        ({"hard_limit": -1}, "negative"),
    ],
)
def test_a_bad_registration_is_named(change, words):
    with pytest.raises(sm.InputError, match=words):
        sm.external("mine", **{"command": "solve {problem} {answer}", "solves": sm.Lasso} | change)
