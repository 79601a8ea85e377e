"""Models that use CVXPY's less common parts. The expected values are closed forms, or CVXPY's own."""

import itertools
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms import indicator, scalarize
from cvxpy.transforms.partial_optimize import partial_optimize

import sparsemodel as sm
from sparsemodel.forms.l1.lasso import Lasso

needs_1_9 = pytest.mark.skipif(cp.__version__.startswith("1.8"), reason="CVXPY cannot state it")
needs_1_10 = pytest.mark.skipif(not hasattr(cp, "RSOC"), reason="CVXPY cannot state it")


def partial():
    x, t = cp.Variable(3), cp.Variable(3)
    length = partial_optimize(cp.Problem(cp.Minimize(cp.sum(t)), [x <= t, -t <= x]), opt_vars=[t])
    return cp.Problem(cp.Minimize(length + cp.sum_squares(x - [2, 0.25, -1]))), 1.75 + 0.0625 + 0.75


def partial_in_a_constraint():
    x, t = cp.Variable(2), cp.Variable()
    top = partial_optimize(cp.Problem(cp.Minimize(t), [x <= t]), opt_vars=[t])
    return cp.Problem(cp.Maximize(x[0] + 2 * x[1]), [top <= 3]), 9


def uneven_weights():
    X = cp.Variable((2, 3))
    return cp.Problem(cp.Minimize(np.array([1.0, 4]) @ cp.sum_squares(X - 1, axis=1) + cp.sum(cp.abs(X)))), 5.0625


def support_of_a_spectrahedron():
    X, Y = cp.Variable((2, 2)), cp.Variable((2, 2))
    largest_eigenvalue = cp.suppfunc(X, [X >> 0, X == X.T, cp.trace(X) == 1])
    return cp.Problem(cp.Minimize(largest_eigenvalue(Y)), [np.array([[2.0, 1], [1, 2]]) == Y]), 3


def with_an_indicator():
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - [1, -2]) + indicator([x >= 0]))), 4


def scalarised_with_limits():
    x = cp.Variable()
    aims = [cp.Minimize(cp.square(x)), cp.Minimize(cp.square(x - 1))]
    return cp.Problem(scalarize.targets_and_priorities(aims, [1, 1], [0, 0], [0.04, 1], off_target=0)), 0.68


def perspective():
    x, s = cp.Variable(2), cp.Variable(nonneg=True)
    return cp.Problem(cp.Minimize(cp.perspective(cp.sum_squares(x), s) + s), [x == [3, 4]]), 10


def without_variables():
    return cp.Problem(cp.Maximize(cp.sqrt(cp.Parameter(value=9.0, nonneg=True))), [cp.Constant(1) <= 2]), 3


def holding_to_rounding():
    return cp.Problem(cp.Minimize(5), [cp.Constant(0.1) + 0.2 == 0.3]), 5


def empty_constraint():
    x = cp.Variable(3)
    return cp.Problem(cp.Minimize(cp.sum(x)), [x >= 1, x[:0] <= 0, np.zeros((0, 3)) @ x == np.zeros(0)]), 3


def three_dimensions():
    T = cp.Variable((2, 3, 4))
    return cp.Problem(cp.Minimize(cp.sum(cp.abs(T))), [cp.sum(T, axis=(0, 2)) == [1, -2, 3]]), 6


def complex_cone():
    z, t = cp.Variable(2, complex=True), cp.Variable()
    return cp.Problem(cp.Minimize(t), [cp.SOC(t, z - np.array([3j, 4])), cp.real(z) == 0, cp.imag(z) == 0]), 5


def hermitian_data_with_rounding():
    A, X = np.array([[1, 0.02j], [-0.02j + 1e-15, 2]]), cp.Variable((2, 2), hermitian=True)
    fixed = cp.trace(A @ X) == 3
    return cp.Problem(cp.Minimize(cp.real(cp.trace(X))), [X >> 0, fixed]), 3 / np.linalg.eigvalsh(A)[-1]


def sum_of_largest_after_a_solve():
    x = cp.Variable(4, value=np.ones(4))
    return cp.Problem(cp.Minimize(cp.sum_largest(x, 1.5) + cp.sum_largest(x, 4)), [x >= [1, 2, 3, 4]]), 15.5


def huber_with_a_scale():
    x, t = cp.Variable(2), cp.Variable()
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(x, 1, t)) + t), [x == [3, 4]]), 10


def rotated_cones():
    t, u = cp.Variable(2), cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.sum(t + 2 * u)), [cp.RSOC(t, u, np.array([[3.0, 4], [5, 12]]), axis=1)]), 36


def logarithm_of_1():
    x = cp.Variable(2)
    return cp.Problem(cp.Maximize(cp.log(x)[0]), [x == [1, 5]]), 0


@pytest.mark.parametrize(
    "model",
    [
        *(partial, partial_in_a_constraint, uneven_weights, support_of_a_spectrahedron, with_an_indicator),
        *(scalarised_with_limits, perspective, without_variables, holding_to_rounding, three_dimensions),
        *(complex_cone, hermitian_data_with_rounding, sum_of_largest_after_a_solve, logarithm_of_1),
        pytest.param(empty_constraint, marks=needs_1_9),
        pytest.param(huber_with_a_scale, marks=needs_1_10),
        pytest.param(rotated_cones, marks=needs_1_10),
    ],
)
def test_it_is_proven_with_the_right_value(model):
    problem, value = model()
    result = sm.solve(problem)
    assert result.status == problem.status == "optimal"
    assert result.objective == problem.value == pytest.approx(value, rel=2e-6)
    assert result.certificate.bound == pytest.approx(value, rel=2e-6, abs=1e-12)
    assert set(result.dual) <= set(problem.constraints)


def test_a_constraint_that_holds_a_partial_optimisation_gets_its_dual():
    problem, _ = partial_in_a_constraint()
    sm.solve(problem)
    assert problem.constraints[0].dual_value == pytest.approx(3)


def test_the_dual_of_a_hermitian_cone_meets_the_optimality_conditions():
    A, t = np.array([[1, 2 - 1j], [2 + 1j, -1]]), cp.Variable()
    cone = t * np.eye(2) - A >> 0
    sm.solve(cp.Problem(cp.Minimize(t), [cone]))
    top = np.linalg.eigh(A)[1][:, -1]
    assert cone.dual_value == pytest.approx(np.outer(top, top.conj()), abs=1e-4)


@pytest.mark.parametrize(
    "constraints",
    [
        lambda: [cp.Constant(2) <= 1],
        lambda: [indicator([(x := cp.Variable()) >= 1]) + x <= 0],
        lambda: [(X := cp.Variable((2, 2), hermitian=True)) >> 0, X[0, 0] == -1],
    ],
)
def test_a_contradiction_is_proven(constraints):
    problem = cp.Problem(cp.Minimize(0), constraints())
    result = sm.solve(problem)
    assert result.status == problem.status == "infeasible" and problem.value == np.inf
    assert len(result.conflict) == len(problem.constraints)


def test_a_fault_inside_recognition_is_not_the_users(monkeypatch):
    monkeypatch.setattr(Lasso, "match", classmethod(lambda *_: 1 / 0))
    monkeypatch.setattr(sm.Composite, "match", classmethod(lambda *_: [][0]))
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [3, 1]) / 2 + 2 * cp.norm1(x) + cp.huber(x[1])))
    assert sm.solve(problem).objective == pytest.approx(4.5)
    assert "ZeroDivisionError" in sm.explain(problem).misses["Lasso"]


def finite_set():
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.norm1(x - [0.4, 2.2])), [cp.FiniteSet(x, [0, 1.5, 3])]), 1.1


def some_entries_whole():
    X = cp.Variable((2, 3), integer=[(0, 1), (1, 2)])
    return cp.Problem(cp.Minimize(cp.sum(X)), [X >= 0.5]), 4


def boolean_and_integer():
    x = cp.Variable(3, boolean=[(0,)], integer=[(1,)])
    return cp.Problem(cp.Maximize(cp.sum(x)), [x <= 2.5]), 5.5


def logic():
    a, b, c = (cp.Variable(boolean=True) for _ in range(3))
    rules = [cp.logic.Xor(a, b) == 1, cp.logic.Or(cp.logic.Not(a), c) == 1]
    return cp.Problem(cp.Maximize(3 * a + b - c), rules), 2


def nearest_whole_point():
    x = cp.Variable(2, integer=True)
    return cp.Problem(cp.Minimize(cp.norm(x - [0.3, 2.6]))), 0.5


@pytest.mark.parametrize(
    "model",
    [
        finite_set,
        some_entries_whole,
        boolean_and_integer,
        logic,
        pytest.param(nearest_whole_point, id="a cone, by ecos"),
    ],
)
def test_an_integer_problem_gets_its_solvers_verdict_as_unchecked(model):
    problem, value = model()
    result = sm.solve(problem)
    assert (result.status, problem.status, problem.value) == ("feasible", "optimal", pytest.approx(value))
    c = result.certificate
    assert not c.passed and c.bound is None and c.claim == "optimal" and "unchecked" in c.reason


@pytest.mark.parametrize("solver", ["auto", "SCIPY"])
def test_the_bound_of_an_integer_solver_is_in_the_users_terms(solver):
    k = cp.Variable(2, integer=True)
    result = sm.solve(cp.Problem(cp.Maximize(100 + cp.sum(k - 1)), [2 * k <= 7]), solver)
    assert result.certificate.claimed_bound == pytest.approx(104) and "104, unchecked" in str(result)


@pytest.mark.parametrize(
    ("solver", "top", "status", "value"),
    [(None, 0.8, "infeasible", -np.inf), ("SCIPY", 0.8, "infeasible", -np.inf), (None, np.inf, "unbounded", np.inf)],
)
def test_an_integer_problem_without_an_optimum_is_unproven(solver, top, status, value):
    k = cp.Variable(integer=True)
    problem = cp.Problem(cp.Maximize(k), [k >= 0.2, k <= top])
    result = sm.solve(problem, solver or "auto")
    assert result.status == f"{status}_unproven" and not result.certificate.passed and result.x is None
    assert problem.solve(method="sparsemodel", solver=solver) == value and problem.status == status


def box(area):
    h, w, d = (cp.Variable(pos=True) for _ in range(3))
    wall = 2 * (h * w + h * d + w * d) <= area
    return cp.Problem(cp.Maximize(h * w * d), [wall]), wall


@pytest.mark.parametrize("area", [6.0, 6e-20, 150.0, 6e20])
def test_a_geometric_program_is_proven_relative_to_its_own_objective(area):
    problem, wall = box(area)
    result, volume = sm.solve(problem, gp=True), (area / 6) ** 1.5
    assert result.status == "optimal" and problem.value == pytest.approx(volume, rel=1e-6, abs=0)
    assert volume * (1 - 1e-12) <= result.certificate.bound <= volume * (1 + 1e-6)
    assert wall.dual_value == pytest.approx(1.5, rel=1e-3)
    assert [v.value for v in problem.variables()] == pytest.approx([volume ** (1 / 3)] * 3, rel=1e-2, abs=0)


def test_a_geometric_program_follows_its_parameters():
    area = cp.Parameter(pos=True)
    problem, _ = box(area)
    for area.value in (6.0, 24.0, 54.0):
        assert problem.solve(method="sparsemodel", gp=True) == pytest.approx((area.value / 6) ** 1.5, rel=1e-6)


def test_a_geometric_program_without_an_optimum():
    x = cp.Variable(pos=True)
    assert sm.solve(cp.Problem(cp.Minimize(x), [x >= 2, x <= 1]), gp=True).status == "infeasible"
    endless = cp.Problem(cp.Minimize(x), [x <= 1])
    assert sm.solve(endless, gp=True).status == "unbounded" and endless.value == 0


def ratio():
    x, y = cp.Variable(), cp.Variable(pos=True)
    return cp.Problem(cp.Minimize(-cp.sqrt(x) / y), [cp.exp(x) <= y]), -np.sqrt(0.5 / np.e)


def fraction():
    x = cp.Variable(2, nonneg=True)
    return cp.Problem(cp.Maximize((3000 * x[0] + 1000) / (x[0] + x[1] + 2)), [x <= 4, x[1] >= 1]), 13000 / 7


def shortest():
    x = cp.Variable(5)
    return cp.Problem(cp.Minimize(cp.length(x)), [x[2] >= 1]), 3


def distances():
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.dist_ratio(x, np.ones(2), np.zeros(2))), [x <= 0.8]), 0.25


@pytest.mark.parametrize("model", [ratio, fraction, shortest, distances])
def test_a_quasiconvex_program_is_proven_by_an_empty_level(model):
    problem, value = model()
    result = sm.solve(problem, qcp=True, tol=1e-5)
    assert result.status == problem.status == "optimal" and problem.value == pytest.approx(value, rel=1e-5)
    sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
    assert 0 <= sense * (value - result.certificate.bound) + 1e-12 <= 1e-5 * abs(value)


def test_a_step_inside_a_quasiconvex_program_is_not_proven():
    x = cp.Variable()
    result = sm.solve(cp.Problem(cp.Maximize(cp.floor(x / 2 + 0.25)), [cp.floor(x) <= 5]), qcp=True)
    assert (
        result.status == "feasible" and result.certificate.bound is None
    )  # x = 5.6 does better than CVXPY's sets allow


def program():
    x, top = cp.Variable(2), cp.Parameter(value=3.0)
    return cp.Problem(cp.Maximize(x[0] + 2 * x[1]), [cp.sum(x) <= 4, x >= 0, x <= top])


@pytest.mark.parametrize(
    "keywords",
    [
        {"gp": False, "qcp": False, "requires_grad": False, "verbose": False, "warm_start": True},
        {"qcp": True, "enforce_dpp": True, "warm_start": False},
        {"ignore_dpp": True, "canon_backend": cp.SCIPY_CANON_BACKEND},
        {"solver_path": ["NOSUCH", ("OSQP", {"max_iter": 10_000}), "CLARABEL"]},
        {"solver": cp.SCS, "eps": 1e-9, "max_iters": 10_000},
        {"eps": 1e-9},
        {"tol_gap_rel": 1e-9},
        {"solver": cp.OSQP, "polish": False},
        {"solver": cp.HIGHS, "highs_options": {"solver": "simplex"}},
        {"solver": cp.SCIPY, "scipy_options": {"method": "highs-ds"}},
    ],
    ids=str,
)
def test_the_method_takes_cvxpys_keywords(keywords):
    problem = program()
    assert problem.solve(method="sparsemodel", **keywords) == pytest.approx(7) and problem.status == "optimal"


def test_errors_are_also_cvxpys_own():
    x, p = cp.Variable(), cp.Parameter(name="p")
    q = cp.Parameter(value=2.0)
    cases = [
        (cp.Problem(cp.Minimize(cp.sqrt(x) + x**2)), {}, cp.error.DCPError),
        (cp.Problem(cp.Minimize(cp.abs(x - p))), {}, cp.error.ParameterError),
        (cp.Problem(cp.Minimize(p)), {}, cp.error.ParameterError),
        (cp.Problem(cp.Minimize(x)), {"gp": True}, cp.error.DGPError),
        (cp.Problem(cp.Minimize(cp.sqrt(x) + x**2)), {"qcp": True}, cp.error.DQCPError),
        (cp.Problem(cp.Minimize(cp.abs(q * (q * x)))), {"enforce_dpp": True}, cp.error.DPPError),
        (cp.Problem(cp.Minimize(cp.exp(x) - x)), {"solver": "OSQP"}, cp.SolverError),
    ]
    for problem, keywords, kind in cases:
        with pytest.raises(kind) as caught:
            problem.solve(method="sparsemodel", **keywords)
        assert isinstance(caught.value, sm.InputError)


def test_the_error_for_a_geometric_program_names_the_keyword():
    with pytest.raises(sm.InputError, match="gp=True"):
        sm.solve(box(6.0)[0])


def test_it_does_not_matter_whether_an_atoms_name_is_a_class():
    names = ["huber", "abs", "norm1", "max", "maximum", "logistic", "exp", "log", "normNuc", "reshape", "multiply"]
    program = (
        "import cvxpy as cp, sparsemodel as sm\n"
        f"for name in {names}:\n"
        "    setattr(cp, name, lambda *a, atom=getattr(cp, name), **k: atom(*a, **k))\n"
        "x = cp.Variable(2)\n"
        "result = sm.solve(cp.Problem(cp.Minimize(cp.sum(cp.huber(x - [3, 0])) + cp.norm1(x))))\n"
        "print(type(result.form).__name__, result.status, round(result.objective, 5))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "Composite optimal 2.75\n", done.stderr


def test_small_whole_problems_match_enumeration():
    rng = np.random.default_rng(0)
    points = np.array(list(itertools.product(range(-2, 3), repeat=3)))
    for _ in range(10):
        A, b, c, k = (
            rng.standard_normal((4, 3)),
            rng.uniform(-1, 1, 4),
            rng.standard_normal(3),
            cp.Variable(3, integer=True),
        )
        problem = cp.Problem(cp.Minimize(c @ k), [A @ k <= b, cp.abs(k) <= 2])
        sm.solve(problem)
        assert problem.value == pytest.approx((points @ c)[(points @ A.T <= b).all(axis=1)].min(initial=np.inf))


def test_the_method_takes_an_interface_of_the_users_own():
    from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

    class Mine(CLARABEL):
        def name(self):
            return "MINE"

    problem = program()
    assert problem.solve(method="sparsemodel", solver=Mine()) == pytest.approx(7)
    assert (problem.status, problem.solver_stats.solver_name) == ("optimal", "mine")
