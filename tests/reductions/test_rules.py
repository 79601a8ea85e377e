"""Each rule by a round trip: the optimum of its target, taken back, is proven on its source."""

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from l1_problems import problem
from sparsemodel.forms.base import Iterate
from sparsemodel.reductions import to_nonlinear
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.reductions.rules import RULES

rng = np.random.default_rng(0)
y, x = rng.standard_normal(12).cumsum(), cp.Variable(12)
SOURCES = [
    *map(problem, ("Lasso", "BasisPursuit", "Dantzig")),
    sm.LeastSquares(rng.standard_normal((12, 4)), y),
    sm.GeneralizedLasso(np.eye(12), y, np.diff(np.eye(12), axis=0), 0.5),
    sm.TrendFilter(y, 0.5),
    sm.TrendFilter(y, 0.5, loss="huber", period=3),
    Compiled(sm.TrendFilter(y, 0.5, loss="huber").to_cvxpy().problem).first.form,
    sm.HodrickPrescott(y, 5),
    sm.Truss.cantilever(3, 4),
    sm.Truss.cantilever(3, 4, lam=0.01),
    sm.TrussLayout.grid((3, 2), [0, 3], [{2: (0, -1)}, {5: (2, 1)}], compression=0.5, self_weight=0.1),
    sm.LP(y, np.ones((1, 12)), [3], bounds=(0, 1)),
    sm.Conic(cp.Problem(cp.Minimize(cp.norm1(x - y)), [x[1:] >= x[:-1]])),
    sm.Conic(cp.Problem(cp.Minimize(cp.sum_squares(x - y)), [x[1:] >= x[:-1]])),
]


CONVEX = [rule for rule in RULES if rule not in to_nonlinear.RULES]


@pytest.mark.parametrize(
    "rule", to_nonlinear.RULES, ids=lambda rule: f"{rule.source.__name__} to {rule.target.__name__}"
)
def test_the_way_back_leads_to_a_stationary_point(rule):
    if not hasattr(cp.Problem, "is_dnlp"):
        pytest.skip("CVXPY has no derivatives")
    written = [cp.sum_squares(x - y) + sm.prox.MCP(1.0)(x), cp.sum_squares(cp.exp(x / 4) - y) + cp.norm1(x)]
    sources = [Compiled(cp.Problem(cp.Minimize(cost)), nlp=True).plain.form for cost in written]
    source = next(p for p in [*sources, sources[0].composite] if isinstance(p, rule.source) and rule.applies(p))
    reduction = rule.reduce(source)
    solved = sm.solve(reduction.form)
    back = reduction.back(Iterate(solved.x, solved.dual))
    assert isinstance(reduction.form, rule.target) and source.certificate(back.x, back.dual, 1e-6, careful=False).passed
    assert solved.objective == pytest.approx(source.objective(back.x), rel=1e-6)


@pytest.mark.parametrize("rule", CONVEX, ids=lambda rule: f"{rule.source.__name__} to {rule.target.__name__}")
def test_the_way_back_leads_to_the_optimum(rule):
    source = next(p for p in SOURCES if isinstance(p, rule.source) and rule.applies(p) and not rule.refuses(p))
    reduction = rule.reduce(source)
    solved = sm.solve(reduction.form, "clarabel", tol=1e-9)
    back = reduction.back(Iterate(solved.x, solved.dual))
    assert isinstance(reduction.form, rule.target) and source.certificate(back.x, back.dual, 1e-6, careful=False).passed
    assert reduction.value(solved.objective) == pytest.approx(source.to_cvxpy().problem.solve("CLARABEL"), rel=1e-6)
