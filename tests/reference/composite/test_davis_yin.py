import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from sparsemodel import Term, prox

rng = np.random.default_rng(0)
A, b = rng.standard_normal((40, 12)), rng.standard_normal(40)


def terms(name, unit):
    def of_x(function, columns=slice(None), center=0.0, **options):
        return Term(function, unit * np.eye(12)[columns], center, **options)

    groups = [of_x(prox.Groups(np.arange(12) // 4, 3.0)), of_x(prox.Groups(np.arange(8) // 4, 2.0), slice(2, 10))]
    squares = Term(prox.Squares(), unit * A, b)
    return {
        "overlapping groups": [Term(prox.Logistic(np.sign(b)), unit * A), *groups],
        "sparse and of low rank": [squares, of_x(prox.Nuclear(4), shape=(3, 4)), of_x(prox.L1(2))],
        "two balls": [squares, of_x(prox.L1Ball(0.5)), of_x(prox.L2Ball(0.3), center=0.1)],
        "two proxes after another": [
            squares,
            of_x(prox.L1(2), center=0.05),
            of_x(prox.L1(3)),
            of_x(prox.L2(2)),
        ],
        "nothing smooth": [of_x(prox.L1(), center=b[:12]), of_x(prox.Nuclear(1.5), shape=(3, 4))],
        "complex": [Term(prox.Huber(), unit * A * np.exp(1j * A), b), *groups],
    }[name]


NAMES = ["overlapping groups", "sparse and of low rank", "two balls", "two proxes after another", "nothing smooth"]


@pytest.mark.parametrize("name", [*NAMES, "complex"])
def test_it_agrees_with_cvxpy_in_any_units(name):
    p = sm.Composite(terms(name, 1.0))
    assert not p.splitting.h.is_smooth
    report = sm.crosscheck(p, ["davis-yin"], max_iter=2000, time_limit=None)
    assert report.ok, report
    for unit in (1e-6, 1e6):
        result = sm.solve(sm.Composite(terms(name, unit)), "davis-yin", max_iter=2000)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(report.truth.objective, rel=3e-6)


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        (lambda x: cp.norm1(A @ x), "neither smooth nor a function of x itself"),
        (lambda x: cp.norm_inf(x - 1), "two proxes do not suffice"),
        (lambda x: -cp.sum(cp.log(A @ x + 5)), "no gradient outside its domain"),
    ],
)
def test_it_says_why_it_refuses(extra, reason):
    x = cp.Variable(12)
    cost = cp.sum_squares(A @ x - b) + cp.norm(x[:8]) + cp.norm(x[4:]) + extra(x)
    with pytest.raises(sm.SparseModelError, match=reason):
        sm.solve(cp.Problem(cp.Minimize(cost)), "davis-yin")
