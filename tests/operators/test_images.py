import cvxpy as cp
import numpy as np
import pylops
import pytest
import pywt
import scipy.fft
import scipy.signal
from scipy.sparse.linalg import aslinearoperator

import sparsemodel as sm
from sparsemodel import operators as op

RNG = np.random.default_rng(0)
FLAT, DEEP = (4, 6), (2, 3, 4)
KERNEL, GAINS, KEEP = RNG.standard_normal((3, 2)), 1 + RNG.random(FLAT), RNG.random(FLAT) < 0.7
M = RNG.standard_normal((30, 24))


def dct(X):
    return scipy.fft.dctn(X, norm="ortho")


def idct(X):
    return scipy.fft.idctn(X, norm="ortho")


def blurred(X, mode="same"):
    return scipy.signal.convolve(X, KERNEL, mode)


def both_differences(X):
    return np.concatenate([np.diff(X, axis=0).ravel(), np.diff(X, axis=1).ravel()])


# Each operator, the shape that it takes, and what it should give in another library's words.
CASES = {
    "dct": (op.dct(FLAT), FLAT, dct),
    "dct 3d": (op.dct(DEEP), DEEP, dct),
    "some rows": (op.dct(FLAT, KEEP), FLAT, lambda X: dct(X)[KEEP]),
    "fourier": (op.fourier(FLAT), FLAT, lambda X: np.fft.fft2(X, norm="ortho")),
    "transpose": (op.fourier(FLAT).T, FLAT, lambda X: np.fft.fft2(X, norm="ortho")),
    "wavelet": (op.wavelet(FLAT, "haar"), FLAT, lambda X: pywt.coeffs_to_array(pywt.wavedecn(X, "haar", level=1))[0]),
    "convolution": (op.convolution(KERNEL, FLAT, "full"), FLAT, lambda X: blurred(X, "full")),
    "mask": (op.mask(FLAT, KEEP), FLAT, lambda X: X[KEEP]),
    "difference 3d": (op.difference(DEEP, axis=1), DEEP, lambda X: np.diff(X, axis=1)),
    "product": (op.difference(FLAT) @ op.dct(FLAT).H, FLAT, lambda X: np.diff(idct(X))),
    "adjoint": (
        op.convolution(KERNEL, (6, 7), "valid").H,
        FLAT,
        lambda X: scipy.signal.correlate(X, KERNEL, "full"),
    ),
    "sum": (op.diagonal(GAINS) - 2 * op.dct(FLAT) + np.eye(24), FLAT, lambda X: GAINS * X - 2 * dct(X) + X),
    "matrices on top": (op.vstack([op.difference(FLAT, axis=0), op.difference(FLAT)]), FLAT, both_differences),
    "on top": (op.vstack([op.dct(FLAT), op.identity(FLAT)]), FLAT, lambda X: np.append(dct(X), X)),
    "side by side": (op.hstack([op.identity(FLAT), op.dct(FLAT)]), (2, *FLAT), lambda X: X[0] + dct(X[1])),
    "pylops": (sm.operator(pylops.Restriction(FLAT, [0, 2, 5], axis=1)), FLAT, lambda X: X[:, [0, 2, 5]]),
    "no shape of its own": (sm.operator(aslinearoperator(M)), FLAT, lambda X: M @ X.ravel()),
}


@pytest.mark.parametrize("case", CASES)
def test_arrays_and_variables_in_the_shape_of_an_image_give_the_right_entries_in_the_right_shape(case):
    A, shape, action = CASES[case]
    X = cp.Variable(shape)
    X.value = image = np.random.default_rng(1).standard_normal(shape)
    for product in (A @ image, A @ np.asfortranarray(image), A @ image.tolist(), (A @ X).value):
        assert product.shape == action(image).shape
        assert product == pytest.approx(action(image))


@pytest.mark.parametrize("case", CASES)
def test_a_lasso_on_an_image_is_recognised_and_agrees_with_cvxpy_on_the_matrix(case):
    A, shape, action = CASES[case]
    Y = action(np.random.default_rng(1).standard_normal(shape))
    matrix = np.column_stack([action(e.reshape(shape)).ravel() for e in np.eye(A.shape[1])])
    x, X = cp.Variable(A.shape[1]), cp.Variable(shape)
    plain = cp.Problem(cp.Minimize(cp.sum_squares(matrix @ x - Y.ravel()) + 0.3 * cp.norm1(x)))
    expected = plain.solve(solver="CLARABEL")
    result = sm.solve(cp.Problem(cp.Minimize(cp.sum_squares(A @ X - Y) + 0.3 * cp.sum(cp.abs(X)))))
    assert result.status == "optimal" and isinstance(result.form, sm.Lasso)
    x.value = X.value.ravel()
    assert plain.objective.value == pytest.approx(expected, rel=2e-6)


def test_deblurring_builds_no_matrix_and_cvxpy_itself_agrees(monkeypatch):
    shape = (18, 22)
    Y, X = blurred(np.random.default_rng(1).random(shape)), cp.Variable(shape)
    variation = cp.norm1(op.difference(shape, axis=0) @ X) + 2 * cp.norm1(op.difference(shape) @ X)
    misfit = cp.sum_squares(op.convolution(KERNEL, shape) @ X - Y)
    problem = cp.Problem(cp.Minimize(misfit + 0.1 * variation), [X >= 0.1])
    expected = problem.solve(solver="CLARABEL")
    monkeypatch.setattr(sm.Operator, "max_entries", (18 * 22) ** 2 - 1)
    result = sm.solve(problem)
    assert result.status == "optimal" and isinstance(result.form, sm.Composite)
    variation = np.abs(np.diff(X.value, axis=0)).sum() + 2 * np.abs(np.diff(X.value)).sum()
    assert np.sum((blurred(X.value) - Y) ** 2) + 0.1 * variation == pytest.approx(expected, rel=2e-6)


def test_a_matrix_with_a_row_for_each_column_is_still_taken_column_by_column():
    B, X = np.random.default_rng(1).standard_normal((30, 3)), cp.Variable((24, 3))
    expected = cp.Problem(cp.Minimize(cp.sum_squares(M @ X - B) + cp.norm1(X))).solve(solver="CLARABEL")
    result = sm.solve(cp.Problem(cp.Minimize(cp.sum_squares(sm.operator(aslinearoperator(M)) @ X - B) + cp.norm1(X))))
    assert isinstance(result.form, sm.Lasso) and result.objective == pytest.approx(expected, rel=2e-6)
    assert (op.dct(FLAT) @ X).shape == (24, 3) and (op.dct(FLAT) @ np.ones((24, 1))).shape == (24, 1)


@pytest.mark.parametrize("case", ["dct", "mask", "product", "adjoint", "sum", "matrices on top", "on top", "pylops"])
@pytest.mark.parametrize("make", [np.ones, cp.Variable])
def test_the_transposed_image_is_refused(case, make):
    with pytest.raises(sm.InputError, match=r"shape \(6, 4\). It needs 24 rows, or an image of shape \(4, 6\)"):
        CASES[case][0] @ make((6, 4))


def test_an_image_on_the_left_is_refused():
    with pytest.raises(sm.InputError, match="needs 16 columns"):
        np.ones((4, 4)) @ op.dct((4, 4))
