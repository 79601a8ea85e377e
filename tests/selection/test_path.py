import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from l1_problems import by_cvxpy, problem


@pytest.mark.parametrize(
    "options", [{}, {"l2": 1}, {"nonneg": True}, {"weights": np.arange(24) / 9}, {"field": complex}]
)
def test_every_point_is_proven_and_is_that_of_cvxpy(options):
    p = problem("Lasso", **options)
    path = sm.path(p, num=30)
    assert path.x.shape == (30, 24) and all(result.status == "optimal" for result in path.results)
    assert path.lams[0] == p.lam_max == pytest.approx(1000 * path.lams[-1])
    assert not path.x[0][p.weights > 0].any() and path.x[1][p.weights > 0].any()
    for i in (5, 29):
        assert path.results[i].objective == pytest.approx(by_cvxpy(p.with_lam(path.lams[i]))[0], rel=1e-6)


def test_a_path_is_exact_and_follows_the_homotopy_once():
    b = np.array([3.0, -2, 1, 0.5])
    path = sm.path(sm.Lasso(np.eye(4), b, 1), [0, 2.5, 0.7, 9])
    assert list(path.lams) == [0, 2.5, 0.7, 9]
    assert path.x == pytest.approx(np.sign(b) * np.maximum(np.abs(b) - path.lams[:, None], 0), abs=1e-15)
    p = problem("Lasso")
    steps = sum(result.iterations for result in sm.path(p, num=20).results)
    assert steps <= sm.solve(p.with_lam(p.lam_max / 1000), "lars").iterations + 20


def test_a_lam_max_of_zero_gives_a_finite_grid():
    path = sm.path(sm.Lasso([[1], [1]], [1, -1], 1))
    assert (path.lams > 0).all() and np.isfinite(path.lams).all() and not path.x.any()


def test_a_parameter_is_varied_in_its_own_units():
    x, alpha = cp.Variable(2), cp.Parameter(nonneg=True)
    path = sm.path(
        cp.Problem(cp.Minimize(cp.sum_squares(x - np.array([3, 1])) / 4 + alpha * cp.norm1(x))), num=2, min_ratio=0.1
    )
    assert path.lams == pytest.approx([1.5, 0.15]) and path.x == pytest.approx(np.array([[0, 0], [2.7, 0.7]]))
    assert alpha.value is None


def test_the_dantzig_selector_has_a_path():
    path = sm.path(sm.Dantzig(np.eye(2), [3, 1], 1), num=2, min_ratio=0.1)
    assert path.x == pytest.approx(np.array([[0, 0], [2.7, 0.7]]), abs=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sm.path(problem("BasisPursuit")), "no lam to vary"),
        (lambda: sm.path(problem("Lasso"), []), "lams is empty"),
        (lambda: sm.path(problem("Lasso"), [1, -1]), r"lams\[1\] is negative"),
        (lambda: sm.path(problem("Lasso"), min_ratio=0), "min_ratio"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(sm.InputError, match=words):
        call()


def test_the_path_starts_at_exactly_zero():
    for seed in range(20):
        A = np.random.default_rng(seed).standard_normal((10, 30))
        assert not sm.path(sm.Lasso(A, A[:, :5].sum(axis=1), 1), num=3).x[0].any()
