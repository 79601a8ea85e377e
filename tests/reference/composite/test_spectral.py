"""`glasso` and `douglas-rachford` on sums with spectral terms, against Clarabel and closed forms."""

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm

N = 7
OFF = 1 - np.eye(N)
SOLVERS = ["glasso", "douglas-rachford"]


def covariance(seed=0, samples=30, n=N):
    rng = np.random.default_rng(seed)
    return np.corrcoef((np.eye(n) + 0.4 * rng.standard_normal((n, n))) @ rng.standard_normal((n, samples)))


def symmetric(seed=0):
    G = np.random.default_rng(seed).uniform(-1, 1, (N, N))
    return (G + G.T) / 2


def l1(weights, X):
    return cp.sum(cp.abs(cp.multiply(weights, X)))


def likelihood(S, extra, **kind):
    T = cp.Variable(S.shape, **(kind or {"symmetric": True}))
    penalty, constraints = extra(T)
    return cp.Problem(cp.Minimize(cp.trace(S @ T) - cp.log_det(T) + penalty), constraints)


def in_cone(statement):
    cost, constraints = statement(cp.Variable((N, N), PSD=True), symmetric())
    return cp.Problem(cp.Minimize(cost), constraints)


def agrees(problem, solver, same=None, **options):
    result, same = sm.solve(problem, solver, **options), same or cp.Problem(problem.objective, problem.constraints)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(same.solve("CLARABEL"), 3e-6)


PRECISIONS = {
    "off the diagonal": lambda T: (l1(0.1 * OFF, T), []),
    "weights": lambda T: (l1(0.1 * (1 + symmetric()), T), []),
    "known zeros": lambda T: (l1(0.02, T), [cp.multiply(OFF * (symmetric() > 0), T) == 0]),
    "a ridge toward a target": lambda T: (l1(0.1 * OFF, T) + cp.sum_squares(T - symmetric()), []),
    "signs": lambda T: (l1(0.02, T), [cp.multiply(OFF, T) <= 0]),
    "one-sided": lambda T: (cp.sum(cp.pos(T)) + 0.1 * cp.sum_squares(T), []),
}
CONES = {
    "correlation": lambda X, G: (cp.sum_squares(X - G), [cp.diag(X) == 1]),
    "its length": lambda X, G: (cp.norm(X - G, "fro"), [cp.diag(X) == 1]),
    "weights": lambda X, G: (cp.sum_squares(cp.multiply(1.1 + symmetric(1), X - G)), [cp.diag(X) == 1]),
    "missing": lambda X, G: (cp.sum_squares(cp.multiply(symmetric(1) > -0.2, X - 3 * G)), [cp.diag(X) == 1]),
    "bounds": lambda X, G: (cp.sum_squares(X - G), [cp.diag(X) == 1, X >= -0.1]),
    "equations": lambda X, G: (cp.sum_squares(X - G), [cp.trace(X) == 2, cp.trace(symmetric(1) @ X) == 0]),
    "an inequality": lambda X, G: (cp.sum_squares(X - G), [cp.trace(X) <= 0.5]),
    "measurements": lambda X, G: (cp.sum_squares(X @ G[:, :3] - G[:, 3:6]) + cp.trace(X), []),
    "Toeplitz": lambda X, G: (cp.sum_squares(X - G - np.eye(N) / 4), [X[1:, 1:] == X[:-1, :-1]]),
    "max-cut": lambda X, G: (cp.trace(G @ X), [cp.diag(X) == 1]),
    "sparse PCA": lambda X, G: (l1(0.2, X) - cp.trace(covariance() @ X), [cp.trace(X) == 1]),
    "a free scalar": lambda X, G: (cp.sum_squares(X - G), [cp.diag(X) == cp.Variable()]),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("samples", [4, 30])
@pytest.mark.parametrize("name", PRECISIONS)
def test_precision_matrices_agree_with_clarabel(name, samples, solver):
    # Clarabel gets symmetry as a constraint, since CVXPY 1.8 miscompiles `pos` of a symmetric variable.
    plain = likelihood(covariance(1, samples), PRECISIONS[name], symmetric=False)
    (T,) = plain.variables()
    same = cp.Problem(plain.objective, [*plain.constraints, cp.upper_tri(T - T.T) == 0])
    agrees(likelihood(covariance(1, samples), PRECISIONS[name]), solver, same)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", [{"PSD": True}, {"symmetric": False}])
def test_the_variable_may_be_declared_in_any_way(kind, solver):
    agrees(likelihood(covariance(), PRECISIONS["off the diagonal"], **kind), solver)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_covariance_may_be_indefinite(solver):
    S = covariance(2, 4) - 0.05 * np.eye(N)
    agrees(likelihood(S, lambda T: (l1(0.3 * OFF, T), [])), solver)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_chain_has_its_closed_form_and_exact_zeros_in_any_units(solver):
    """With the zeros of a chain, the estimate is the sum of the inverses of its pairs, less those of their overlaps."""
    units = np.geomspace(1e-4, 1e3, N)
    S, expected = covariance() * np.outer(units, units), np.zeros((N, N))
    for i in range(N - 1):
        expected[i : i + 2, i : i + 2] += np.linalg.inv(S[i : i + 2, i : i + 2])
        expected[i, i] -= (i > 0) / S[i, i]
    problem = likelihood(S, lambda T: (0, [T[expected == 0] == 0]))
    assert sm.solve(problem, solver, tol=1e-11).status == "optimal"
    assert problem.variables()[0].value == pytest.approx(expected, rel=1e-3, abs=0)


def test_glasso_starts_from_the_answer_that_it_is_given():
    problem = likelihood(covariance(3, 10, 20), lambda T: (l1(0.05, T), []))
    cold = sm.solve(problem, "glasso")
    warm = sm.solve(likelihood(covariance(3, 10, 20), lambda T: (l1(0.0501, T), [])), "glasso", x0=cold.x)
    assert warm.status == "optimal"
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize(
    ("extra", "reason"),
    [(lambda T: (0, [T >= -0.1]), "away from zero"), (lambda T: (cp.normNuc(T), []), "not an l1 norm")],
)
def test_what_glasso_refuses_the_splitting_takes(extra, reason):
    with pytest.raises(sm.SparseModelError, match=reason):
        sm.solve(likelihood(covariance(), extra), "glasso")
    agrees(likelihood(covariance(), extra), "douglas-rachford")


@pytest.mark.parametrize("name", CONES)
def test_matrices_in_the_cone_agree_with_clarabel(name):
    agrees(in_cone(CONES[name]), "douglas-rachford")


def test_the_nearest_correlation_matrix_is_highams_and_is_definite():
    X = cp.Variable((3, 3), PSD=True)
    G = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    sm.solve(cp.Problem(cp.Minimize(cp.sum_squares(X - G)), [cp.diag(X) == 1]), "douglas-rachford")
    assert X.value[0] == pytest.approx([1, 0.7607, 0.1573], abs=1e-4)
    assert (X.value.diagonal() == 1).all()
    assert np.linalg.eigvalsh(X.value)[0] > 0


@pytest.mark.parametrize(("size", "price"), [(1e-8, 1e6), (1e7, 1e-9)])
@pytest.mark.parametrize("curved", [False, True])
def test_the_steps_do_not_depend_on_the_units(curved, size, price):
    def solved(size, price):
        def statement(X, G):
            return price * (cp.sum_squares(X - size * G) if curved else cp.trace(G @ X)), [cp.diag(X) == size]

        return sm.solve(in_cone(statement), "douglas-rachford")

    plain, other = solved(1, 1), solved(size, price)
    assert other.status == "optimal"
    assert abs(other.iterations - plain.iterations) <= 3


@pytest.mark.parametrize("with_equation", [False, True])
def test_robust_pca_recovers_a_planted_matrix(with_equation):
    rng = np.random.default_rng(0)
    low = np.outer(rng.choice([-1, 1], 24), rng.choice([-1, 1], 20))
    seen = low + 10 * rng.standard_normal(low.shape) * (rng.random(low.shape) < 0.04)
    L, E = cp.Variable(low.shape), cp.Variable(low.shape)
    cost = cp.normNuc(L) + l1(24**-0.5, E if with_equation else seen - L)
    problem = cp.Problem(cp.Minimize(cost), [seen == L + E] if with_equation else [])
    assert sm.solve(problem, "douglas-rachford").status == "optimal"
    assert L.value == pytest.approx(low, abs=1e-3)


def test_latent_variables_agree_with_clarabel():
    S, A, L = covariance() + 0.5, cp.Variable((N, N), symmetric=True), cp.Variable((N, N), PSD=True)
    cost = cp.trace(S @ (A - L)) - cp.log_det(A - L) + l1(0.1, A) + 0.1 * cp.trace(L)
    agrees(cp.Problem(cp.Minimize(cost)), "douglas-rachford")


@pytest.mark.filterwarnings("ignore::sparsemodel.UnprovenWarning")
@pytest.mark.parametrize(
    ("solver", "problem"),
    [
        *((solver, lambda: likelihood(covariance(0, 3), lambda T: (0, []))) for solver in SOLVERS),
        ("douglas-rachford", lambda: in_cone(lambda X, G: (cp.sum_squares(X), [cp.diag(X) == 1, X[0, 1] == 2]))),
    ],
)
def test_a_problem_without_an_optimum_ends_by_itself(solver, problem):
    result = sm.solve(problem(), solver)
    assert result.status != "optimal"
    assert result.error is None
    assert result.iterations < 10_000
