import numpy as np
import pylops
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sparsemodel as sm
from single_precision import in_single, sampled_dct
from sparsemodel import operators as op
from sparsemodel.operators.deferred import Beside, Repeated
from sparsemodel.operators.subspace import correlation_noise, unexplained

RNG = np.random.default_rng(0)
N = RNG.standard_normal((12, 12))
N32 = N.astype(np.float32)


class Single(sm.Operator):
    def __init__(self):
        super().__init__(N.shape, np.float32)

    def matvec(self, x):
        return N32 @ x.astype(np.float32)

    def rmatvec(self, y):
        return N32.T @ y.astype(np.float32)


SINGLE = {
    "pylops": lambda: sampled_dct("float32"),
    "scipy": lambda: in_single(N),
    "complex": lambda: in_single(N + 1j * N.T),
    "subclass": Single,
    "declared double": lambda: LinearOperator(N.shape, Single().matvec, Single().rmatvec, dtype=float),
    "coefficients rounded one way": lambda: LinearOperator(N.shape, N.dot, N32.T.dot, dtype=np.float32),
    "arithmetic": lambda: (2j * op.dct(12) @ Single().H + N).T,
    "stacks": lambda: op.vstack([op.hstack([Single(), N]), np.hstack([N, N])]),
    "deferred": lambda: 2 * Beside([Repeated(Single(), 3, left=True), op.identity(36)]),
}
DOUBLE = {
    "stored matrix": lambda: N32,
    "wrapped matrix": lambda: aslinearoperator(N32),
    "pylops": lambda: pylops.signalprocessing.DCT(12, dtype="float32"),
    "arithmetic": lambda: op.dct(12) @ aslinearoperator(N32) + N,
    "zero": lambda: aslinearoperator(0 * N),
}


@pytest.mark.parametrize("case", SINGLE)
def test_products_in_single_precision_are_accepted_and_known_as_such(case):
    A = sm.operator(SINGLE[case]())
    assert np.finfo(np.float32).eps <= A.roundoff < 1e-6 and A.H.roundoff == A.roundoff
    assert A.dtype in (np.float64, np.complex128)
    assert 1 <= A.norm() / np.linalg.norm(A.toarray(), 2) <= 1.011


@pytest.mark.parametrize("case", DOUBLE)
def test_exact_products_have_no_roundoff_whatever_type_is_declared(case):
    assert sm.operator(DOUBLE[case]()).roundoff == 0


def test_parts_that_cancel_magnify_the_roundoff():
    A, x = sm.operator(Single() - 0.9 * N), RNG.standard_normal(12)
    error = np.linalg.norm(A @ x - 0.1 * N @ x) / np.linalg.norm(0.1 * N @ x)
    assert Single().roundoff < error <= A.roundoff


def test_a_tight_frame_is_known_as_such():
    assert sm.operator(sampled_dct("float32")).frame_bound == pytest.approx(1)


@pytest.mark.parametrize(
    ("forward", "adjoint", "words"),
    [
        (Single().matvec, Single().matvec, "more than single precision explains"),
        (Single().matvec, lambda y: 1.0001 * Single().rmatvec(y), "more than single precision explains"),
        (lambda x: N @ x.astype(np.float16), lambda y: N.T @ y.astype(np.float16), "linear only to"),
    ],
)
def test_a_wrong_adjoint_or_a_coarser_type_is_refused(forward, adjoint, words):
    with pytest.raises(sm.InputError, match=words):
        sm.operator(LinearOperator(N.shape, forward, adjoint, dtype=np.float32))


@pytest.mark.parametrize(
    "make",
    [
        lambda A: sm.LP(np.ones(12), A_eq=A, b_eq=N[0]),
        lambda A: sm.SparseApproximation(A, N[0], k=2),
        lambda A: sm.prox.Affine(A, N[0]),
        lambda A: sm.analysis.spark(A),
    ],
)
def test_what_needs_exact_entries_refuses_single_precision(make):
    with pytest.raises(sm.InputError, match="works in single precision"):
        make(Single())


@pytest.mark.parametrize(("share", "is_excused"), [(0.0, True), (3e-6, False)])
def test_roundoff_excuses_no_correlation_that_is_ten_times_its_size(share, is_excused):
    Q = np.linalg.qr(np.random.default_rng(1).standard_normal((200, 41)))[0]
    A, y = sm.operator(in_single(Q[:, :40])), Q[:, 40] + share * Q[:, :40].sum(axis=1) / np.sqrt(40)
    left = unexplained(np.abs(A.H @ y), np.zeros(40), correlation_noise(A, y, np.arange(40)))
    assert left.any() != is_excused
