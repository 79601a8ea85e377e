import functools

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import sparsemodel as sm
from single_precision import in_single, sampled_dct

RNG = np.random.default_rng(0)
TALL, WIDE = RNG.standard_normal((64, 20)) * np.logspace(-0.5, 0.5, 20), RNG.standard_normal((30, 64))

# Each operator, with the exact matrix that it stands for.
OPERATORS = {
    "pylops": (sampled_dct("float32"), sampled_dct("float64").todense()),
    "wide": (in_single(WIDE), WIDE),
    "tall": (in_single(TALL), TALL),
}


def data(M):
    rng, (m, n) = np.random.default_rng(1), M.shape
    planted = np.zeros(n)
    planted[rng.choice(n, 4, replace=False)] = [1, -2, 1.5, 1]
    noise = 0.2 * np.linalg.norm(M @ planted) / m**0.5 * rng.standard_normal(m)
    return M @ planted, M @ planted + noise, np.linalg.norm(noise), 0.05 * np.abs(M.T @ M @ planted).max()


def stated(name, A, M):
    """The problem for the operator A: by name, and in CVXPY."""
    (exact, b, sigma, lam), n = data(M), M.shape[1]
    x, D = cp.Variable(n), np.diff(np.eye(n), axis=0)
    Ax = (A if A is M else sm.operator(A)) @ x
    fit, l1 = cp.sum_squares(Ax - b) / 2, cp.norm1(x)
    robust = [sm.Term(sm.prox.L1(), A, b), sm.Term(sm.prox.L1(), n, weight=lam)]
    band, normal = 2.5 * sigma / b.size**0.5, exact / np.abs(exact).max()
    sets = [sm.Term(sm.prox.Box(-band, band), A, b), sm.Term(sm.prox.HalfSpace(-normal, 0), A, exact)]
    within = [cp.abs(Ax - b) <= band, normal @ (Ax - exact) >= 0]
    form, objective, constraints = {
        "lasso": (sm.Lasso(A, b, lam), fit + lam * l1, []),
        "pursuit": (sm.BasisPursuit(A, exact), l1, [Ax == exact]),
        "bpdn": (sm.BPDN(A, b, sigma), l1, [cp.norm(Ax - b) <= sigma]),
        "ball": (sm.LassoBall(A, b, 4.0), fit, [l1 <= 4]),
        "ridge": (sm.LeastSquares(A, b, 0.5), fit + cp.sum_squares(x) / 4, []),
        "fused": (sm.GeneralizedLasso(A, b, D, lam), fit + lam * cp.norm1(D @ x), []),
        "robust": (sm.Composite(robust), cp.norm1(Ax - b) + lam * l1, []),
        "sets": (sm.Composite([sm.Term(sm.prox.L1(), n), *sets]), l1, within),
    }[name]
    return form, cp.Problem(cp.Minimize(objective), constraints)


@functools.cache
def truth(name, kind):
    M = OPERATORS[kind][1]
    problem = stated(name, M, M)[1]
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return problem.value, problem.variables()[0].value


def exact_objective(name, M, x):
    problem = stated(name, M, M)[1]
    problem.variables()[0].value = x
    return problem.objective.value


EVERY_FORM = pytest.mark.parametrize("name", ["lasso", "pursuit", "bpdn", "ball", "ridge", "fused", "robust", "sets"])


@EVERY_FORM
@pytest.mark.parametrize("kind", OPERATORS)
@pytest.mark.parametrize("in_cvxpy", [False, True])
def test_a_tol_that_is_too_fine_is_raised_and_the_proof_holds_for_the_exact_problem(name, kind, in_cvxpy):
    (A, M), optimum = OPERATORS[kind], truth(name, kind)[0]
    problem = stated(name, A, M)[in_cvxpy]
    result = sm.solve(problem)
    c, x = result.certificate, problem.variables()[0].value if in_cvxpy else result.x
    assert result.status == "optimal" and 1e-6 < c.tol <= 2e-4
    assert "raised from 1e-06" in c.reason and "single precision" in c.reason
    assert c.bound <= optimum <= c.attained
    assert abs(exact_objective(name, M, x) - optimum) <= c.gap * optimum <= c.tol * optimum


@EVERY_FORM
def test_a_tol_that_the_precision_allows_stays(name):
    c = sm.solve(stated(name, *OPERATORS["pylops"])[0], tol=1e-4).certificate
    assert c.passed and c.tol == 1e-4 and "raised" not in c.reason


@EVERY_FORM
@pytest.mark.parametrize("kind", ["wide", "tall"])
def test_the_exact_solution_passes_and_wrong_points_do_not(name, kind):
    (A, M), (optimum, best) = OPERATORS[kind], truth(name, kind)
    form, direction = stated(name, A, M)[0], np.random.default_rng(2).standard_normal(best.size)
    assert sm.certify(form, best).passed and not sm.certify(form, best + 1e-2 * direction).passed
    for step in (1e-6, 1e-5, 1e-4, 1e-3):
        c = sm.certify(form, x := best + step * direction)
        assert c.bound is None or c.bound <= optimum
        assert not c.passed or abs(exact_objective(name, M, x) - optimum) <= c.tol * optimum


def test_exact_products_keep_their_accuracy_though_they_are_declared_single():
    c = sm.solve(sm.Lasso(aslinearoperator(WIDE.astype(np.float32)), WIDE[:, 0], 1.0), tol=1e-10).certificate
    assert c.passed and c.tol == 1e-10


@pytest.mark.parametrize(("noise", "is_proven"), [(1e-2, True), (5e-4, False)])
def test_a_close_fit_is_proven_only_as_far_as_its_residual_has_digits(noise, is_proven):
    b = TALL @ np.ones(20) + noise * np.random.default_rng(1).standard_normal(64)
    x, (squares,) = np.linalg.lstsq(TALL, b)[:2]
    c = sm.certify(sm.LeastSquares(in_single(TALL), b), x)
    assert c.passed == is_proven and c.bound <= squares / 2 <= c.attained
    assert 1e-4 < c.tol <= 1e-2 if is_proven else "rounding error alone" in c.reason


def test_a_weak_direction_above_the_roundoff_may_not_be_left_out():
    U, _, Vh = np.linalg.svd(TALL, full_matrices=False)
    M, b = U * np.r_[np.ones(15), np.full(5, 3e-6)] @ Vh, np.random.default_rng(1).standard_normal(64)
    truncated = np.linalg.lstsq(M, b, rcond=1e-2)[0]
    assert not sm.certify(sm.LeastSquares(in_single(M), b, min_norm=False), truncated).passed
    assert not sm.certify(sm.Composite([sm.Term(sm.prox.Squares(), in_single(M), b)]), truncated).passed


@pytest.mark.filterwarnings("ignore::sparsemodel.UnprovenWarning")
def test_roundoff_makes_no_equations_infeasible_but_a_contradiction_does():
    A, x, b = sm.operator(in_single(TALL)), cp.Variable(20), TALL @ np.arange(20)
    assert sm.solve(cp.Problem(cp.Minimize(cp.sum(x)), [A @ x == b]), "clarabel").status != "infeasible"
    assert sm.solve(cp.Problem(cp.Minimize(cp.sum(x)), [A @ x == b + 1])).status == "infeasible"
    assert sm.solve(sm.BasisPursuit(A, b + 1)).status == "infeasible"


@pytest.mark.parametrize("solver", ["fista", "spg", "douglas-rachford", "pdhg", "admm"])
def test_solvers_settle_where_lam_is_too_small_for_a_residual_rounded_anew(solver):
    def problem(A):
        if solver in ("pdhg", "admm"):
            return sm.Composite([sm.Term(sm.prox.Huber(1.0), A, b), sm.Term(sm.prox.L1(lam / 500), 64)])
        return sm.Lasso(A, b, lam / 500)

    M = np.linalg.qr(WIDE.T)[0].T
    b, *_, lam = data(M)
    result, exact = (sm.solve(problem(A), solver) for A in (in_single(M), aslinearoperator(M)))
    assert result.status == "optimal" and result.iterations <= 1.5 * exact.iterations


def test_a_real_image_from_complex_samples_in_single_precision():
    M = WIDE[:12, :24] + 1j * WIDE[12:24, :24]
    b, x, X = M[:, 7] - M[:, 3] + 0.1, cp.Variable(24), cp.Variable((4, 6))
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(M @ x - b) + cp.norm1(x))).solve(solver="CLARABEL")
    result = sm.solve(cp.Problem(cp.Minimize(cp.sum_squares(sm.operator(in_single(M)) @ X - b) + cp.norm1(X))))
    x.value = X.value.ravel()
    assert result.status == "optimal" and isinstance(result.form, sm.Lasso)
    assert (cp.sum_squares(M @ x - b) + cp.norm1(x)).value == pytest.approx(optimum, rel=result.certificate.tol)
