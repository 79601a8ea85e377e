import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from sparsemodel.forms.noise import noise_level

rng = np.random.default_rng(0)
A = rng.standard_normal((60, 24))
b = A[:, :5].sum(axis=1) + 0.1 * rng.standard_normal(60)


def solved(penalty, solver, **options):
    x = cp.Variable(24)
    result = sm.solve(cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + penalty(x))), solver, **options)
    assert result.status == "optimal"
    return result


def exactly(penalty):
    x = cp.Variable(24)
    cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + penalty(x))).solve(solver="SCS", eps=1e-12)
    return x.value.round(7)


def overlapping(x):
    return 6 * sum(cp.norm(x[i : i + 6]) for i in range(0, 19, 3))


@pytest.mark.parametrize("solver", ["auto", "ipm", "admm", "pdhg", "clarabel", "scs", "ecos"])
def test_overlapping_groups_have_exact_zeros(solver):
    expected, result = np.flatnonzero(exactly(overlapping)), solved(overlapping, solver)
    assert 0 < expected.size < 24 and result.support_is_exact
    assert np.flatnonzero(result.x).tolist() == expected.tolist()


@pytest.mark.parametrize("solver", ["auto", "ipm", "admm", "clarabel"])
@pytest.mark.parametrize(
    "penalty",
    [
        lambda x: cp.dotsort(cp.abs(x), np.linspace(60, 5, 24)) + cp.norm(x),
        lambda x: 20 * cp.tv(x) + 5 * cp.norm1(x) + cp.norm(x),
        lambda x: 10 * cp.norm1(x[2:] - x[:-2]) + 5 * cp.norm1(x) + cp.norm(x),
    ],
    ids=["sorted", "fused", "graph"],
)
def test_ties_are_exact(penalty, solver):
    sizes = np.unique(np.abs(exactly(penalty)))
    assert sizes.size < 12 and np.unique(np.abs(solved(penalty, solver).x)).size == sizes.size


@pytest.mark.parametrize("solver", ["auto", "admm", "douglas-rachford", "clarabel", "scs"])
def test_a_precision_matrix_is_exactly_sparse_and_symmetric(solver):
    S, T = np.cov((A[:, :8] + A[:, 1:9]).T), cp.Variable((8, 8), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.trace(S @ T) - cp.log_det(T) + 0.4 * cp.sum(cp.abs(T))))
    problem.solve(solver="SCS", eps=1e-11)
    expected, result = np.abs(T.value) > 1e-7, sm.solve(problem, solver)
    assert result.status == "optimal" and not expected.all()
    assert ((result.x != 0) == expected).all() and (result.x == result.x.T).all()


def test_a_problem_that_is_no_sum_of_known_terms_gets_its_zeros_too():
    def penalty(x):
        return 20 * cp.norm1(x) + cp.norm(x, 3)

    assert np.flatnonzero(solved(penalty, "auto").x).tolist() == np.flatnonzero(exactly(penalty)).tolist()


def test_noise_that_could_not_be_removed_is_not_counted_and_is_named(monkeypatch):
    monkeypatch.setattr(sm.Composite, "cleaned", lambda *_: None)
    result, expected = solved(overlapping, "ipm"), np.flatnonzero(exactly(overlapping))
    assert result.x.all() and not result.support_is_exact
    assert result.support.tolist() == expected.tolist()
    assert f"about {expected.size}; {24 - expected.size} more" in str(result)


def test_a_small_entry_of_a_smooth_problem_is_no_noise():
    result = sm.solve(sm.Composite([sm.Term(sm.prox.Huber(), 3, [1, 1e-9, 2]), sm.Term(sm.prox.Squares(), 3)]))
    assert result.support_is_exact and result.support.size == 3


def test_noise_ends_at_the_widest_step_and_an_even_spread_has_none():
    assert noise_level(np.array([1, 2e-4, 3e-9, -1e-9, 0]), 1e-6) == 3e-9
    assert noise_level(np.geomspace(1, 1e-6, 50), 1e-6) == 0


@pytest.mark.parametrize("solver", ["auto", "ipm", "admm", "pdhg"])
@pytest.mark.parametrize("utility", [cp.log, lambda u: -cp.inv_pos(u)])
def test_a_term_with_the_weight_zero_still_has_a_value_at_the_answer(utility, solver):
    worth, shares = np.random.default_rng(0).uniform(0.5, 1, (3, 5)), cp.Variable((3, 5), nonneg=True)
    gains, supply = cp.sum(cp.multiply(worth, shares), axis=1), [cp.sum(shares, axis=0) <= 1]
    expected = cp.Problem(cp.Maximize([2, 3] @ utility(gains[:2])), supply).solve(cp.CLARABEL)
    problem = cp.Problem(cp.Maximize([2, 3, 0] @ utility(gains)), supply)
    result = sm.solve(problem, solver)
    assert result.status == "optimal"
    assert result.objective == problem.objective.value == pytest.approx(expected, rel=3e-6)
    assert not np.any(result.support % 3 == 2)
