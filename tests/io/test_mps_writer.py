import re

import cvxpy as cp
import highspy
import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm


def by_highs(path):
    """Its rows come sorted by name, since the order of their types is not kept."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    lp, hessian = highs.getLp(), highs.getModel().hessian_
    M, n = lp.a_matrix_, lp.num_col_
    A = sp.csc_array((M.value_, M.index_, M.start_), shape=(lp.num_row_, n))
    P = sp.csc_array((hessian.value_, hessian.index_, hessian.start_), (n, n)) if hessian.dim_ else sp.csc_array((n, n))
    order = np.argsort([name.replace(" ", "_") for name in lp.row_names_]).astype(int)
    return {
        "A": A[order],
        "P": P,
        "rows": np.array([lp.row_lower_, lp.row_upper_])[:, order],
        "columns": np.array([lp.col_lower_, lp.col_upper_, lp.col_cost_]),
        "rest": np.array([lp.offset_, int(lp.sense_)]),
    }


def are_equal(one, other):
    return one.shape == other.shape and (not (one != other).nnz if sp.issparse(one) else np.array_equal(one, other))


def assert_same_problem(p, q):
    assert all(are_equal(*(sp.csc_array(getattr(each, name).matrix) for each in (p, q))) for name in ("A", "P"))
    assert all(np.array_equal(getattr(p, name), getattr(q, name)) for name in ("q", "b_ub", "b_eq", "bounds"))
    assert (p.constant, p.maximize) == (q.constant, q.maximize)


@pytest.mark.filterwarnings("ignore::sparsemodel.SparseModelWarning")
def test_highs_reads_the_same_matrices_and_bounds_as_from_each_public_file(data, tmp_path):
    files = sorted([*data.glob("*/*.mps"), *data.glob("*/*.QPS")])
    assert len(files) == 52
    for file in files:
        sm.write_mps(problem := sm.read_mps(file), tmp_path / "written.mps")
        assert_same_problem(problem, sm.read_mps(tmp_path / "written.mps"))
        # HiGHS takes a set of right-hand sides for the row of the same name, as in DPKLO1, whose set is called 1.
        text = file.read_text()
        if file.stem == "DPKLO1":
            text = re.sub(
                r"(?s)\nRHS.*?\n(?=[A-Z])", lambda sides: sides[0].replace("\n           1 ", "\n           B "), text
            )
        (tmp_path / "given.mps").write_text(text)
        given, written = by_highs(tmp_path / "given.mps"), by_highs(tmp_path / "written.mps")
        assert [name for name in given if not are_equal(given[name], written[name])] == [], file.name


def test_ranges_senses_and_a_maximum_reach_highs_as_they_were_stated(tmp_path):
    rows = {"b_lb": [0.1, 2, None, None], "row_names": list("abcde"), "maximize": True, "constant": 7}
    A, bounds = np.arange(1.0, 9).reshape(4, 2), [(None, -1), (0.5, None)]
    p = sm.QP(-np.array([[2, 1], [1, 3]]), [1, 0], A, [0.7, None, 5, None], [[1, -1]], [4], bounds, **rows)
    sm.write_mps(p, tmp_path / "p.mps.gz")
    assert_same_problem(p, sm.read_mps(tmp_path / "p.mps.gz"))
    sm.write_mps(p, tmp_path / "p.mps")
    read = by_highs(tmp_path / "p.mps")
    assert read["A"].toarray().tolist() == [[1, 2], [3, 4], [5, 6], [1, -1]]
    assert read["rows"].tolist() == [[0.1, 2, -np.inf, 4], [0.7, np.inf, 5, 4]]
    assert read["columns"].tolist() == [[-np.inf, 0.5], [-1, np.inf], [1, 0]]
    assert read["P"].toarray().tolist() == [[-2, 0], [-1, -3]] and read["rest"].tolist() == [7, -1]


def test_any_names_and_any_ranges_are_read_back_as_the_same_problem(tmp_path):
    names = ["RHS", "a b", "a_b", "$x", "*", "", "COST", "line\nbreak", "'MARKER'", "größe", "BOUND", "x" * 999]
    rng = np.random.default_rng(0)
    lower = rng.standard_normal(12) * 10.0 ** rng.integers(-3, 9, 12)
    upper = lower + 10.0 ** rng.uniform(-3, 9, 12)
    labels = {"column_names": names, "row_names": names, "b_lb": np.where(np.arange(12) % 5, lower, -np.inf)}
    p = sm.LP(rng.random(12), rng.random((12, 12)), np.where(np.arange(12) % 3 == 1, np.inf, upper), **labels)
    sm.write_mps(p, tmp_path / "p.mps")
    assert_same_problem(p, again := sm.read_mps(tmp_path / "p.mps"))
    assert "größe" in again.column_names and by_highs(tmp_path / "p.mps")["A"].nnz >= 12 * 11


def test_a_cvxpy_program_keeps_its_optimum(tmp_path):
    x = cp.Variable(3)
    problem = cp.Problem(cp.Maximize(5 + cp.sum(x) - 2 * cp.norm1(x - [1, 2, 3]) - cp.sum_squares(x)), [x[0] >= 2])
    sm.write_mps(problem, tmp_path / "p.mps")
    assert sm.solve(sm.read_mps(tmp_path / "p.mps")).objective == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-6)


def test_other_problems_are_refused_and_other_files_are_kept(tmp_path):
    (tmp_path / "data.csv").write_text("1,2")
    with pytest.raises(sm.InputError, match="is kept"):
        sm.write_mps(sm.LP([1]), tmp_path / "data.csv")
    x = cp.Variable(2)
    for problem in (sm.Lasso(np.eye(2), [1, 2], 1), cp.Problem(cp.Minimize(cp.norm(x - 1) + x[0]))):
        with pytest.raises(sm.InputError, match="holds an LP or a QP"):
            sm.write_mps(problem, tmp_path / "p.mps")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["1,2"]


def test_saving_under_the_name_of_an_mps_file_names_write_mps_and_still_loads(tmp_path):
    with pytest.warns(sm.SparseModelWarning, match="write_mps"):
        sm.save(sm.LP([3]), tmp_path / "plan.mps")
    assert sm.load(tmp_path / "plan.mps").c.tolist() == [3]
