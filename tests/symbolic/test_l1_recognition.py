"""However a problem is spelt, what is recognised is what was written."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sparsemodel as sm
from l1_problems import TIGHT, sensing
from sparsemodel.reductions.compiled import Compiled

A, PLANTED, NOISE = sensing(m=8, n=12)
EXACT, B, W = A @ np.abs(PLANTED), A @ np.abs(PLANTED) + NOISE, np.linspace(0.5, 2, 12)
C, CB = A + 1j * A[::-1], B + 1j * NOISE

SQUARES = {
    "sum_squares": lambda x: cp.sum_squares(A @ x - B),
    "reversed": lambda x: cp.sum_squares(B - A @ x),
    "norm**2": lambda x: cp.norm(A @ x - B, 2) ** 2,
    "square(norm)": lambda x: cp.square(cp.norm2(A @ x - B)),
    "sum(square)": lambda x: cp.sum(cp.square(A @ x - B)),
    "sum(**2)": lambda x: cp.sum((x @ A.T - B) ** 2),
    "mean": lambda x: cp.mean(cp.power(A @ x - B, 2)),
    "1/(2m)": lambda x: cp.sum_squares(A @ x - B) / 16,
    "scaled inside": lambda x: cp.sum_squares(3 * (A @ x - B)),
    "quad_over_lin": lambda x: cp.quad_over_lin(A @ x - B, 4),
    "quad_form": lambda x: cp.quad_form(A @ x - B, np.eye(8) + 0.5),
    "row weights": lambda x: W[:8] @ cp.square(A @ x - B),
    "two blocks": lambda x: cp.sum_squares(A[:3] @ x - B[:3]) + 2 * cp.sum_squares(A[3:] @ x - B[3:]),
    "sparse": lambda x: cp.sum_squares(sp.csr_array(A) @ x - B),
    "operator": lambda x: cp.sum_squares(sm.operator(aslinearoperator(A)) @ x - B),
    "ridge": lambda x: cp.sum_squares(A @ x - B) + 0.3 * cp.sum_squares(x),
}
NORMS = {
    "norm1": lambda x: 0.7 * cp.norm1(x),
    "norm": lambda x: cp.norm(x, 1) * 0.7,
    "pnorm": lambda x: cp.pnorm(x, 1) / 3,
    "sum(abs)": lambda x: cp.sum(cp.abs(x)),
    "w @ abs": lambda x: W @ cp.abs(x),
    "multiply": lambda x: cp.norm1(cp.multiply(W, x)),
    "multiply(abs)": lambda x: cp.sum(cp.multiply(W, cp.abs(x))),
    "diagonal": lambda x: cp.norm1(np.diag(W) @ x),
    "slice": lambda x: cp.norm1(x[1:]),
    "picked": lambda x: cp.norm1(x[[0, 2, 3, 5, 6, 7, 9, 10, 11]]),
    "pieces": lambda x: cp.norm1(-2 * x[:5]) + sum(cp.abs(x[j]) for j in range(5, 12)),
    "zero": lambda x: 0 * cp.norm1(x) + cp.norm1(x),
}


def others():
    x, t, X = cp.Variable(12), cp.Variable(), cp.Variable((12, 1))
    P, z, e, M = cp.Variable(12, nonneg=True), cp.Variable(12, complex=True), cp.Variable(8), cp.Variable((12, 2))
    fit, size, r = cp.sum_squares(A @ x - B), cp.norm1(x), A @ x - B
    low, high = cp.Minimize, cp.Maximize
    return {
        "constants": (sm.Lasso, low(3 + 2 * (size + fit / 2 - 1)), []),
        "maximise": (sm.Lasso, high(5 - fit - size), []),
        "intercept": (sm.Lasso, low(cp.sum_squares(A @ x + t - B) + size), []),
        "outliers": (sm.Lasso, low(cp.sum_squares(A @ x + e - B) + size + 0.2 * cp.norm1(e)), []),
        "column": (sm.Lasso, low(cp.sum_squares(A @ X - B[:, None]) + cp.norm1(X)), []),
        "matrix": (sm.Lasso, low(cp.norm(A @ M - np.c_[B, NOISE], "fro") ** 2 + cp.norm1(M)), []),
        "nonneg": (sm.Lasso, low(cp.sum_squares(A @ P - B) + cp.sum(P)), []),
        "x >= 0": (sm.Lasso, low(fit + size), [x >= 0]),
        "some >= 0": (sm.Lasso, low(3 * fit + size), [0 <= 2 * x[:7]]),  # noqa: SIM300
        "complex": (sm.Lasso, low(cp.sum_squares(C @ z - CB) + cp.norm1(z)), []),
        "complex data": (sm.Lasso, low(cp.sum_squares(C @ x - CB) + size), []),
        "least squares": (sm.LeastSquares, low(fit + cp.sum_squares(x)), []),
        "pursuit": (sm.BasisPursuit, low(size), [A @ x == B]),
        "pursuit, turned": (sm.BasisPursuit, high(1 - 3 * W @ cp.abs(x)), [2 * B - 2 * (A @ x) == 0]),
        "pursuit, in blocks": (sm.BasisPursuit, low(size), [A[:5] @ x == B[:5], -(A[5:] @ x) == -B[5:]]),
        "pursuit, signed": (sm.BasisPursuit, low(cp.sum(x)), [A @ x == np.abs(A @ W) * np.sign(A @ W), x >= 0]),
        "pursuit, complex": (sm.BasisPursuit, low(cp.norm1(z)), [1j * (C @ z) == CB]),
        "pursuit, complex data": (sm.BasisPursuit, low(size), [C[:3] @ x == CB[:3]]),
        "denoising": (sm.BPDN, low(2 * size), [cp.norm(r) <= 0.5]),
        "denoising, turned": (sm.BPDN, low(size), [1.5 >= 3 * cp.norm(-r, 2)]),  # noqa: SIM300
        "denoising, squared": (sm.BPDN, low(size), [cp.sum_squares(r) / 2 - 0.2 <= 0]),
        "denoising, signed": (sm.BPDN, low(size), [cp.norm(r) ** 2 <= 0.3, x >= 0]),
        "denoising, complex": (sm.BPDN, low(cp.norm1(z)), [cp.norm(C @ z - CB) <= 0.5]),
        "ball": (sm.LassoBall, low(fit), [size <= 1]),
        "ball, plain norm": (sm.LassoBall, low(2 * cp.norm(r) + 1), [3 >= 2 * W @ cp.abs(x)]),  # noqa: SIM300
        "ball, signed": (sm.LassoBall, low(3 * fit), [cp.sum(cp.abs(x)) <= 1, x >= 0]),
        "dantzig": (sm.Dantzig, low(size), [cp.norm_inf(A.T @ r) <= 1]),
        "dantzig, scaled": (sm.Dantzig, low(2 * size), [cp.norm((A.T / 8) @ (B - A @ x), "inf") <= 0.1]),
        "dantzig, by entry": (sm.Dantzig, low(size), [cp.abs(A.T @ r) <= 1]),
        "dantzig, complex": (sm.Dantzig, low(cp.norm1(z)), [cp.max(cp.abs(C.conj().T @ (C @ z - CB))) <= 1]),
    }


def assert_read_rightly(problem, form, ties=False):
    """With `ties`, |x| and x >= 0 share a multiplier at zero, and we give the constraint all of it."""
    assert type(sm.recognize(problem)) is form
    compiled = Compiled(problem)
    reading, rng = compiled.first, np.random.default_rng(0)
    for _ in range(3):
        point = reading.form.zeros() + rng.random(reading.form.zeros().size)
        for variable, value in compiled.conic.layout.split(point).items():
            variable.value = value
        assert compiled.sense * reading.value(reading.form.objective(point)) == pytest.approx(
            problem.objective.value, rel=1e-12
        )

    expected = problem.solve(**TIGHT)
    duals = [constraint.dual_value for constraint in problem.constraints]
    result = sm.solve(problem, tol=1e-8)
    assert result.status == problem.status == "optimal"
    assert result.objective == problem.value == pytest.approx(expected, rel=1e-7)
    for constraint, dual in zip(problem.constraints, duals, strict=True):
        assert np.max(constraint.violation()) < 1e-7
        assert np.shape(constraint.dual_value) == constraint.shape
        if ties and constraint is problem.constraints[-1]:
            assert (constraint.dual_value >= dual - 1e-4).all() and constraint.dual_value @ constraint.expr.value == 0
        else:
            assert np.ravel(constraint.dual_value) == pytest.approx(np.ravel(dual), abs=1e-4)
    assert sm.certify(problem, result.x, result.dual).passed


@pytest.mark.parametrize(
    ("fit", "size"), [*((fit, "norm1") for fit in SQUARES), *(("sum_squares", size) for size in NORMS)]
)
def test_every_spelling_of_the_lasso_is_read(fit, size):
    x = cp.Variable(12)
    assert_read_rightly(cp.Problem(cp.Minimize(NORMS[size](x) + SQUARES[fit](x))), sm.Lasso)


@pytest.mark.parametrize("case", others())
def test_values_and_duals_are_those_of_cvxpy(case):
    form, objective, constraints = others()[case]
    assert_read_rightly(
        cp.Problem(objective, constraints), form, ">=" in case or case in ("denoising, signed", "ball, signed")
    )


def near_misses():
    x, M = cp.Variable(12), cp.Variable((12, 2))
    fit, size, r = cp.sum_squares(A @ x - B), cp.norm1(x), A @ x - B
    return {
        "norm not squared": (cp.norm(r) + size, []),
        "shifted norm": (fit + cp.norm1(x - 1), []),
        "cubes": (cp.sum(cp.abs(r) ** 3) + size, []),
        "squared l1": (fit + size**2, []),
        "induced matrix norm": (cp.sum_squares(A @ M - np.c_[B, NOISE]) + cp.norm(M, 1), []),
        "spectral norm": (cp.norm(A @ M - np.c_[B, NOISE], 2) ** 2 + cp.norm1(M), []),
        "bound": (fit + size, [x >= 0.1]),
        "upper sign": (fit + size, [x <= 0]),
        "bounded variable": (cp.sum_squares(A @ (y := cp.Variable(12, bounds=[-0.1, 0.1])) - B) + cp.norm1(y), []),
        "one-sided fit": (size, [A @ x >= B]),
        "two limits": (size, [cp.norm(r) <= 0.5, cp.norm_inf(x) <= 0.5]),
        "max-norm fit": (size, [cp.norm_inf(r) <= 0.1]),
        "almost the adjoint": (size, [cp.norm_inf((A.T + 1e-9) @ r) <= 1]),
        "tilted pursuit": (size + 0.5 * x[0], [A @ x == B]),
    }


@pytest.mark.parametrize("case", near_misses())
def test_a_near_miss_is_no_match_and_is_still_solved(case):
    cost, constraints = near_misses()[case]
    problem = cp.Problem(cp.Minimize(cost), constraints)
    assert not isinstance(sm.recognize(problem), sm.Lasso | sm.BasisPursuit | sm.BPDN | sm.LassoBall | sm.Dantzig)
    expected = problem.solve(solver="CLARABEL")
    assert sm.solve(problem).objective == pytest.approx(expected, rel=1e-5)
