"""The solvers that CVXPY has installed, beyond the five."""

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from l1_problems import by_cvxpy, problem
from program_cases import fault, planted
from sparsemodel import cvxpy_internals
from sparsemodel.backends.other import other_backend
from sparsemodel.forms.cone.conic import Conic


@pytest.mark.parametrize("status", ["optimal", "infeasible", "unbounded"])
@pytest.mark.parametrize(("name", "quadratic"), [("SCIPY", False), ("piqp", False), ("PiQp", True)])
def test_each_status_is_proven_under_any_spelling(name, quadratic, status):
    case = planted(6, quadratic=quadratic, size=8, status=status)
    result = sm.solve(case.problem, name)
    assert fault(case, result) is None and result.solver == name.lower()


@pytest.mark.parametrize(("name", "form"), [("SCIPY", "BasisPursuit"), ("SCIPY", "Dantzig"), ("PIQP", "Lasso")])
def test_it_serves_a_named_form_as_entrant_and_as_truth(name, form):
    p = problem(form)
    report = sm.crosscheck(p, [name, "admm"], truth=name)
    assert report.ok and {row.verdict for row in report.rows} == {"agrees"}
    assert report.truth.solver == name.lower() and report.truth.objective == pytest.approx(by_cvxpy(p)[0], rel=1e-6)


def test_a_cvxpy_problem_gets_its_values_and_duals():
    x = cp.Variable(2)
    limit = x[0] + x[1] <= 4
    p = cp.Problem(cp.Maximize(x[0] + 2 * x[1]), [limit, x >= 0, x <= 3])
    assert p.solve(method="sparsemodel", solver=cp.SCIPY) == pytest.approx(7)
    assert x.value == pytest.approx([1, 3]) and limit.dual_value == pytest.approx(1)


@pytest.mark.parametrize("name", ["highs", "SCIPY"])
def test_integers_and_booleans_stay_whole(name):
    x, z = cp.Variable(2, integer=True), cp.Variable(2, boolean=True)
    p = cp.Problem(cp.Minimize(cp.norm1(x - [0.4, 2.7]) + z[0] - z[1]))
    assert sm.solve(p, name).status == "feasible"
    assert (*x.value, *z.value) == pytest.approx([0, 3, 0, 1])


@pytest.mark.processes
def test_it_enters_a_study():
    frame = sm.compare([problem("BasisPursuit"), problem("Lasso")], ["SCIPY", "piqp"], progress=False).to_frame()
    assert frame["status"].tolist() == ["optimal", "optimal", "skipped", "optimal"]


def test_every_cone_reaches_it_with_the_right_multipliers():
    x, X = cp.Variable(3), cp.Variable((3, 3), symmetric=True)
    total = cp.log_sum_exp(x) + cp.norm(x - 1) + cp.norm(x[:2]) + cp.lambda_max(X + np.diag([1, 2, 3]))
    cones = [
        cp.PowCone3D(x[0] + 2, x[1] + 2, 2.1, 0.3),
        cp.PowConeND(x + 2, cp.Constant(2.2), np.array([0.2, 0.3, 0.5])),
    ]
    p = cp.Problem(cp.Minimize(total), [*cones, cp.trace(X) == 1, X[0, 1] == x[2], X[0, 2] == 1])
    program = Conic(p).standard_form().program
    answer = next(other_backend("CLARABEL")(program, 1e-7))
    assert program.certificate(answer.x, answer.dual, 1e-6, careful=False).passed
    assert program.objective(answer.x) == pytest.approx(p.solve("CLARABEL"), rel=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sm.solve(problem("BPDN"), "SCIPY"), "second-order cones. These can: .*lars"),
        (lambda: sm.crosscheck(problem("BPDN"), truth="PIQP"), "no ground truth.*piqp"),
        (lambda: sm.crosscheck(problem("Lasso"), truth="lars"), "'lars' is a plugin"),
        (lambda: sm.crosscheck(problem("Lasso"), truth="NOSUCH"), "installed_solvers"),
        (lambda: sm.solve(problem("Lasso"), "PIQP", nonsense=1), "nonsense"),
    ],
)
def test_what_it_cannot_do_is_named(call, words):
    with pytest.raises(sm.InputError, match=words):
        call()


@pytest.mark.parametrize("backend", ["clarabel", "ecos", "highs", "scs", "osqp"])
def test_a_linear_program_is_not_compiled(backend, monkeypatch):
    monkeypatch.delattr(cvxpy_internals, "Compilation")
    assert sm.solve(sm.LP([-1, -2], [[1, 1]], [4], bounds=(0, 3)), backend).objective == pytest.approx(-7)
