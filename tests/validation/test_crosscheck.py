"""A wrong solver is caught, and a right one is never accused."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import plain_solvers as plain
import sparsemodel as sm
from l1_problems import problem
from program_cases import INSTALLED_BACKENDS

P = problem("Lasso")


def ista(threshold=1.0, stride=1.0):
    def solver(p):
        x, step = p.zeros(), stride / p.A.norm() ** 2
        while True:
            x = sm.prox.soft_threshold(x - step * (p.A.H @ (p.A @ x - p.b)), threshold * step * p.lam)
            yield x

    return solver


def verdict(solver, p=P, exact=True, handles=(), **options):
    sm.register("mine", solves=type(p), exact=exact, handles=handles)(solver)
    report = sm.crosscheck(p, ["mine"], time_limit=None, **options)
    return report.rows[0].verdict, report.ok


def test_a_five_line_solver_agrees_beside_all_the_others():
    sm.register("my-ista", solves=sm.Lasso)(ista())
    report = sm.crosscheck(P)
    assert report.ok and report.truth.status == "optimal"
    assert {"my-ista", "lars", *INSTALLED_BACKENDS} <= {row.solver for row in report.rows}
    assert {row.verdict for row in report.rows} == {"agrees"}


@pytest.mark.parametrize(
    ("solver", "expected"),
    [
        (ista(threshold=2), "disagrees"),
        (ista(threshold=1.02), "disagrees"),
        (ista(stride=5), "disagrees"),
        (lambda p: p.zeros(), "disagrees"),
        (lambda p: 1 / 0, "error"),
        (lambda p: np.zeros(3), "error"),
    ],
)
def test_a_wrong_solver_is_caught(solver, expected):
    assert verdict(solver) == (expected, False)
    assert not sm.crosscheck(P, time_limit=1).ok


def test_a_correct_ista_that_barely_moves_is_only_unconverged():
    assert verdict(ista(), sm.Lasso(np.diag([1e9, 1]), [1, 3], 1))[0] == "unconverged"


def bregman(p):
    x, v, step = p.zeros(), p.zeros(), 1 / p.A.norm() ** 2
    while True:
        v += step * (p.A.H @ (p.b - p.A @ x))
        x = sm.prox.soft_threshold(v, 2000)
        yield x


def primal_dual(p):
    state, step = {"x": p.zeros(), "y": 0 * p.b}, 0.99 / p.A.norm()
    while True:
        x = sm.prox.soft_threshold(state["x"] - step * (p.A.H @ state["y"]), step)
        state = {"x": x, "y": state["y"] + step * (p.A @ (2 * x - state["x"]) - p.b)}
        yield x


@pytest.mark.parametrize(("solver", "unit"), [(bregman, 1), (primal_dual, 1e-4), (primal_dual, 1e-8)])
def test_a_point_that_waits_for_a_hidden_multiplier_is_not_at_rest(solver, unit):
    p = problem("BasisPursuit")
    assert verdict(solver, sm.BasisPursuit(p.A, unit * p.b), max_iter=15_000)[0] in ("agrees", "unconverged")


def test_a_solver_that_draws_one_entry_at_a_time_is_given_its_turns():
    def random_descent(p, seed):
        A, x, r, rng = p.A.toarray(), p.zeros(), p.b.copy(), np.random.default_rng(seed)
        while True:
            a = A[:, (j := rng.integers(x.size))]
            r += a * x[j]
            x[j] = sm.prox.soft_threshold(a @ r, p.lam) / (a @ a)
            r -= a * x[j]
            yield x

    rng = np.random.default_rng(0)
    wide = sm.Lasso(rng.standard_normal((10, 2000)), rng.standard_normal(10), 1)
    assert verdict(random_descent, wide.with_lam(0.9 * wide.lam_max)) == ("agrees", True)


def test_rounding_noise_inside_a_wrong_solver_does_not_excuse_it():
    def noisy(p):
        rng = np.random.default_rng(0)
        for x in ista(threshold=2)(p):
            _dust = 1e-17 * rng.standard_normal(x.size)
            yield x

    assert verdict(noisy) == ("disagrees", False)


def test_an_optimum_of_zero_leaves_room_for_dust():
    p = sm.Dantzig(np.eye(2), [3, 0.5], 1, weights=[0, 1])
    assert verdict(lambda p: np.array([2.5, 1e-12]), p, handles=["weights"]) == ("agrees", True)
    assert verdict(lambda p: np.array([2.5, 1e-3]), p, handles=["weights"]) == ("disagrees", False)


def test_slow_is_no_fault_unless_the_solver_was_asked_for():
    assert verdict(ista(), max_iter=3) == ("unconverged", False)
    assert sm.crosscheck(P, max_iter=3).ok


def test_a_heuristic_is_shown_with_its_distance():
    assert verdict(lambda p: p.zeros(), exact=False) == ("heuristic", True)


def test_a_solver_that_does_not_handle_the_problem_is_skipped():
    assert verdict(ista(), problem("Lasso", nonneg=True))[0] == "skipped"


def test_any_of_tied_optima_agrees():
    for x in ([2, 0, 1], [0, 2, 1], [1, 1, 1]):
        assert verdict(lambda p, x=x: np.array(x, float), sm.Lasso([[1, 1, 0], [0, 0, 1]], [3, 2], 1)) == (
            "agrees",
            True,
        )


def test_a_lower_objective_bought_with_infeasibility_disagrees():
    p = problem("BasisPursuit")
    assert verdict(lambda p: 0.999 * sm.solve(p, "lars").x, p) == ("disagrees", False)


def test_a_solver_without_a_dual_point_agrees():
    def projections(p):
        A, z = p.A.toarray(), p.zeros()
        inverse = np.linalg.pinv(A)
        while True:
            x = z + inverse @ (p.b - A @ z)
            z = z + sm.prox.soft_threshold(2 * x - z, 0.1) - x
            yield x

    assert verdict(projections, problem("BasisPursuit")) == ("agrees", True)
    assert sm.solve(problem("BasisPursuit"), "mine").status == "optimal"


def test_a_recogniser_that_drops_the_half_is_reported(monkeypatch):
    x = cp.Variable(24)
    stated = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(P.A.matrix @ x - P.b) + P.lam * cp.norm1(x)))
    expected, honest = sm.crosscheck(stated, "lars"), sm.Lasso.match
    monkeypatch.setattr(sm.Lasso, "match", lambda model: replace(m := honest(model), form=m.form.with_lam(P.lam / 2)))
    report = sm.crosscheck(stated, "lars")
    assert expected.ok and not report.ok and report.rows[0].verdict == "disagrees"
    assert report.truth.objective == pytest.approx(expected.truth.objective, rel=1e-6)
    assert "whose objective is not the one that was written" in repr(report)


def test_a_large_constant_hides_no_error():
    x = cp.Variable(24)
    stated = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(P.A.matrix @ x - P.b) + P.lam * cp.norm1(x) + 1e12))
    sm.register("mine", solves=sm.Lasso)(ista(threshold=1.1))
    assert [row.verdict for row in sm.crosscheck(stated, ["mine", "fista"]).rows] == ["disagrees", "agrees"]


def test_without_a_certified_truth_nobody_is_judged():
    assert verdict(ista(), tol=1e-18, max_iter=20) == ("undecided", False)


@pytest.mark.parametrize("pair", [[i, j] for j in range(4) for i in range(j)])
@pytest.mark.parametrize(("violation", "verdict"), [(1e-10, "agrees"), (1e-4, "disagrees")])
def test_terms_that_cancel_still_size_their_constraint(pair, violation, verdict):
    optimum, row = np.zeros(4), np.zeros(4)
    optimum[pair], row[pair] = 1, (1, -1)
    sm.register("nearly", solves=sm.QP)(lambda p: optimum + violation * row)
    problem = sm.QP(np.eye(4), -optimum, A_eq=[row], b_eq=[0])
    assert sm.crosscheck(problem, ["nearly"]).rows[0].verdict == verdict


def waiting(hide=lambda v: None):
    """The linearised Bregman iteration, right at a threshold so high that its point waits for many thousand steps."""

    def solver(p):
        state, step = {"dual": {"v": p.zeros()}}, 1 / p.A.norm() ** 2
        x = p.zeros()
        while True:
            state["dual"]["v"] += step * (p.A.H @ (p.b - p.A @ x))
            x = sm.prox.soft_threshold(state["dual"]["v"], 3000)
            yield sm.Iterate(x, state=hide(state))

    return solver


@pytest.mark.parametrize("hide", [lambda state: None, lambda state: state, lambda state: object()])
def test_a_right_method_that_waits_is_neither_accused_nor_stopped(hide):
    p = sm.BasisPursuit([[1, 0, 0.5], [0, 1, 0.2]], [1, 0.04])
    assert verdict(waiting(hide), p, max_iter=30_000)[0] == "unconverged"
    assert sm.solve(p, "mine").objective == pytest.approx(1.04)


def test_a_pause_counts_against_a_solver_only_with_its_state_or_a_diagnosis():
    def frozen(state):
        return lambda p: itertools.repeat(sm.Iterate(p.zeros() + 1, state=state))

    assert verdict(frozen(None), max_iter=5000)[0] == "unconverged"
    assert verdict(frozen(()), max_iter=5000)[0] == "disagrees"
    with pytest.warns(sm.UnprovenWarning):
        assert sm.solve(P, "mine").iterations < 5000
    verdict(ista(threshold=2))
    assert "this is the optimum for 2·lam" in sm.crosscheck(P, ["mine"]).rows[0].reason


def test_waiting_where_the_penalty_is_zero_is_no_mistake():
    """The straight line is the optimum for twice this lam, and for any larger one."""
    p = sm.TrendFilter([0, 1, 3, 2, 0, 1], 1)
    p, line = p.with_lam(0.7 * p.lam_max), np.polyval(np.polyfit(np.arange(6), p.y, 1), np.arange(6))
    assert verdict(lambda p: itertools.repeat(line), p, max_iter=3000)[0] == "unconverged"


def test_a_multiplier_deep_in_the_state_is_seen_to_move():
    problem = sm.BasisPursuit([[1, 0, 0.6], [0, 1, 0.8]], [0.6, 0.8])
    sm.register("bregman", solves=sm.BasisPursuit)(plain.linearised_bregman)
    (row,) = sm.crosscheck(problem, ("bregman", {"slip": "a long wait"})).rows
    assert row.verdict == "agrees"
    assert row.result.iterations > 1500  # longer than a pause


@pytest.mark.parametrize(("state", "verdict"), [((), "disagrees"), (None, "unconverged")])
def test_hopping_between_two_points_is_cycling_and_not_rest(state, verdict):
    @sm.register("hops", solves=sm.LeastSquares)
    def hops(p):
        x = p.zeros()
        while True:
            x = x - 2 * (p.A.H @ (p.A @ x - p.b))
            yield sm.Iterate(x, state=state)

    (row,) = sm.crosscheck(sm.LeastSquares(np.eye(2), [1, 2]), "hops", max_iter=5000).rows
    assert (row.verdict, "cycles through 2 points" in row.reason, "rest" in row.reason) == (verdict, True, False)


def test_solvers_come_with_options_and_labels_as_in_a_study():
    problem, name = sm.Lasso([[1, 0.5], [0, 1]], [3, 1], 0.5), plain.registered(plain.irls)
    report = sm.crosscheck(problem, [name, (name, {"slip": "twice lam"}), ("fista", {"restart": False})])
    assert [(row.solver, row.verdict) for row in report.rows] == [
        ("plain", "agrees"),
        ("plain(slip=twice lam)", "disagrees"),
        ("fista(restart=False)", "agrees"),
    ]
    assert [row.solver for row in sm.crosscheck(problem, {"mine": (name, {}), "fista": {}}).rows] == ["mine", "fista"]
    with pytest.raises(sm.InputError, match="Did you mean 'restart'"):
        sm.crosscheck(problem, [("fista", {"restrat": False})])


def test_a_function_of_the_data_gets_a_wrapper_that_works():
    def by_names(A, b, lam):
        return sm.prox.soft_threshold(A.T @ b, lam)

    def by_others(X, y, alpha):
        return by_names(X, y, alpha)

    problem = sm.Lasso(np.eye(2), [3, 0.5], 1)
    for function in (by_names, by_others):
        with pytest.raises(sm.InputError, match="Wrap it") as refusal:
            sm.register("bare", solves=sm.Lasso)(function)
            sm.solve(problem, "bare")
        exec(str(refusal.value).partition("Wrap it: ")[2], {"sm": sm, function.__name__: function})
        assert sm.solve(problem, "bare").x.tolist() == [2, 0]


def test_a_plugin_that_calls_itself_a_backend_is_judged_as_any_other():
    sm.register("wrong", solves=sm.Lasso, family="backend")(lambda p: p.zeros() + 1)
    assert not sm.crosscheck(P, ["wrong"]).ok
    with pytest.raises(sm.InputError, match="is a plugin"):
        sm.crosscheck(P, ["fista"], truth="wrong")


def test_skipped_solvers_share_a_line_below_the_table():
    text = str(sm.crosscheck(problem("Lasso", nonneg=True), ["tnipm", "fista", "irls"]))
    assert "\ntnipm, irls skipped: it does not handle sign constraints.\n" in text and "fista" in text
