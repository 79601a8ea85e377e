import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from trend_problems import differences, uneven, walk

Y, W = walk(30), uneven(30) % 1 + 0.5
D2 = np.diff(np.eye(30), 2, axis=0)
SEEN = np.flatnonzero(np.arange(30) % 4 != 2)


def fit(x):
    return 0.5 * cp.sum_squares(Y - x)


TRENDS = {
    "tv": (lambda x: fit(x) + 3 * cp.tv(x), 0),
    "slices": (lambda x: 2 * fit(x) + 6 * cp.sum(cp.abs(x[1:] - x[:-1])) + 7, 0),
    "diff": (lambda x: fit(x) + 3 * cp.norm1(cp.diff(x, 2)), 1),
    "tv of diff": (lambda x: fit(x) + 3 * cp.tv(cp.diff(x)), 1),
    "dense": (lambda x: fit(x) + cp.norm(-3 * D2 @ x, 1), 1),
    "sparse": (lambda x: fit(x) + 3 * cp.norm1(sp.csr_array(D2) @ x), 1),
    "missing": (lambda x: 0.5 * cp.sum_squares(Y[SEEN] - x[SEEN]) + 3 * cp.norm1(cp.diff(x, 3)), 2),
    "cubic": (lambda x: fit(x) + 3 * cp.norm1(cp.diff(x, 4)), 3),
}
OTHERS = {
    "hp": (lambda x: fit(x) + 800 * cp.sum_squares(cp.diff(x, 2)), sm.HodrickPrescott),
    "hp matrix": (lambda x: cp.sum_squares(x - Y) + 9 * cp.sum_squares(D2 @ x), sm.HodrickPrescott),
    "weights": (lambda x: W @ cp.square(x - Y) + cp.norm1(D2 @ x), sm.TrendFilter),
    "first differences squared": (lambda x: fit(x) + cp.sum_squares(cp.diff(x)), sm.LeastSquares),
    "fused": (lambda x: fit(x) + cp.tv(x) + cp.norm1(x), sm.GeneralizedLasso),
    "two orders": (lambda x: fit(x) + cp.tv(x) + cp.norm1(D2 @ x), sm.GeneralizedLasso),
    "a row short": (lambda x: fit(x) + cp.norm1(D2[1:] @ x), sm.GeneralizedLasso),
    "a row twice": (lambda x: fit(x) + cp.norm1(D2[[1, *range(1, 28)]] @ x), sm.GeneralizedLasso),
    "nearly": (lambda x: fit(x) + cp.norm1((D2 + 1e-9 * np.eye(28, 30)) @ x), sm.GeneralizedLasso),
    "uneven": (lambda x: fit(x) + cp.norm1(differences(np.eye(30), uneven(30), 1) @ x), sm.GeneralizedLasso),
    "weighted rows": (lambda x: fit(x) + cp.norm1(cp.multiply(W[2:], D2 @ x)), sm.GeneralizedLasso),
    "blurred": (lambda x: cp.sum_squares(x[1:] + x[:-1] - Y[1:]) + cp.tv(x), sm.GeneralizedLasso),
    "quartic": (lambda x: fit(x) + cp.norm1(cp.diff(x, 5)), sm.GeneralizedLasso),
}


def solved_as_cvxpy_does(objective):
    problem = cp.Problem(cp.Minimize(objective(x := cp.Variable(30))))
    optimum, x.value = problem.solve("CLARABEL"), None
    result = sm.solve(problem)
    assert result.objective == pytest.approx(optimum, rel=1e-6) == problem.objective.value
    return result


@pytest.mark.parametrize("name", TRENDS)
def test_a_trend_is_recognised_however_it_is_written(name):
    objective, order = TRENDS[name]
    result = solved_as_cvxpy_does(objective)
    assert (type(result.form), result.form.order, result.form.lam) == (sm.TrendFilter, order, pytest.approx(3))
    assert result.kinks.size == np.count_nonzero(np.abs(np.diff(result.flat, order + 1)) > 1e-10)


@pytest.mark.parametrize("name", OTHERS)
def test_its_relatives_and_near_misses_get_their_own_forms(name):
    objective, form = OTHERS[name]
    assert type(solved_as_cvxpy_does(objective).form) is form


def test_a_constraint_or_an_offset_is_not_dropped():
    x = cp.Variable(30)
    for problem in (
        cp.Problem(cp.Minimize(fit(x) + cp.tv(x)), [x >= 0]),
        cp.Problem(cp.Minimize(fit(x) + cp.norm1(cp.diff(x) - 1))),
    ):
        assert not isinstance(sm.recognize(problem), sm.TrendFilter | sm.GeneralizedLasso)
        assert sm.solve(problem).objective == pytest.approx(problem.solve("CLARABEL"), rel=1e-6)
