import signal
from contextlib import contextmanager
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from program_cases import BACKENDS, fault, planted
from sparsemodel.backends.ecos import ECOS
from sparsemodel.backends.interrupt import noting_ctrl_c
from sparsemodel.solving import registry
from sparsemodel.solving.registry import REGISTRY
from sparsemodel.validation.conformance import cases_for


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("status", ["optimal", "infeasible", "unbounded"])
@pytest.mark.parametrize("backend", BACKENDS)
def test_each_backend_proves_each_status(backend, status, quadratic):
    case = planted(6, quadratic=quadratic, size=8, status=status)
    assert fault(case, sm.solve(case.problem, backend)) is None


@pytest.mark.parametrize("backend", BACKENDS)
def test_duals_have_one_sign_whichever_backend_found_them(backend):
    result = sm.solve(sm.QP(np.eye(3), [0, 0, -4], [[-1, 0, 0]], [-1], [[0, 1, 0]], [2], (None, 3)), backend)
    assert result.dual == pytest.approx([1, -2])
    assert result.reduced_costs == pytest.approx([0, 0, -1], abs=1e-6)


@pytest.mark.parametrize("backend", ["clarabel", "ecos"])
def test_a_ray_that_leaves_dust_on_the_bounds_is_refined(backend, data):
    assert sm.solve(sm.read_mps(data / "netlib-infeasible" / "box1.mps"), backend).status == "infeasible"


@pytest.mark.filterwarnings("ignore::sparsemodel.UnprovenWarning")
def test_highs_is_not_believed_on_qshare1b(data):
    result = sm.solve(sm.read_mps(data / "maros-meszaros" / "QSHARE1B.QPS"), "highs")
    assert result.solver == "highs" and result.error is None  # what it answers varies with its release
    assert (result.status == "optimal") == (result.objective == pytest.approx(720078.32))


@pytest.mark.parametrize("backend", ["clarabel", "highs"])
def test_ctrl_c_stops_a_backend_that_does_not_watch_for_it(backend, monkeypatch):
    rng = np.random.default_rng(0)
    problem = sm.BasisPursuit(rng.standard_normal((30, 80)), rng.standard_normal(30))
    whole = sm.solve(problem, backend)

    @contextmanager
    def pressed_at_once():
        with noting_ctrl_c() as pressed:
            signal.raise_signal(signal.SIGINT)
            yield pressed

    monkeypatch.setattr(f"sparsemodel.backends.{backend}.noting_ctrl_c", pressed_at_once)
    with pytest.warns(sm.UnprovenWarning):
        result = sm.solve(problem, backend)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert result.stopped == "interrupted" and result.x is not None and result.iterations < whole.iterations / 2


@pytest.mark.battery
def test_a_backend_is_given_the_batteries_of_the_forms_that_reach_it():
    names = {case.split(":")[0] for case in cases_for(REGISTRY.find("clarabel"), seed=0)}
    assert {"Lasso", "QP", "Truss"} <= names


@pytest.mark.parametrize("name", ["osqp", "highs"])
def test_a_squared_norm_is_not_given_to_a_backend_without_cones(name):
    x = cp.Variable(2)
    with pytest.raises(sm.InputError, match="second-order"):
        sm.solve(cp.Problem(cp.Minimize(cp.norm(x - [3, 1]) ** 2 + cp.norm1(x))), name)


def test_a_backend_that_is_not_installed_says_how_to_get_it_and_is_otherwise_left_out(monkeypatch):
    absent = registry._as_solver(replace(ECOS, module="no_such_package"))
    monkeypatch.setitem(REGISTRY.solvers, "ecos", absent)
    p = sm.LP([-1, -2], [[1, 1]], [3])
    for call in (lambda: sm.solve(p, "ecos"), lambda: sm.crosscheck(p, ["ipm"], truth="ecos")):
        with pytest.raises(sm.InputError, match="not installed .`pip install no_such_package`"):
            call()
    report = sm.crosscheck(p)
    assert report.ok and "ecos" not in [row.solver for row in report.rows] + sm.explain(p).fallbacks
