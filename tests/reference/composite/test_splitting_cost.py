import cvxpy as cp
import numpy as np
import pytest

from sparsemodel.reductions.compiled import Compiled
from sparsemodel_reference.composite import splitting_cost

SIDE = 100
y = np.random.default_rng(0).standard_normal(SIDE**2)


def estimates(cost, constraints=()):
    p = Compiled(cp.Problem(cp.Minimize(cost), list(constraints))).terms.form
    return np.array([splitting_cost.admm(p), splitting_cost.pdhg(p)])


LONG_WAYS = {
    "second differences": lambda x: (cp.norm1(cp.diff(x, 2)), []),
    "running sums": lambda x: (0, [cp.cumsum(x) <= 1]),
    "a chain of equations": lambda x: (cp.norm1(x[1::2]), [x[2::2] == x[:-2:2] + x[1:-1:2]]),
}


@pytest.mark.parametrize("name", LONG_WAYS)
def test_a_long_series_is_expected_to_take_far_longer_than_an_image_of_its_size(name):
    x = cp.Variable(y.size)
    loss, (penalty, constraints) = cp.sum(cp.huber(x - y)), LONG_WAYS[name](x)
    image = estimates(loss + cp.tv(cp.reshape(x, (SIDE, SIDE), order="F")))
    assert image.max() < 1
    assert (estimates(loss + penalty, constraints) > 20 * image).all()


def test_a_piecewise_linear_loss_is_expected_to_take_longer_than_a_length():
    A, x = y.reshape(500, 20), cp.Variable(20)
    absolute, length = (estimates(loss(A @ x - 1) + cp.norm(x)) for loss in (cp.norm1, cp.norm))
    assert (absolute > 3 * length).all()
