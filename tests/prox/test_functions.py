import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from sparsemodel import prox

W = np.array([0.5, 2, 0, 1, 3])
FUNCTIONS = {
    "squares": prox.Squares(W),
    "huber": prox.Huber(0.7, W),
    "logistic": prox.Logistic([1, -1, 1, 1, -1], W),
    "poisson": prox.Poisson([0, 1, 4, 2, 0], W),
    "log barrier": prox.LogBarrier(W + 0.1),
    "l1": prox.L1(W),
    "quantile": prox.Quantile(0.2, W),
    "hinge": prox.Hinge(2),
    "l2": prox.L2(0.6),
    "max norm": prox.LInf(1.5),
    "nuclear": prox.Nuclear(0.8),
    "groups": prox.Groups([0, 2, 0, 1, 2, 2], [1, 0, 0.4]),
    "rows": prox.Groups(weights=0.7),
    "box": prox.Box([-1, 0, -np.inf, 2, 0.5], [1, np.inf, 0, 2, 3]),
    "sign": prox.Box(0),
    "equation": prox.Box(0, 0),
    "affine": prox.Affine([[1, 2, 0, -1], [0, 1e4, 1e4, 0], [2, 4, 0, -2]], [1, 3e4, 2]),
    "half-space": prox.HalfSpace([1, -2, 0.5], -0.3),
    "simplex": prox.Simplex(2),
    "l1 ball": prox.L1Ball(1.5, W),
    "l2 ball": prox.L2Ball(1.5),
    "max ball": prox.LInfBall(0.5),
    "squared hinge": prox.SquaredHinge(W),
    "sorted l1": prox.SortedL1(W),
    "ranks": prox.DotSort(W - 1),
    "sum of the largest": prox.SumLargest(2.5),
    "squared l1": prox.SquaredL1(0.7),
    "max": prox.Max(),
    "max of rows": prox.Max(1, [1, 2, 0.5]),
    "softmax": prox.Softmax(weights=2),
    "softmax of rows": prox.Softmax(1, [1, 2, 0.5]),
    **{f"power {p}": prox.Power(p, W + 0.1) for p in (-1, 0.5, 1.333, 3)},
    "entropy": prox.Entropy(W + 0.1),
    "relative entropy": prox.RelativeEntropy([1, 2, 0.5]),
    "spectral": prox.Spectral(0.8),
    "log det": prox.LogDet(0.8),
    "semidefinite": prox.Semidefinite(),
    "second-order cone": prox.SecondOrderCone(),
    "total variation": prox.TotalVariation(0.7),
    "monotone": prox.Monotone(),
}


def test_every_function_is_tested():
    offered = {getattr(prox, name) for name in prox.__all__ if name[0].isupper()} - {prox.Function, prox.Set}
    offered = {kind for kind in offered if kind.convex}
    assert {type(f) for f in FUNCTIONS.values()} == offered


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_agrees_with_cvxpy(name):
    report = sm.check_prox(FUNCTIONS[name])
    assert report.ok, report
    assert report.inputs >= 25


@pytest.mark.parametrize("name", FUNCTIONS)
def test_moreaus_decomposition_splits_the_square_of_the_length(name):
    f = FUNCTIONS[name]
    shape = f.shape or next(filter(f._fits, [(4, 3), (3, 3), (3, 2), (6,)]))
    for v in 3 * np.random.default_rng(0).standard_normal((10, *shape)):
        u, y = f.prox(v, 1.0), f.prox_conjugate(v, 1.0)
        assert u + y == pytest.approx(v, abs=1e-12)
        envelopes = f.value(u) + np.sum(y**2) / 2 + f.conjugate(y) + np.sum(u**2) / 2
        assert envelopes == pytest.approx(np.sum(v**2) / 2, rel=1e-10)


@pytest.mark.parametrize("f", [prox.Logistic(), prox.Poisson(), prox.LogBarrier()], ids=repr)
def test_smooth_proxes_keep_their_digits_at_any_step(f):
    u = np.array([-30, -3, -0.1, 0.2, 4.0]) if not isinstance(f, prox.LogBarrier) else np.array([1e-6, 1, 1e6])
    for step in 10.0 ** np.arange(-12, 25, 3):
        v = u + step * f.gradient(u)
        slack = 1e-14 * np.abs(v) / (1 + step * f.curvature(u)) + 1e-13 * np.abs(u)
        assert (np.abs(f.prox(v, step) - u) <= 10 * slack).all(), step


class Absolute(prox.Function):
    def __init__(self, rule):
        self.rule = rule

    def to_cvxpy(self, z):
        return cp.norm1(z)

    def prox(self, v, step):
        return self.rule(v, step)


def in_place(v, step):
    v -= v.clip(-step, step)
    return v


WRONG = {
    "no step": lambda v, step: prox.soft_threshold(v, 1),
    "hard threshold": lambda v, step: v * (abs(v) > step),
    "one percent long": lambda v, step: prox.soft_threshold(v, 1.01 * step),
    "NaN at zero": lambda v, step: v / abs(v) * np.maximum(abs(v) - step, 0),
    "writes to its input": in_place,
    "wrong shape": lambda v, step: prox.soft_threshold(v, step)[1:],
    "raises": lambda v, step: 1 / 0,
}


@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_prox_is_caught_and_its_input_shown(fault):
    report = sm.check_prox(Absolute(WRONG[fault]))
    assert not report.ok
    assert "NOT OK" in str(report)
    assert report.worst.v.shape == (6,)


def test_a_users_right_prox_passes():
    f = Absolute(prox.soft_threshold)
    assert sm.check_prox(f).ok
    assert f([3, -4]) == 7
    assert (f.conjugate(np.array([0.5, -1])), f.conjugate(np.array([0.5, -1.01]))) == (pytest.approx(0), np.inf)


def test_a_projection_that_moves_inner_points_or_stays_outside_is_caught():
    class Ball(prox.Set):
        def __init__(self, project):
            self.rule = project

        def to_cvxpy(self, z):
            return cp.norm(z) <= 1

        def project(self, v):
            return self.rule(v)

    assert sm.check_prox(Ball(lambda v: v / max(np.linalg.norm(v), 1))).ok
    assert not sm.check_prox(Ball(lambda v: v / (np.linalg.norm(v) or 1))).ok
    assert not sm.check_prox(Ball(lambda v: v.clip(-1, 1))).ok


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        (cp.abs, "scalar"),
        (lambda z: -cp.norm1(z), "not convex"),
        (lambda z: cp.norm1(z) <= 1, "prox.Set"),
        (lambda z: cp.norm1(z + cp.Variable()), "variables of its own"),
    ],
)
def test_a_bad_statement_is_named(statement, words):
    f = Absolute(prox.soft_threshold)
    f.to_cvxpy = statement
    with pytest.raises(sm.InputError, match=words):
        f(cp.Variable(3))


@pytest.mark.parametrize("groups", [prox.Groups([0, 0, 1]), prox.Groups()], ids=repr)
def test_groups_must_cover_their_expression(groups):
    with pytest.raises(sm.InputError, match=r"shape \(5,\)"):
        groups(cp.Variable(5))
