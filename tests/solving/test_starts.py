import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from local_problems import needs_engine, regression, started
from sparsemodel import prox


def start_of(problem, **options):
    seen = []
    sm.register("looks", solves=sm.Nonlinear)(lambda p, x0: seen.append(x0) or x0)
    with pytest.warns(sm.UnprovenWarning):
        sm.solve(problem, "looks", **options)
    return np.array(seen)


def test_the_default_start_solves_the_convex_relaxation():
    (A, b, _), x = regression(), cp.Variable(12)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + prox.MCP(0.4)(x)))
    x.value = np.ones(12)
    assert start_of(problem)[0] == pytest.approx(sm.solve(sm.Lasso(A, b, 0.4), "clarabel").x, abs=0.05)
    x.value = np.ones(12)
    assert (start_of(problem, nlp=True) == 1).all() and (start_of(problem, x0=np.full(12, 2)) == 2).all()


@needs_engine
def test_starts_are_seeded_and_keep_within_bounds():
    x = cp.Variable(3, bounds=[1, 2])
    problem = cp.Problem(cp.Minimize(cp.sum(cp.nlp.sin(x))))
    first, again, other = (start_of(problem, nlp=True, x0=np.full(3, 1.1), starts=5, seed=seed) for seed in (0, 0, 1))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert len(np.unique(first, axis=0)) == 5 and first.min() >= 1 and first.max() <= 2


@needs_engine
def test_the_best_of_several_starts_is_kept():
    x = started(1.0)
    problem = cp.Problem(cp.Maximize(-cp.sum((x**2 - 1) ** 2 + 0.3 * x)))
    low, _, high = np.sort(np.roots([4, 0, -4, 0.3]))
    assert sm.solve(problem, nlp=True).x == pytest.approx([high])
    assert sm.solve(problem, nlp=True, starts=12).x == pytest.approx([low])


@needs_engine
def test_without_values_a_start_is_found_inside_the_domain_and_off_a_level_point():
    x = cp.Variable(2)
    result = sm.solve(cp.Problem(cp.Minimize(cp.sum(x) - cp.sum(cp.log(x)) + cp.nlp.sin(x[0] - x[1]) ** 2)), nlp=True)
    assert result.status == "stationary" and result.objective >= 2
    x = cp.Variable(2)
    assert sm.solve(cp.Problem(cp.Minimize((x[0] * x[1] - 1) ** 2)), "lbfgs", nlp=True).objective < 1e-15


@needs_engine
@pytest.mark.parametrize("cost", [lambda x: cp.log(x[0]) * x[1], lambda x: x[1] / x[0], lambda x: cp.sqrt(x[0]) * x[1]])
def test_a_start_outside_the_domain_is_refused_and_its_values_stay(cost):
    x = started(-1, 1)
    with pytest.raises(sm.InputError, match="outside the domain"):
        sm.solve(cp.Problem(cp.Minimize(cost(x))), nlp=True)
    assert x.value.tolist() == [-1, 1]


@needs_engine
@pytest.mark.parametrize(
    ("make", "status", "remedy"),
    [
        (lambda x: (x[0] ** 2 - x[1] ** 2, []), "feasible", "unbounded"),
        (lambda x: (x[0] * x[1], [cp.sum_squares(x) == 1, x[0] * x[1] >= 2]), "inaccurate", "no solution"),
    ],
)
def test_a_run_without_an_end_warns_and_gives_numbers(make, status, remedy):
    cost, constraints = make(started(1, 2))
    with pytest.warns(sm.UnprovenWarning, match=remedy):
        result = sm.solve(cp.Problem(cp.Minimize(cost), constraints), nlp=True)
    assert result.status == status and np.isfinite(result.x).all() and np.isfinite(result.objective)


def test_starts_must_be_a_count_for_a_problem_that_has_starts():
    A, b, _ = regression()
    with pytest.raises(sm.InputError, match="starts"):
        sm.solve(sm.Lasso(A, b, 1), starts=0)
    with pytest.raises(sm.InputError, match="several seeds"):
        sm.solve(sm.SparseApproximation(A, b, k=2), starts=3)


@pytest.mark.parametrize("form", [sm.Lasso, sm.Nonlinear])
def test_a_solvers_own_option_called_starts_is_left_to_it(form):
    (A, b, _), seen = regression(), []

    @sm.register("own-starts", solves=form)
    def own(p, starts=1):
        seen.append(starts)
        return p.zeros()

    terms = [sm.Term(sm.prox.Squares(), A, b), sm.Term(sm.prox.L0(), A.shape[1])]
    with pytest.warns(sm.UnprovenWarning):
        sm.solve(sm.Lasso(A, b, 1e-3) if form is sm.Lasso else sm.Composite(terms), "own-starts", starts=[3, 4])
    assert seen == [[3, 4]]
