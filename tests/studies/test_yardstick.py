import itertools
import multiprocessing
import sqlite3
import time
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

import plain_solvers as plain
import sparsemodel as sm
from study_cases import small_lasso

pytestmark = pytest.mark.processes

LEVELS = [10.0**-digits for digits in range(1, 7)]
TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


def counted_by_hand(points, objective, optimum):
    errors = np.array([objective(x) / optimum - 1 for x in itertools.islice(points, 3000)])
    return [1 + int(np.argmax(errors <= level)) for level in LEVELS]


def counts(row):
    return [row[f"iterations_to_1e-{digits}"] for digits in range(1, 7)]


def test_the_counts_are_the_true_ones_however_the_solver_ends_and_the_problem_is_written():
    lasso = small_lasso()
    expected = counted_by_hand(plain.ista(lasso), lasso.objective, lasso.to_cvxpy().problem.solve(**TIGHT))
    x = cp.Variable(20)
    written = cp.Problem(cp.Maximize(7 - cp.sum_squares(lasso.A.matrix @ x - lasso.b) - 2 * cp.norm1(x)))

    def returns(p, max_iter=5000):
        return next(itertools.islice(plain.ista(p), max_iter - 1, None))

    sm.register("yields", solves=sm.Lasso)(plain.ista)
    sm.register("quits", solves=sm.Lasso)(lambda p: itertools.islice(plain.ista(p), expected[-1] + 3))
    sm.register("returns", solves=sm.Lasso)(returns)
    rows = sm.compare([lasso, written], ["yields", "quits", "returns"]).to_frame()
    assert [counts(row) for row in rows.to_dict("records")] == [expected] * 6
    assert rows["iterations"].tolist() == [expected[-1]] * 6
    assert rows["seconds"].tolist() == rows["seconds_to_1e-6"].tolist()
    assert rows["optimum"][3] == pytest.approx(7 - 2 * rows["optimum"][0], rel=1e-9)


def with_a_constant(constant):
    A, b, x = small_lasso().A.matrix, small_lasso().b, cp.Variable(20)
    return [
        cp.Problem(cp.Maximize(b @ A @ x + constant), [A @ x <= 1, cp.abs(x) <= 3]),
        cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ x - b)) + cp.norm1(x) + constant)),
        sm.QP(A.T @ A, -A.T @ b, bounds=(0, 1), constant=constant),
    ]


def test_a_constant_in_the_objective_changes_no_count_in_any_reading():
    solvers = ["admm", "clarabel"]
    without, shifted = (sm.compare(with_a_constant(constant), solvers).to_frame() for constant in (0, 1e4))
    assert (shifted["suboptimality"] <= 1e-6).all()
    assert (shifted["optimum"] - 1e4).tolist() == pytest.approx(without["optimum"].tolist(), rel=1e-7)
    early = ["iterations_to_1e-2", "iterations_to_1e-4"]
    assert shifted[early].to_numpy(int).tolist() == without[early].to_numpy(int).tolist()


def test_a_constant_that_takes_the_digits_leaves_the_measuring_to_the_certificate():
    row = sm.compare(with_a_constant(1e17)[2], "ipm").to_frame().iloc[0]
    assert np.isnan(row["optimum"]) and 1 < row["iterations_to_1e-2"] < row["iterations_to_1e-6"]


def test_on_a_form_of_ones_own_the_counts_do_not_wait_for_a_certificate():
    @dataclass(frozen=True)
    class Multinomial(sm.CustomForm):
        A: np.ndarray
        Y: np.ndarray

        def statement(self):
            W = cp.Variable((self.A.shape[1], self.Y.shape[1]))
            fit = cp.sum(cp.log_sum_exp(self.A @ W, axis=1)) - cp.sum(cp.multiply(self.Y, self.A @ W))
            return cp.Problem(cp.Minimize(fit + 2 * cp.sum(cp.abs(W))))

    def proximal(p, accelerated):
        W = V = p.zeros()
        step = 2 / np.linalg.norm(p.A, 2) ** 2
        for k in itertools.count(1):
            E = np.exp(p.A @ V)
            gradient = p.A.T @ (E / E.sum(axis=1, keepdims=True) - p.Y)
            old, W = W, sm.prox.soft_threshold(V - step * gradient, 2 * step)
            V = W + accelerated * (k - 1) / (k + 2) * (W - old)
            yield W

    rng = np.random.default_rng(0)
    problem = Multinomial(rng.standard_normal((60, 30)), np.eye(3)[rng.integers(3, size=60)])
    optimum = problem.statement().solve(**TIGHT)
    sm.register("proximal", solves=Multinomial)(proximal)
    rows = sm.compare(problem, [("proximal", {"accelerated": each}) for each in (False, True)]).to_frame()
    expected = [counted_by_hand(proximal(problem, each), problem.objective, optimum)[-1] for each in (False, True)]
    assert rows["iterations"].tolist() == expected
    assert rows["proven"].all() and expected[0] > 2 * expected[1]


def test_restarted_fista_on_leukemia_takes_as_long_whether_or_not_it_quits(data):
    with np.load(data / "regression" / "leukemia.npz") as arrays:
        A, b = arrays["X"] * 1.0, arrays["y"] * 1.0
    problem = sm.Lasso(A, b, np.abs(A.T @ b).max() / 10)
    going_on = sm.compare(problem, "fista").to_frame().iloc[0]
    stopped = sm.compare(problem, "fista", max_iter=int(going_on["iterations"])).to_frame().iloc[0]
    assert (counts(stopped), stopped["solved"], stopped["proven"]) == (counts(going_on), True, going_on["proven"])


def test_an_infeasible_point_at_the_optimal_objective_has_not_arrived():
    sm.register("late", solves=sm.BasisPursuit)(lambda p: iter([np.array([1.0, 0])] * 4 + [np.array([0.0, 1])]))
    assert counts(sm.compare(sm.BasisPursuit([[1, 2]], [2]), "late").to_frame().iloc[0]) == [5] * 6


def test_proven_is_a_column_of_its_own():
    class Doubting(sm.Lasso):
        def certificate(self, x, dual, tol, careful):
            """It proves the optimum to the finer tolerance of the yardstick, and nothing to that of the runs."""
            return super().certificate(x, dual, tol if tol < 1e-7 else 1e-30, careful)

    sm.register("near", solves=sm.Lasso)(lambda p: np.array([2 + 1e-4, 0]))
    study = sm.compare(Doubting(np.eye(2), [3, 0], 1), "near")
    (row,) = study.to_frame().to_dict("records")
    assert (row["within_tol"], row["proven"], row["solved"]) == (True, False, True)
    assert row["suboptimality"] == pytest.approx(0.5e-8 / 2.5, rel=1e-3)


def test_a_solver_that_takes_only_tol_gets_its_curve_by_that():
    sm.register("by-tol", solves=sm.Lasso)(lambda p, tol: np.array([2 + tol**0.5, 0]))
    sm.register("deaf", solves=sm.Lasso)(lambda p, tol, max_iter: np.array([2.0, 0]))
    problem = sm.Lasso(np.eye(2), [3, 0], 1)
    history = sm.compare(problem, ["by-tol", "deaf"]).history().query("iteration > 0").groupby("solver")
    assert history.get_group("by-tol")["suboptimality"].tolist() == pytest.approx(
        [level / 5 for level in LEVELS], rel=1e-4
    )
    assert len(history.get_group("deaf")) == 1
    assert len(sm.compare(problem, "by-tol", curves=False).history().query("iteration > 0")) == 1


def test_each_optimum_is_found_once_and_kept(tmp_path):
    store = tmp_path / "s.db"
    sm.compare(sm.Lasso(np.eye(2), [3, 0], 1), "fista", store=store)
    with sqlite3.connect(store) as db:
        assert db.execute("SELECT objective, scale FROM optima").fetchall() == [pytest.approx((2.5, 2.5))]
        db.execute("UPDATE optima SET objective = 2.25")
    db.close()
    assert sm.compare(sm.Lasso(np.eye(2), [3, 0], 1), "ista", store=store).to_frame()["optimum"].tolist() == [2.25]


def test_products_counts_and_processor_time_are_recorded():
    @sm.register("mine", solves=sm.Lasso, handles=["matrix-free"])
    def mine(p):
        time.sleep(0.2)
        p.A @ np.ones((p.A.shape[1], 3))
        x, step = p.zeros(), 1 / np.linalg.norm(p.A.toarray() if p.A.storage == "dense" else np.eye(1), 2) ** 2
        for k in itertools.count(1):
            x = sm.prox.soft_threshold(x + step * (p.A.H @ (p.b - p.A @ x)), step * p.lam)
            yield sm.Iterate(x, counts={"prox": k, "status": 2 * k})

    rows = np.random.default_rng(0).choice(32, 12, replace=False)
    free = sm.Lasso(sm.operators.dct(32, rows=rows), np.arange(12.0), 1)
    study = sm.compare([small_lasso(), free], ["mine", "clarabel"], curves=False)
    for row in study.to_frame().query("solver == 'mine'").to_dict("records"):
        k = row["iterations"]
        assert (row["products"], row["prox"], row["count_status"]) == (2 * k + 3, k, 2 * k)
        assert 0 < row["cpu_seconds"] < row["seconds"] - 0.15
    history = study.history("problem 1").query("solver == 'mine' and iteration > 0")
    assert history["products"].tolist() == (2 * history["iteration"] + 3).tolist()


def test_metrics_become_columns_and_curves_and_one_that_fails_costs_its_cell():
    planted = sm.Planted(sm.Lasso(np.eye(4), [3, 2, 0, 0], 1), [3, 0, 5, 1], A_test=np.ones((1, 4)), y_test=[4])
    metrics = {
        "test error": lambda p, x: np.sum((p.A_test @ x - p.y_test) ** 2),
        "spoils": lambda p, x: x.fill(9) or 1,
        "raises": lambda p, x: p.missing,
        "rambles": lambda p, x: x,
    }
    study = sm.compare(planted, ["ista", "clarabel"], metrics=metrics)
    for row in study.to_frame().to_dict("records"):
        assert (row["test error"], row["support_f1"], row["proven"]) == (pytest.approx(1, rel=1e-4), 0.4, True)
        assert np.isnan([row["raises"], row["rambles"]]).all()
        assert "raises raised AttributeError" in row["metric_errors"] and "rambles gave array" in row["metric_errors"]
    assert study.history().query("solver == 'ista'")["test error"].iloc[[0, -1]].tolist() == pytest.approx(
        [16, 1], rel=1e-2
    )
    assert "raised AttributeError" in str(study)


def test_a_changed_metric_or_test_set_is_measured_again(tmp_path):
    def measured(shift, factor):
        planted, metrics = sm.Planted(small_lasso(), shift=shift), {"m": lambda p, x: factor * p.shift}
        return sm.compare(planted, "fista", metrics=metrics, store=tmp_path / "s.db").to_frame()["m"][0]

    assert [measured(1, 1), measured(2, 1), measured(2, 5)] == [1, 2, 10]


def test_a_parameter_keeps_a_name_that_a_measure_has_too():
    family = sm.Family(lambda rng, products, m: small_lasso(), products=[7], m=[8])
    study = sm.compare(family, "fista", metrics={"m": lambda p, x: 3})
    assert study.to_frame()[["products", "m", "measured_m"]].to_numpy().tolist() == [[7, 8, 3]]
    assert study.table("problems", measure="m")["fista"].tolist() == [3]


@pytest.mark.parametrize("metrics", [[len], {"a": 3}, {"seconds": len}])
def test_bad_metrics_are_refused(metrics):
    with pytest.raises(sm.InputError, match="metric"):
        sm.compare(small_lasso(), "fista", metrics=metrics)


def proven(seed):
    return sm.compare(small_lasso(seed), "fista").to_frame()["proven"].tolist()


def test_a_study_runs_inside_a_multiprocessing_pool():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(proven, [0]) == [[True]]
