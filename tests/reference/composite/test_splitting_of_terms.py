import numpy as np
import pytest

import sparsemodel as sm
from sparsemodel import Term, prox

rng = np.random.default_rng(0)
A, b, B = rng.standard_normal((20, 9)), rng.standard_normal(20), rng.standard_normal((9, 9))
FALLING, INSIDE = np.linspace(2, 0.5, 9), -np.eye(3).ravel() / 4

FUNCTIONS = {
    "sorted l1": (prox.SortedL1(FALLING), None),
    "dotsort": (prox.DotSort(FALLING), None),
    "sum of the largest": (prox.SumLargest(3), None),
    "max": (prox.Max(), None),
    "max of rows": (prox.Max(axis=1), (3, 3)),
    "softmax": (prox.Softmax(), None),
    "softmax of rows": (prox.Softmax(axis=1), (3, 3)),
    "entropy": (prox.Entropy(), None),
    "relative entropy": (prox.RelativeEntropy(), (4, 2)),
    "squared hinge": (prox.SquaredHinge(), None),
    "squared l1": (prox.SquaredL1(), None),
    "power": (prox.Power(1.5), None),
    "spectral": (prox.Spectral(), (3, 3)),
    "log det": (prox.LogDet(), (3, 3)),
    "semidefinite": (prox.Semidefinite(), (3, 3)),
    "second-order cone": (prox.SecondOrderCone(), None),
    "total variation": (prox.TotalVariation(), None),
    "monotone": (prox.Monotone(), None),
}


@pytest.mark.parametrize("M", [np.eye(9), B], ids=["of x", "of a product"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_admm_and_pdhg_agree_with_cvxpy_on_each_function(name, M):
    function, shape = FUNCTIONS[name]
    rows = slice(np.prod(shape or 9))
    p = sm.Composite([Term(prox.Squares(), A, b), Term(function, M[rows], INSIDE[rows], shape=shape)])
    report = sm.crosscheck(p, ["admm", "pdhg"], max_iter=3000, time_limit=None)
    assert report.ok, report
    assert all(row.result.status == "optimal" for row in report.rows), report


@pytest.mark.parametrize("function", [prox.L2(3), prox.Groups(np.arange(9) // 3, 2)], ids=repr)
def test_an_entry_that_is_fixed_keeps_the_step_of_the_block_that_holds_it(function):
    p = sm.Composite([Term(prox.Squares(), A, b), Term(function, 9), Term(prox.Box(0, 0), np.eye(9)[[0, 5]])])
    assert len(p.splitting.g.terms) == 2
    report = sm.crosscheck(p, ["admm", "pdhg"], max_iter=1000, time_limit=None)
    assert report.ok, report
