import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import sparsemodel as sm

A, B = np.eye(2), np.array([3.0, 1])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sm.Lasso([[1, np.nan], [0, 1]], B, 1), r"A contains NaN at index \(0, 1\)"),
        (lambda: sm.Lasso(sp.csr_array([[1, 0], [np.inf, 1]]), B, 1), r"A contains infinity at index \(1, 0\)"),
        (lambda: sm.Lasso(A, [1, np.inf], 1), "b contains infinity at index 1"),
        (lambda: sm.Lasso(A, [1, 2, 3], 1), "b has 3 entries, but needs 2"),
        (lambda: sm.Lasso(A, A, 1), "b must be a vector"),
        (lambda: sm.Lasso(B, B, 1), "A must be a matrix"),
        (lambda: sm.Lasso(np.zeros((0, 2)), [], 1), "A is empty"),
        (lambda: sm.Lasso([["a"]], [1], 1), "A must be an array of numbers"),
        (lambda: sm.Lasso(1e200 * A, B, 1), "Change its units"),
        (lambda: sm.Lasso(A, B, -1), "lam is negative"),
        (lambda: sm.Lasso(A, B, np.nan), "lam is NaN"),
        (lambda: sm.Lasso(A, B, [1, 2]), "lam must be one real number"),
        (lambda: sm.Lasso(A, B, 1, weights=[1, -1]), r"weights\[1\] is negative"),
        (lambda: sm.Lasso(A, B, 1, weights=[1]), "weights has 1 entries"),
        (lambda: sm.Lasso(A, B, 1, weights="norms"), "'column-norms'"),
        (lambda: sm.Lasso(A, B, 1, l2=-1), "l2 is negative"),
        (lambda: sm.Lasso(1j * A, B, 1, nonneg=True), "nonneg needs real data"),
        (lambda: sm.BPDN(A, B, -1), "sigma is negative"),
        (lambda: sm.LassoBall(A, B, np.inf), "tau is infinite"),
        (lambda: sm.Dantzig(A, B, None), "lam must be"),
        (lambda: sm.certify(sm.Lasso(A, B, 1), [1, 2, 3]), r"x has shape \(3,\)"),
        (lambda: sm.solve((A, B)), "must be a cvxpy.Problem or a form"),
    ],
)
def test_bad_input_gets_an_error_that_names_it(make, words):
    with pytest.raises(ValueError, match=words) as caught:
        make()
    assert isinstance(caught.value, sm.SparseModelError)


@pytest.mark.parametrize(
    "kind", [pd.DataFrame, sp.coo_matrix, sp.lil_array, sp.dia_array, np.ndarray.tolist, np.asfortranarray, np.int8]
)
def test_any_kind_of_matrix_is_taken(kind):
    p = sm.Lasso(kind(np.array([[1.0, 0, 0], [0, 0, 2]])), pd.Series([3, 4]), 1)
    for name in ("lars", "working-set", "fista"):
        assert sm.solve(p, name).objective == pytest.approx(4.375)


def test_a_form_is_immutable_and_shares_the_matrix():
    M = np.eye(2)
    p = sm.Lasso(M, B, 1)
    with pytest.raises(AttributeError):
        p.lam = 2
    with pytest.raises(ValueError, match="read-only"):
        p.A.matrix[0, 0] = 2
    assert np.shares_memory(M, p.A.matrix) and M.flags.writeable


@pytest.mark.parametrize("form", ["Lasso", "BasisPursuit", "BPDN", "LassoBall", "Dantzig"])
def test_the_cvxpy_statement_is_the_same_problem(form):
    from l1_problems import TIGHT, by_cvxpy, problem

    p = problem(form, weights=np.linspace(1, 2, 24))
    value, x = by_cvxpy(p)
    statement = p.to_cvxpy()
    assert statement.problem.solve(**TIGHT) == pytest.approx(value, rel=1e-7)
    assert statement.x.value == pytest.approx(x, abs=1e-5)
    assert type(sm.recognize(statement.problem)) is type(p)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sm.Lasso(np.eye(2), [1, 2], "1"), "one real number"),
        (lambda: sm.Lasso(np.eye(2), [1, 2], 10**400), "too large"),
        (lambda: sm.Lasso(np.eye(2), [1, 2], 1e308, weights=[1, 10]), "overflows"),
        (lambda: sm.Lasso(np.eye(2), [1, 2], 1, l2=[[1], [1, 2]]), "l2 must be"),
        (lambda: sm.Lasso(np.eye(2), [1, 2], cp.Parameter(value=1)), "its .value"),
        (lambda: sm.solve(p := sm.Lasso(np.eye(2), [1, 2], 1), x0=sm.solve(p)), "its .x"),
        (lambda: sm.path(sm.Lasso(np.eye(2), [1, 2], 1), [[1], [1, 2]]), "lams must be"),
        (lambda: sm.path(sm.Lasso(np.eye(2), [1, 2], 1), solver=["lars"]), "by its name"),
        (lambda: sm.register("mine", solves=sm.Lasso, refuses="no"), "must be a function"),
    ],
)
def test_a_value_of_the_wrong_kind_is_named(call, words):
    with pytest.raises(sm.InputError, match=words):
        call()


def test_complex_numbers_among_objects_keep_their_imaginary_parts():
    b = np.array([np.complex128(3 + 4j), 0], dtype=object)
    assert sm.solve(sm.Lasso(np.eye(2), b, 1)).x == pytest.approx([2.4 + 3.2j, 0])
