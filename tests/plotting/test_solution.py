import cvxpy as cp
import numpy as np
import pytest
from matplotlib.figure import Figure

import sparsemodel as sm

rng = np.random.default_rng(0)


def drawn(*targets, lam=0.0, **options):
    variables = [cp.Variable(np.shape(target), name=f"${name}$") for name, target in zip("uv", targets, strict=False)]
    cost = sum(cp.sum(cp.huber(v - t, 9)) + lam * cp.sum(cp.abs(v)) for v, t in zip(variables, targets, strict=True))
    ax = Figure().subplots()
    sm.plot(sm.solve(cp.Problem(cp.Minimize(cost + 1e-3 * cp.sum_squares(variables[0])))), ax=ax, **options)
    ax.figure.draw_without_rendering()
    return ax


def test_a_long_series_is_a_line():
    ax = drawn(y := np.sin(np.arange(1, 300) / 20))
    assert not ax.collections and ax.lines[0].get_ydata() == pytest.approx(y, abs=5e-3)


def test_a_matrix_is_an_image_the_right_way_up():
    assert np.asarray(drawn(M := rng.standard_normal((4, 7))).images[0].get_array()) == pytest.approx(M, abs=1e-2)


def test_a_sparse_vector_is_stems():
    ax = drawn(np.bincount([20, 150], [3, -2], 300) + 0.01 * rng.standard_normal(300), lam=0.5)
    assert ax.collections and ax.lines[1].get_xdata().tolist() == [20, 150]


def test_series_of_one_length_share_the_axes_under_their_names():
    ax = drawn(np.arange(1, 100.0) / 50, np.ones(99))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["$u$", "$v$"]


def test_of_several_variables_the_largest_is_drawn_unless_one_is_named():
    targets = np.ones(70), np.ones((10, 10))
    assert drawn(*targets).images and not drawn(*targets, variable="$u$").images
    with pytest.raises(sm.InputError, match="There is no variable 'w'"):
        drawn(*targets, variable="w")
