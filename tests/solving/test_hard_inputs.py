"""Inputs on which a small residual says nothing of the value. Each has an answer in closed form."""

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm

pytestmark = pytest.mark.filterwarnings("ignore::sparsemodel.UnprovenWarning")

u, v, z, x, w = cp.Variable(), cp.Variable(), cp.Variable(2), cp.Variable(3), cp.Variable(8)
X, complex_pair = cp.Variable((2, 2), hermitian=True), cp.Variable(2, complex=True)
H, mu, centre = np.array([[1, 2 + 1j], [2 - 1j, 3]]), np.arange(1, 9) / 100, 1e7 + np.array([3.0, 4])


def least(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), list(constraints))


def smoother(shift):
    y, trend = np.random.default_rng(0).standard_normal(200).round(2), cp.Variable(200)
    return least(0.5 * cp.sum_squares(trend - (y + shift)) + 2 * cp.sum(cp.huber(cp.diff(trend), 0.1)))


def faint_slope():
    return cp.abs(u) - 1.000001 * u + cp.huber(v - 1) + cp.huber(v + 1)


OPTIMA = {
    "a faint cost beside a steep one": (sm.LP([-1e-6, -1e6], [[1, 1]], [1e6], bounds=[(0, None), (0, 1e-6)]), -2),
    "a cost of 1e10": (sm.LP([-1, 1e10], [[1, 1]], [1e10], bounds=[(0, None), (2, None)]), 1e10 + 2),
    "a far ball": (least(cp.sum_squares(z - centre), cp.norm(z - 1e7) <= 1), 16),
    "a lopsided cone": (least(1e7 * cp.inv_pos(u), u <= 1e7), 1),
    "a faint slope to a far bound": (least(faint_slope(), u <= 1e6), 1),
    "big M": (least(cp.exp(u), u >= 3 - 1e9 * (1 - v), v == 1, u >= 0), np.exp(3)),
    "imaginary rounding": (least(cp.real(cp.trace(H @ X)), X >> 0, cp.trace(X) == 1 + 1e-17j), 2 - 6**0.5),
    "large cubes": (least(mu @ w**3, cp.sum(w) >= 1e4), 1e12 / (mu**-0.5).sum() ** 2),
    "large roots": (least(-mu @ cp.sqrt(w), cp.sum(w) <= 1e6), -1000 * np.linalg.norm(mu)),
    "a complex cone": (least(u, cp.SOC(u, complex_pair), complex_pair == 2j), 8**0.5),
    "constants that cancel": (least(u + 1, u + 0.1 + 0.2 <= 0.3, u >= 0), 1),
    "bounds that touch": (sm.LP([1], bounds=(0.1 + 0.2, 0.3)), 0.3),
}


@pytest.mark.parametrize("name", OPTIMA)
def test_the_optimum_is_proven_by_a_bound(name):
    problem, optimum = OPTIMA[name]
    result = sm.solve(problem)
    assert (result.status, result.certificate.kind) == ("optimal", "bound")
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert optimum - 1e-6 * abs(optimum) <= result.certificate.bound <= optimum + 1e-12 * abs(optimum)


def test_a_smoother_is_the_same_a_million_away_and_its_solvers_are_not_accused():
    expected = smoother(0).solve("CLARABEL")
    assert sm.solve(smoother(1e6)).objective == pytest.approx(expected, rel=1e-6)
    assert sm.crosscheck(smoother(1e6), ["newton", "lbfgs", "fista"]).ok


def test_a_point_five_radii_outside_a_far_ball_does_not_pass():
    assert sm.certify(OPTIMA["a far ball"][0], centre).infeasibility == pytest.approx(4)


def test_a_faint_slope_without_end_is_unbounded():
    assert sm.solve(sm.LP([-1e-10, 1], [[-1, 1]], [1], bounds=[(0, None), (1, None)])).status == "unbounded"
    assert sm.solve(least(faint_slope())).status == "unbounded"


def test_a_contradiction_of_one_in_two_billion_is_found():
    assert sm.solve(least(cp.sum_squares(z), cp.sum(z) >= 2e9 + 1, z <= 1e9)).status == "infeasible"


def test_a_solver_that_stops_at_three_times_the_optimum_is_not_cleared():
    class Reciprocal(sm.CustomForm):
        def statement(self):
            t = cp.Variable(name="t")
            return least(1e7 * cp.inv_pos(t), t <= 1e7)

    sm.register("third", solves=Reciprocal)(lambda p: 1e7 / 3)
    assert sm.crosscheck(Reciprocal(), "third").rows[0].verdict == "disagrees"


TWO_SCALES = [[1e8, 1e8], [1e-8, -1e-8]]


@pytest.mark.parametrize(
    ("problem", "wrong", "optimum"),
    [
        (sm.BasisPursuit([[1, 1e-9], [2, -1e-9]], [1e7 + 1, 2e7 - 1], weights=[1e-9, 1]), [1e7, 0], 1e9 + 0.01),
        (sm.LeastSquares(TWO_SCALES, [1, 1]), [5e-9, 5e-9], 0),
        (sm.Lasso(TWO_SCALES, [1, 1], 0), [5e-9, 5e-9], 0),
        (sm.LassoBall(TWO_SCALES, [1, 1], 1e9), [5e-9, 5e-9], 0),
        (sm.GeneralizedLasso(TWO_SCALES, [1, 1], [[1, 1]], 1e-9), [5e-9, 5e-9], 0),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_small_row_is_not_taken_for_the_rounding_error_of_a_large_one(problem, wrong, optimum):
    assert not sm.certify(problem, wrong).passed
    result = sm.solve(problem, time_limit=2)
    assert result.status != "optimal" or result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-9)
    assert result.certificate.bound is None or result.certificate.bound <= optimum + 1e-9


def test_a_residual_is_not_zero_for_being_small_beside_b():
    problem = sm.SparseApproximation(np.eye(3), [1e7, 1, 2], k=2)
    assert not sm.certify(problem, [1e7, 1, 0]).passed
    assert sm.certify(problem, [1e7, 0, 2]).passed
    assert not sm.certify(sm.LassoBall(np.eye(3), [1e7, 1, 2], 1e7 + 2), [1e7, 1, 0]).passed


@pytest.mark.parametrize("solver", ["auto", "ecos"])
def test_a_power_is_proven_with_the_exponent_as_written_and_says_so(solver):
    from scipy.optimize import minimize_scalar

    parts = (minimize_scalar(lambda t, a=a: abs(t - a) ** 1.333 + t * t, tol=1e-12).fun for a in (3, -4, 5))
    result = sm.solve(least(cp.sum(cp.power(cp.abs(x - np.array([3, -4, 5])), 1.333)) + cp.sum_squares(x)), solver)
    assert result.status == "optimal" and "exponents as written" in result.certificate.reason
    assert result.certificate.bound <= sum(parts) <= result.objective


@pytest.mark.parametrize("size", [1e5, 1e8, 1e11])
@pytest.mark.parametrize(
    "product",
    [
        lambda: cp.inv_pos(u) <= v,
        lambda: cp.PowCone3D(u, v, 1, 0.5),
        lambda: cp.exp(-cp.log(u)) <= v,
        lambda: cp.bmat([[u, 1], [1, v]]) >> 0,
    ],
    ids=["second-order", "power", "exponential", "semidefinite"],
)
def test_the_large_side_of_a_cone_does_not_pass_its_small_side_for_zero(product, size):
    problem = least(size * v, product(), u <= size)  # uv ≥ 1, so the optimum is 1
    for point in ({u: size, v: 0.0}, {u: size / 3, v: 3 / size}):
        certificate = sm.certify(problem, point)
        assert not certificate.passed
        assert (certificate.bound or 0) <= 1 + 1e-9 and (certificate.attained or 1) >= 1 - 1e-6
    result = sm.solve(problem)
    assert result.status != "optimal" or result.objective == pytest.approx(1, rel=2e-6)


@pytest.mark.parametrize("big", [1e1, 1e4, 1e6, 1e8])
@pytest.mark.parametrize("shape", ["l1", "signs", "differences", "ball"])
def test_completing_a_square_does_not_loosen_the_tolerance(shape, big):
    x, D = cp.Variable(2), np.array([[-1.0, 1.0]])
    rest, constraints, optimum = {
        "l1": (big * cp.norm1(x) - np.array([big + 1, big + 2]) @ x, [], -2.5),
        "signs": (np.array([big, -2]) @ x, [x >= 0], -2.0),
        "differences": (big * cp.norm1(D @ x) - (big + 1) * D[0] @ x, [], -1.0),
        "ball": (-np.array([big, 1]) @ x, [cp.norm1(x) <= 1 / big], 0.5 / big**2 - 1),
    }[shape]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 + rest), constraints)
    assert not sm.certify(problem, np.zeros(2)).passed
    result = sm.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


def test_an_optimum_of_zero_is_proven_after_completing_a_square():
    x = cp.Variable(2)
    result = sm.solve(cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 - np.array([3, 4]) @ x + 5 * cp.norm1(x))), "lars")
    assert result.status == "optimal" and not x.value.any()


@pytest.mark.parametrize("problem", [sm.Truss.cantilever(2, 2), sm.TrendFilter([1.0, 3, 2, 5], 0.1)], ids=repr)
def test_a_ragged_dual_is_a_useless_hint(problem):
    assert sm.certify(problem, sm.solve(problem).x, dual=[[1], [1, 2]]).passed


def test_a_count_with_a_weight_keeps_every_entry_that_it_allows():
    x = cp.Variable(5)
    sm.solve(cp.Problem(cp.Minimize(cp.sum_squares(x - np.arange(1, 6))), [0.1 * sm.prox.L0()(x) <= 0.3]))
    assert x.value == pytest.approx([0, 0, 3, 4, 5])


def test_bad_arguments_are_named_on_every_route():
    y, terms = cp.Variable(pos=True), [sm.Term(sm.prox.Squares(), 2, 1.0), sm.Term(sm.prox.MCP(0.1), 2)]
    ratio = cp.Problem(cp.Minimize(-cp.sqrt(y) / (y + 1)), [y <= 5])
    calls = {
        "bogus": lambda: sm.solve(ratio, "clarabel", qcp=True, bogus=1),
        "no solver 'nonsense'": lambda: sm.solve(cp.Problem(cp.Minimize(1)), "nonsense"),
        "seed must be": lambda: sm.solve(sm.Composite(terms), seed=-1),
        "progress=True": lambda: sm.solve(sm.Composite(terms), verbose=True),
        "constant is complex": lambda: sm.Composite(terms, constant=2j),
        "no term is left": lambda: sm.Composite([sm.Term(sm.prox.L1(), 5)]).with_lam(0),
    }
    for words, call in calls.items():
        with pytest.raises(sm.InputError, match=words):
            call()
    with pytest.warns(sm.SparseModelWarning, match="x0 is not used"):
        sm.solve(ratio, qcp=True, x0=[1.0])
