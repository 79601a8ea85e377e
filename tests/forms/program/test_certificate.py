import clarabel
import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from program_cases import TRAITS, planted, rescaled

pytestmark = pytest.mark.filterwarnings("ignore::sparsemodel.UnprovenWarning")


def claiming(problem, x=None, **claims):
    """The result of a plugin that gives just this answer."""
    sm.register("claim", solves=sm.QP)(lambda p: sm.Iterate(x, **claims))
    return sm.solve(problem, "claim")


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("trait", TRAITS)
def test_the_optimum_passes_with_its_dual_without_one_and_with_a_wrong_one(trait, quadratic):
    case = planted(1, [trait], quadratic, size=12)
    for dual in (case.y, None, 1 - case.y):
        assert sm.certify(case.problem, case.x, dual).passed


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("trait", [trait for trait in TRAITS if trait != "zero"])
def test_no_point_passes_at_a_wrong_value(trait, quadratic):
    case, rng = planted(2, [trait], quadratic, size=12), np.random.default_rng(0)
    p, verdicts = case.problem, set()
    inside = sm.solve(p, "barrier", max_iter=8).x
    for size in 10.0 ** np.arange(-12, 0):
        for x in (case.x * (1 + size * rng.standard_normal(case.x.size)), case.x + size * (inside - case.x)):
            verdicts.add(passed := sm.certify(p, x, case.y).passed)
            assert not passed or p.objective(x) == pytest.approx(case.value, rel=1e-6)
    assert verdicts == {True, False}


@pytest.mark.parametrize("seed", range(4))
def test_the_verdict_is_the_same_in_any_units_and_with_any_constant(seed):
    case = planted(3, quadratic=seed % 2, size=10)
    for error, passes in ((1e-10, True), (1e-3, False)):
        other = rescaled(case._replace(x=case.x * (1 + error)), seed)
        assert sm.certify(other.problem, other.x, other.y).passed == passes
    assert not sm.certify(sm.LP([1], bounds=(1, 2), constant=1e12), [1.001]).passed


def test_a_small_violation_with_a_large_multiplier_does_not_pass():
    problem = sm.LP([1, 1], A_eq=[[1, 1], [1, 1 + 1e-6]], b_eq=[1, 1 + 2e-6], bounds=(None, None))
    assert sm.certify(problem, [-1, 2]).passed
    steep = sm.LP([0, 1], A_eq=problem.A_eq, b_eq=problem.b_eq, bounds=(None, None))
    assert not sm.certify(steep, [0, 1]).passed
    assert not sm.certify(steep, [0, 1], [1e6, -1e6]).passed


@pytest.mark.parametrize("far", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("shortfall", [1e-1, 1e-4, 1e-7])
def test_a_huge_variable_does_not_hide_a_contradiction_among_small_ones(shortfall, far):
    A = [[0, 1, 1], [-1, 1, 0], [0, -1, 1]]
    problem = sm.LP([-1, 0, 0], A, [-shortfall, -1, 1], bounds=[(0, far), (0, None), (0, None)])
    assert not sm.certify(problem, [far, 0, 0], [0, 0, 0]).passed
    assert sm.solve(problem, "ipm").status == "infeasible"


@pytest.mark.parametrize("far", [1e12, 1e17, 1e20, 1e30])
def test_variables_that_drift_far_and_cancel_do_not_make_a_wrong_value_pass_for_zero(far):
    problem = sm.LP([1, -1], [[-1, 1]], [-1], bounds=(0, far))  # the optimum is 1
    assert not sm.certify(problem, [far, far], [1]).passed


def test_clarabels_small_residuals_on_yao_do_not_pass(data):
    p = sm.read_mps(data / "maros-meszaros" / "YAO.QPS")
    eye, below, above = sp.eye_array(p.q.size, format="csr"), np.isfinite(p.lower), np.isfinite(p.upper)
    A, b = sp.vstack([p.A.matrix, -eye[below], eye[above]], format="csc"), np.r_[p.b, -p.lower[below], p.upper[above]]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.static_regularization_constant = False, 1e-9
    answer = clarabel.DefaultSolver(p.P.matrix.copy(), p.q, A, b, [clarabel.NonnegativeConeT(b.size)], settings).solve()
    x, y = np.array(answer.x), np.array(answer.z)[: p.b.size]
    assert (A @ x - b).max() < 1e-6
    assert p.objective(x) < 197
    assert not sm.certify(p, x, y).passed
    assert not sm.certify(p, x).passed
    assert sm.solve(p, "ipm").objective == pytest.approx(197.70426)


def test_a_plugin_without_a_dual_is_judged_on_its_point():
    case = planted(4, ["degenerate"])
    assert claiming(case.problem, case.x).status == "optimal"
    assert sm.crosscheck(case.problem, "claim").ok


def test_a_feasible_point_that_is_not_optimal_is_only_feasible():
    assert claiming(sm.LP([-1, -2], [[1, 1]], [1]), [1, 0], dual=[1]).status == "feasible"


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
@pytest.mark.parametrize("trait", ["plain", "degenerate", "free", "units"])
def test_the_ray_of_a_result_holds_to_rounding_error(trait, status):
    p = planted(5, [trait], quadratic=True, status=status).problem
    result, A, k = sm.solve(p), p.A.toarray(), p.b_ub.size
    ray = result.ray
    assert (result.status, result.x) == (status, None)
    if status == "infeasible":
        pull = np.where(np.abs(ray @ A) <= 1e-12 * (np.abs(ray) @ np.abs(A)), 0, ray @ A)
        assert (ray[:k] >= 0).all()
        assert pull[pull != 0] @ np.where(pull > 0, p.lower, p.upper)[pull != 0] > ray @ p.b
    else:
        rounding, P = 1e-12 * (np.abs(A) @ np.abs(ray)), p.P.toarray()
        assert p.q @ ray < 0
        assert (A @ ray <= rounding).all()
        assert (A @ ray >= -rounding)[k:].all()
        assert (np.abs(P @ ray) <= 1e-12 * (np.abs(P) @ np.abs(ray))).all()
        assert np.isinf(np.where(ray > 0, p.upper, p.lower)[ray != 0]).all()


def test_a_ray_that_only_nearly_holds_proves_nothing():
    far = sm.LP([1, 1], [[1, -1], [-1, 1 - 1e-9]], [-1, 0])  # feasible from x = 1e9 on
    assert claiming(far, ray=[1, 1]).status == "failed"


def test_a_direction_that_ends_far_out_proves_nothing():
    assert claiming(sm.LP([-1, 0], [[1, -1], [-1 + 1e-9, 1]], [0, 1]), [0, 0], ray=[1, 1]).status == "feasible"


def test_a_direction_of_faint_curvature_proves_nothing():
    assert claiming(sm.QP(np.diag([1, 1e-12]), [0, -1]), [0, 0], ray=[0, 1]).status == "feasible"


def test_a_direction_proves_nothing_without_a_feasible_point():
    problem = sm.LP([-1, 0, 0], [[0, 1, 1], [0, -1, -1]], [1, -2])
    assert claiming(problem, [0, 1, 0.5], ray=[1, 0, 0]).status == "inaccurate"
