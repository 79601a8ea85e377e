import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from trend_problems import VARIANTS, counts

y, steps = counts(48) + np.random.default_rng(0).random(48), np.arange(48)
x, s, week = cp.Variable(48), cp.Variable(48), cp.Variable(6)
r, bends, seen = y - x, 8 * cp.norm1(cp.diff(x, 2)), steps % 11 != 3
WRITTEN = {
    "huber": (cp.sum(cp.huber(r, 2)) + bends, [], {"loss": "huber", "delta": 2, "lam": 4}),
    "scaled huber": (bends + cp.sum(cp.huber(2 * (x - y), 3)), [], {"loss": "huber", "delta": 1.5, "lam": 1}),
    "falling steps": (cp.norm1(r) + cp.tv(x), [x[1:] <= x[:-1]], {"loss": "absolute", "monotone": "decreasing"}),
    "rising": (cp.sum_squares(r) + bends, [cp.diff(x) >= 0], {"monotone": "increasing", "lam": 4}),
    "maximum": (cp.sum(cp.maximum(0.9 * r, -0.1 * r)) + bends, [], {"quantile": 0.9, "lam": 8}),
    "tilted": (cp.sum(cp.abs(r) - 0.6 * r) + bends, [], {"quantile": 0.2, "lam": 4}),
    "two hinges": (cp.sum(3 * cp.pos(r) + cp.neg(r)) + bends, [], {"quantile": 0.75, "lam": 2}),
    "counts with gaps": (cp.sum(cp.exp(x[seen])) - y[seen] @ x[seen] + bends, [], {"loss": "poisson", "lam": 8}),
    "exposures": (cp.sum(cp.exp(x + np.log(1 + steps % 3))) - y @ x + bends, [], {"loss": "poisson", "lam": 8 / 3}),
    "tied season": (
        cp.sum(cp.exp(s + x) - cp.multiply(y, s + x)) + bends,
        [s[6:] == s[:-6], cp.sum(s[:6]) == 0],
        {"loss": "poisson", "period": 6, "drift": 0},
    ),
    "short season": (cp.sum_squares(r - week[(steps + 2) % 6]) + bends, [cp.sum(week) == 0], {"period": 6}),
    "drifting season": (
        cp.sum_squares(r - s) / 2 + bends + 5 * cp.sum_squares(s[6:] - s[:-6]),
        [cp.sum(s[:6]) == 0],
        {"period": 6, "drift": 0.1, "centre": "first"},
    ),
}
NEAR_MISSES = {
    "a ridge too": (cp.sum(cp.huber(r)) + bends + cp.sum_squares(x), []),
    "a linear term": (cp.sum(cp.huber(r)) + bends + x[3], []),
    "two quantiles": (cp.sum(cp.abs(r) + cp.multiply(steps / 100, r)) + bends, []),
    "a bound": (cp.sum(cp.huber(r)) + bends, [x <= 20]),
    "partly monotone": (cp.sum(cp.huber(r)) + bends, [cp.diff(x[:20]) >= 0]),
    "sparse outliers": (cp.sum_squares(r - s) + bends + cp.norm1(s), []),
    "a shuffled season": (cp.sum_squares(r - week[steps**2 % 6]) + bends, [cp.sum(week) == 0]),
    "a season with two sums": (cp.sum_squares(r - week[steps % 6]) + bends, [cp.sum(week) == 0, week[0] == 0]),
}


@pytest.mark.parametrize(("cost", "constraints", "expected"), WRITTEN.values(), ids=WRITTEN)
def test_a_variant_is_recognised_and_keeps_its_kinks_and_duals(cost, constraints, expected):
    problem = cp.Problem(cp.Minimize(cost), constraints)
    optimum, form = problem.solve("CLARABEL"), sm.recognize(problem)
    assert type(form) is sm.TrendFilter and {name: getattr(form, name) for name in expected} == pytest.approx(expected)
    result, named = sm.solve(problem, "ipm"), sm.solve(form)
    assert result.objective == pytest.approx(optimum, rel=1e-6) and list(result.kinks) == list(named.kinks)
    assert result.trend == pytest.approx(x.value) and form.objective(result.trend) == pytest.approx(named.objective)
    assert result.season == pytest.approx(named.season, abs=1e-2)
    assert all(constraint.dual_value is not None for constraint in constraints)


@pytest.mark.parametrize(("cost", "constraints"), NEAR_MISSES.values(), ids=NEAR_MISSES)
def test_a_near_miss_is_no_trend(cost, constraints):
    assert not isinstance(sm.recognize(cp.Problem(cp.Minimize(cost), constraints)), sm.TrendFilter)


@pytest.mark.parametrize("settings", VARIANTS.values(), ids=VARIANTS)
def test_its_own_statement_is_recognised_whichever_solver_takes_it(settings):
    problem = sm.TrendFilter(y, 8, **settings)
    stated, named = problem.to_cvxpy().problem, sm.solve(problem)
    assert sm.recognize(stated).describe() == problem.describe()
    assert list(sm.solve(stated, "clarabel").kinks) == list(named.kinks)


@pytest.mark.parametrize("name", ["scaled huber", "falling steps", "rising", "two hinges", "counts with gaps"])
def test_a_solver_of_trends_gets_the_named_form_and_its_dual_comes_back(name):
    @sm.register("own", solves=sm.TrendFilter, handles=["losses", "monotone", "sample-weights"])
    def own(p):
        found = sm.solve(p, "ipm", tol=1e-9)
        yield sm.Iterate(found.x, found.dual, check=True)
        pytest.fail("its dual did not prove the point at once")

    cost, constraints, _ = WRITTEN[name]
    problem = cp.Problem(cp.Minimize(cost), constraints)
    assert sm.solve(problem, "own").objective == pytest.approx(problem.solve("CLARABEL"), rel=1e-6)


def test_a_parameter_is_chosen_by_the_kinks():
    lam = cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.huber(r, 2)) + lam * cp.norm1(cp.diff(x, 2))))
    assert sm.choose_lam(problem, kinks=2).result.kinks.size == 2
