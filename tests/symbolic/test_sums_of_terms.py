import warnings

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from composite_problems import random_problem
from sparsemodel.reductions.compiled import Compiled

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
rng = np.random.default_rng(0)
A, b, B = rng.standard_normal((12, 6)), rng.standard_normal(12), rng.standard_normal((12, 3))
F, counts = A + 1j * rng.standard_normal((12, 6)), np.arange(12) % 4


@pytest.mark.parametrize("seed", range(100))
def test_what_is_read_has_the_users_objective_and_a_near_miss_is_not_read(seed):
    problem, words, missed = random_problem(seed)
    compiled = Compiled(problem)
    sums = [reading for reading in compiled.readings() if isinstance(reading.form, sm.Composite)]
    assert len(sums) == (not missed), words
    for reading in sums:
        for x in np.random.default_rng(seed).uniform(-0.9, 0.9, (3, reading.form.zeros().size)):
            expected = compiled.sense * compiled.conic.evaluator.objective_at(x)
            assert reading.value(reading.form.objective(x)) == pytest.approx(expected, rel=1e-11), words


def huber(x):
    return cp.sum(cp.huber(A @ x - b))


REAL = {
    "bounds": lambda x: (huber(x) + 0.2 * cp.norm1(x), [x >= -0.1, 2 * x <= [0.2, 0.2, 0.4, np.inf, 1, 1]]),
    "signs and groups": lambda x: (
        huber(x) + cp.norm(x[::2]) / 9 + cp.norm(x[1::2]) / 9,
        [
            x >= 0,
        ],
    ),
    "simplex": lambda x: (huber(x), [x >= 0, 2 * cp.sum(x) == 3]),
    "half-space": lambda x: (huber(x), [A[0] @ x >= 4]),
    "affine": lambda x: (huber(x), [A[0] @ x == 4, B[:2, 0] == A[1:3] @ x]),
    "rows": lambda x: (huber(x) + cp.norm(x), [A[:3] @ x >= 1, x[0] == 0.5]),
    "many": lambda x: (huber(x) + cp.norm(x), [x[i + 1] >= x[i] + 0.1 * i for i in range(5)]),
    "l1 ball": lambda x: (huber(x) + cp.norm(x) / 9, [3 * cp.norm1(x) + 0.5 <= 2]),
    "l2 ball": lambda x: (huber(x), [2 * cp.norm(A[:4] @ x - 1) <= 1]),
    "squared ball": lambda x: (huber(x), [np.arange(1, 7) @ cp.square(x - 1) <= 2]),
    "max ball": lambda x: (huber(x), [2 * cp.norm_inf(x) <= 0.2]),
    "magnitudes": lambda x: (huber(x), [cp.abs(A[:3] @ x - 2) <= 0.5]),
    "counts": lambda x: (cp.sum(cp.kl_div(counts, np.abs(A) @ x + 0.1)) + cp.norm(x), [x >= 0]),
    "complex data": lambda x: (cp.norm1(F @ x - b) + cp.sum_squares(F[:4] @ x - 1j), [F[0] @ x == 1 + 1j]),
    "masked": lambda x: (cp.tv(x) + cp.norm(x) / 9, [cp.multiply([1, 0, 1, 0, 0, 1], x) == [1, 0, -1, 0, 0, 3]]),
    "other atoms": lambda x: (cp.norm(cp.convolve([1, 2], x) - b[:7]) + cp.abs(cp.trace(cp.diag(x)) - 1), []),
}
COMPLEX = {
    "rows of a matrix": lambda X: (cp.sum_squares(F @ X - B) + 3 * cp.mixed_norm(X, 2, 1), []),
    "low rank": lambda X: (cp.sum(cp.huber(cp.abs(F @ X - B))) + 2 * cp.normNuc(X), []),
    "balls": lambda X: (cp.norm1(F @ X - B), [cp.norm(X, "fro") <= 0.3, X[0, 0] == 0.1j]),
}


@pytest.mark.parametrize("name", [*REAL, *COMPLEX])
def test_values_and_duals_are_those_of_cvxpy(name):
    def stated():
        x = cp.Variable(6) if name in REAL else cp.Variable((6, 3), complex=True)
        cost, constraints = (REAL | COMPLEX)[name](x)
        return cp.Problem(cp.Minimize(cost), constraints)

    expected, problem = stated(), stated()
    with warnings.catch_warnings(action="ignore"):
        expected.solve(**TIGHT)
    result = sm.solve(problem, "pdhg", tol=1e-9)
    assert isinstance(result.form, sm.Composite)
    assert problem.value == pytest.approx(expected.value, rel=1e-7)
    for ours, theirs in zip(problem.constraints, expected.constraints, strict=True):
        informative = np.array([1, 0, 1, 0, 0, 1]) if name == "masked" else 1
        assert ours.dual_value * informative == pytest.approx(theirs.dual_value * informative, rel=2e-3, abs=2e-3)


def test_attributes_of_several_variables_are_bounds():
    x, y = cp.Variable(3, bounds=[-0.1, np.array([0.1, 1, np.inf])]), cp.Variable(3, nonpos=True)
    problem = cp.Problem(cp.Minimize(huber(cp.hstack([x, y]))))
    assert sm.solve(problem, "fista").objective == pytest.approx(problem.solve(**TIGHT), rel=2e-6)


def test_sparse_answers_have_exact_zeros():
    X = cp.Variable((6, 3))
    sm.solve(cp.Problem(cp.Minimize(cp.sum_squares(A @ X - B) + 7 * cp.mixed_norm(X, 2, 1) + cp.norm1(X))))
    assert 0 < np.count_nonzero(np.abs(X.value).sum(axis=1)) < 6


def test_thousands_of_terms_become_a_few():
    n, x, total = 700, cp.Variable(700), 0
    y = np.random.default_rng(0).standard_normal(n)
    for i in range(n - 1):
        total += cp.huber(x[i] - y[i]) + cp.abs(x[i + 1] - x[i]) + 0.1 * cp.norm(x[i : i + 2])
    with warnings.catch_warnings(action="ignore"):  # CVXPY advises to vectorise
        form = sm.recognize(cp.Problem(cp.Minimize(total)))
    x.value = y / 2
    assert len(form.terms) == 3
    assert form.objective(y / 2) == pytest.approx(total.value)


def test_explain_shows_the_terms_and_the_splitting_or_the_term_that_stopped_it():
    x = cp.Variable(6, name="x")
    text = str(sm.explain(cp.Problem(cp.Minimize(huber(x) + cp.norm1(x) + cp.norm1(cp.diff(x, 2))))))
    assert all(words in text for words in ("by its prox", "L1(x)", "Huber(Ax - b)", "split off", "primal-dual"))
    assert "no specialised solver for PnormApprox(x, 3)" in str(
        sm.explain(cp.Problem(cp.Minimize(huber(x) + cp.norm(x, 3))))
    )
    with pytest.raises(sm.InputError, match=r"the term .*x.* is not convex"):
        sm.solve(cp.Problem(cp.Minimize(huber(x) + cp.sum(cp.sqrt(x)))))
