import pickle

import cvxpy as cp
import numpy as np
import pylops
import pytest
import pywt
import scipy.fft
import scipy.linalg
import scipy.signal
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sparsemodel as sm
from l1_problems import gaussian
from sparsemodel import operators as op

RNG = np.random.default_rng(0)
M, N = gaussian(RNG, (5, 8), complex), RNG.standard_normal((8, 8))
KERNEL, ROWS, NODES = RNG.standard_normal((3, 2)), [1, 4, 6], np.linspace(0, 3, 7)


def free(matrix):
    return sm.operator(aslinearoperator(matrix))


def coefficients(x, name, level):
    return pywt.coeffs_to_array(pywt.wavedecn(x, name, "periodization", level))[0]


class Careless(sm.Operator):
    """Takes only real vectors, spoils them, and returns the same array every time."""

    def __init__(self):
        super().__init__(N.shape)
        self.buffer = np.zeros(8)

    def matvec(self, x):
        self.buffer[:] = N @ x.real
        x[:] = 0
        return self.buffer

    def rmatvec(self, y):
        self.buffer[:] = N.T @ y.real
        return self.buffer


# Each operator, with what it should do in another library's words.
CASES = {
    "fourier": (op.fourier(8, ROWS), lambda x: np.fft.fft(x, norm="ortho")[ROWS]),
    "fourier 2d": (
        op.fourier((4, 6), np.eye(4, 6) > 0),
        lambda x: np.fft.fft2(x.reshape(4, 6), norm="ortho").diagonal(),
    ),
    "repeated rows": (op.dct(8, [2, 2, -1]), lambda x: scipy.fft.dct(x, norm="ortho")[[2, 2, 7]]),
    "hadamard": (op.hadamard(128, ROWS), lambda x: scipy.linalg.hadamard(128)[ROWS] @ x / np.sqrt(128)),
    "wavelet": (op.wavelet(32, "db2", 2), lambda x: coefficients(x, "db2", 2)),
    "wavelet 2d": (op.wavelet((8, 12), "haar"), lambda x: coefficients(x.reshape(8, 12), "haar", 2)),
    **{
        mode: (
            op.convolution(KERNEL, (5, 6), mode),
            lambda x, mode=mode: scipy.signal.convolve(x.reshape(5, 6), KERNEL, mode),
        )
        for mode in ("full", "same", "valid")
    },
    "periodic": (op.convolution([1, 2j, 3], 6, "periodic"), lambda x: np.roll(x, -1) + 2j * x + 3 * np.roll(x, 1)),
    "difference": (op.difference((5, 3), 2, axis=0), lambda x: np.diff(x.reshape(5, 3), 2, axis=0)),
    "mask": (op.mask(8, ROWS), lambda x: x[ROWS]),
    "mask of zeros and ones": (op.mask(4, [1, 0, 1, 1]), lambda x: x[[0, 2, 3]]),
    "slice of rows": (op.dct(8, slice(1, None, 3)), lambda x: scipy.fft.dct(x, norm="ortho")[1::3]),
    "with lists": (free(N) * np.array(2) - N.tolist(), lambda x: N @ x),
    "careless subclass": (Careless(), lambda x: N @ x),
    "careless factor": (Careless().H @ op.fourier(8), lambda x: N.T @ np.fft.fft(x, norm="ortho")),
    "chebyshev": (op.chebyshev(NODES, 4, (0, 3)), lambda x: np.polynomial.Chebyshev(x, (0, 3))(NODES)),
    "arithmetic": (2j * free(M) @ (free(N) - op.identity(8) / 2), lambda x: 2j * M @ (N @ x - x / 2)),
    "with arrays": (M + free(M) @ free(N) @ scipy.sparse.diags_array(N[0]), lambda x: M @ (N @ (N[0] * x)) + M @ x),
    "transpose": (free(M).T, lambda x: M.T @ x),
    "side by side": (op.hstack([free(M), M]), lambda x: np.hstack([M, M]) @ x),
    "on top": (op.vstack([free(M), N]), lambda x: np.vstack([M, N]) @ x),
    "pylops": (sm.operator(pylops.Restriction(8, ROWS) @ pylops.MatrixMult(N)), lambda x: (N @ x)[ROWS]),
}


@pytest.mark.parametrize("case", CASES)
def test_products_adjoints_columns_and_norms_are_those_of_the_matrix(case):
    A, action = CASES[case]
    matrix = np.column_stack([np.ravel(action(e)) for e in np.eye(A.shape[1])])
    for field in (float, complex):
        x, y = gaussian(RNG, A.shape[1], field), gaussian(RNG, A.shape[0], field)
        assert A @ x == pytest.approx(matrix @ x)
        assert A.H @ y == pytest.approx(matrix.conj().T @ y)
    assert A.toarray() == pytest.approx(matrix) and A.columns([2, 0]) == pytest.approx(matrix[:, [2, 0]])
    assert A.column_norms() == pytest.approx(np.linalg.norm(matrix, axis=0))
    assert 1 - 1e-14 <= A.norm() / np.linalg.norm(matrix, 2) <= 1.01


@pytest.mark.parametrize("values", [np.linspace(0, 1, 3000), np.r_[np.ones(2999), 1.001], np.r_[np.zeros(2999), 1e-9]])
def test_the_norm_is_never_underestimated(values):
    A = sm.operator(LinearOperator((3000, 3000), lambda x: values * x, lambda y: values * y, dtype=float))
    assert values.max() <= A.norm() <= 1.01 * values.max()


def test_tight_frames_are_known_as_such():
    assert op.fourier(8, ROWS).frame_bound == pytest.approx(1)
    assert op.hstack([op.identity(8), 2 * op.dct(8)]).frame_bound == pytest.approx(5)
    assert (op.mask(32, ROWS) @ op.wavelet(32, "sym4").H).frame_bound == pytest.approx(1)
    assert free(3 * scipy.linalg.hadamard(8)[ROWS]).frame_bound == pytest.approx(72)
    assert op.dct(8, [2, 2]).frame_bound is None and op.dct(8, ROWS).H.frame_bound is None


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: LinearOperator((5, 8), M.dot, M.T.dot, dtype=complex), "fails the adjoint test"),
        (lambda: LinearOperator((8, 8), N.dot, lambda y: 1.000001 * N.T @ y), "fails the adjoint test"),
        (lambda: LinearOperator((8, 8), N.dot), "no usable adjoint"),
        (lambda: LinearOperator((5, 8), M.dot, M.conj().T.dot, dtype=float), "declared real"),
        (lambda: LinearOperator((5, 8), N.dot, N.dot, dtype=float), "fails on a random vector"),
        (lambda: pylops.signalprocessing.FFT(8, real=True, dtype="float64"), "over the reals only"),
        (lambda: N.dot, "code without a shape"),
        (lambda: type("Bare", (Careless,), {"__init__": lambda self: None})(), "super"),
        (lambda: free(N) * N[0], "use @"),
        (lambda: op.hadamard(12), "power of 2"),
        (lambda: op.wavelet(15), "multiples of 2"),
        (lambda: op.wavelet(16, "bior2.2"), "not orthonormal"),
        (lambda: op.wavelet(16, "harr"), "Did you mean 'haar'"),
        (lambda: op.fourier(8, [8]), "index 8"),
        (lambda: op.mask(8, [0.5]), "whole-number indices"),
        (lambda: op.dct(0), "1 or more"),
        (lambda: op.convolution(KERNEL, 8), "Match their axes"),
        (lambda: op.difference(2, 2), "more than 2 samples"),
        (lambda: op.chebyshev(NODES, 3), "must lie in the domain"),
        (lambda: op.hstack([M, N]), "equally many rows"),
        (lambda: free(N) @ free(M), "needs 8 rows"),
    ],
)
def test_a_bad_operator_is_refused_with_its_cause(make, words):
    with pytest.raises(sm.InputError, match=words):
        sm.operator(make())


def test_a_real_subclass_keeps_the_imaginary_part_of_the_data():
    b = gaussian(RNG, 8, complex)
    x = cp.Variable(8, complex=True)
    expected = cp.Problem(cp.Minimize(cp.sum_squares(N @ x - b) / 2 + cp.norm1(x))).solve(solver="CLARABEL")
    assert sm.solve(sm.Lasso(Careless(), b, 1), "fista").objective == pytest.approx(expected, rel=1e-5)


def test_the_adjoint_is_tested_once():
    calls = []
    A = sm.operator(LinearOperator((8, 8), lambda x: calls.append(1) or N @ x, N.T.dot, dtype=float))
    sm.Lasso(A, N[0], 1), sm.BPDN(A, N[0], 1)
    assert len(calls) == 1


def test_cvxpy_itself_can_solve_with_an_operator():
    x = cp.Variable(8)
    cp.Problem(cp.Minimize(cp.sum_squares(free(N) @ x - N @ np.arange(8)))).solve(solver="CLARABEL")
    assert x.value == pytest.approx(np.arange(8), abs=1e-5)


def test_a_quarter_of_a_million_unknowns_are_certified_from_cvxpy_without_a_matrix(monkeypatch):
    rng, n = np.random.default_rng(0), 2**18
    A, planted = op.dct(n, rng.choice(n, n // 4, replace=False)), np.zeros(n)
    planted[rng.choice(n, n // 50, replace=False)] = rng.standard_normal(n // 50)
    noise = 1e-3 * rng.standard_normal(n // 4)
    b, x, sigma = A @ planted + noise, cp.Variable(n), np.linalg.norm(noise)
    monkeypatch.setattr(sm.Operator, "max_entries", 0)
    assert sm.solve(cp.Problem(cp.Minimize(cp.norm1(x)), [cp.norm(A @ x - b) <= sigma])).status == "optimal"
    r = b - A @ x.value
    lower = (b @ r - sigma * np.linalg.norm(r)) / np.abs(A.H @ r).max()
    assert np.linalg.norm(r) <= sigma * (1 + 1e-6) and np.abs(x.value).sum() <= lower * (1 + 1e-4)
    assert np.linalg.norm(x.value - planted) < 0.02 * np.linalg.norm(planted)


@pytest.mark.parametrize("A", [op.fourier(8, [1, 5]), op.dct((4, 2)), op.hadamard(8), op.wavelet(8, "haar")], ids=repr)
def test_a_transform_survives_pickling(A):
    assert (pickle.loads(pickle.dumps(A)).toarray() == A.toarray()).all()
