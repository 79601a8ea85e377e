import cvxpy as cp
import numpy as np
import pytest

from l1_problems import TIGHT, gaussian
from sparsemodel.prox import project_l1_ball, soft_threshold


def test_soft_thresholding_keeps_phases_and_survives_zero():
    assert soft_threshold([3 + 4j, 0, 0.5j], 1) == pytest.approx([2.4 + 3.2j, 0, 0])
    assert list(soft_threshold([3, 0, -0.5, -2], [1, 1, 1, 0])) == [2, 0, 0, -2]


def test_a_point_inside_the_ball_stays_where_it_is():
    assert list(project_l1_ball([0.2, -0.1], 1)) == [0.2, -0.1]


def test_a_point_far_outside_lands_inside():
    assert np.abs(project_l1_ball([1e17, 1e17 - 16, 3], 1e-3)).sum() <= 1e-3
    assert list(project_l1_ball([1.0, 2], 0, np.array([0, 1]))) == [1, 0]


@pytest.mark.parametrize("field", [float, complex])
@pytest.mark.parametrize("seed", range(3))
def test_the_projection_is_that_of_cvxpy(field, seed):
    rng = np.random.default_rng(seed)
    v, weights, steps = gaussian(rng, 9, field), np.r_[0, rng.random(8)], 0.1 + rng.random(9)
    x = cp.Variable(9, complex=field is complex)
    distance = cp.sum_squares(cp.multiply(steps**-0.5, x - v))
    cp.Problem(cp.Minimize(distance), [weights @ cp.abs(x) <= 1]).solve(**TIGHT)
    assert project_l1_ball(v, 1, weights, steps) == pytest.approx(x.value, abs=1e-4)
