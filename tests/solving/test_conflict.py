import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import sparsemodel as sm
from program_cases import collection, planted


def is_feasible(p, members):
    """By SciPy, with the named rows and bounds alone."""
    rows = np.isin(p.row_names or [f"r{i}" for i in range(p.b.size)], members)
    names, k, A = p.column_names or [f"x{j}" for j in range(p.q.size)], p.b_ub.size, p.A.toarray()
    kept = {tuple(member.rsplit(" ", 2)[:2]) for member in members}
    bounds = [
        (low if (name, ">=") in kept else None, high if (name, "<=") in kept else None)
        for name, (low, high) in zip(names, p.bounds, strict=True)
    ]
    ub, eq = rows & (np.arange(rows.size) < k), rows & (np.arange(rows.size) >= k)
    return linprog(0 * p.q, A[ub], p.b[ub], A[eq], p.b[eq], bounds).status == 0


def assert_minimal(p):
    conflict = sm.solve(p).conflict
    assert not is_feasible(p, conflict)
    assert all(is_feasible(p, [other for other in conflict if other != member]) for member in conflict)


@pytest.mark.parametrize("seed", range(6))
def test_the_conflict_of_a_program_is_infeasible_and_no_part_of_it_is(seed):
    assert_minimal(planted(seed, ["degenerate" if seed > 2 else "plain"], seed % 2, 15, "infeasible").problem)


def test_so_is_that_of_each_public_infeasible_program(data):
    for _, case in collection(data, "netlib-infeasible"):
        assert_minimal(case.problem)


def test_rows_and_bounds_go_by_their_names_and_are_printed():
    rows = {"A_ub": [[-1, -1, 0], [0, 1, 1]], "b_ub": [-5, 9], "row_names": ["demand", "labour"]}
    result = sm.solve(sm.LP([1, 1, 1], **rows, bounds=(0, 2), column_names=["oak", "ash", "elm"]))
    assert result.conflict == ["demand", "oak <= 2", "ash <= 2"]
    assert "demand; oak <= 2; ash <= 2" in str(result)
    assert sm.solve(sm.LP([1, 1], bounds=[(0, 1), (3, 2)])).conflict == ["x1 >= 3", "x1 <= 2"]
    assert sm.solve(sm.LP([1])).conflict is None


def test_cvxpy_constraints_go_by_their_labels_and_the_variables_keep_their_values():
    x = cp.Variable(3, name="x")
    constraints = [cp.sum(x) <= 10, cp.norm(x) <= 1, x[1] >= -5, x[0] + x[1] >= 2, cp.exp(x[2]) <= 4]
    constraints[1].label = "ball"
    result = sm.solve(cp.Problem(cp.Minimize(cp.sum(x)), constraints))
    x.value = np.ones(3)
    assert result.conflict == ["ball", constraints[3].name()]
    assert x.value.tolist() == [1, 1, 1]


def test_a_faint_contradiction_is_given_with_its_size():
    T, third = cp.Variable((30, 30), nonneg=True), np.full(30, 1 / 30)
    cost = cp.Minimize(cp.sum(cp.multiply(np.random.default_rng(0).random((30, 30)), T)))
    result = sm.solve(cp.Problem(cost, [cp.sum(T, 0) == third.astype(np.float32), cp.sum(T, 1) == third]))
    assert result.status == "infeasible" and "5.2e-08, which is only" in result.certificate.reason
    assert len(result.conflict) == 2


@pytest.mark.parametrize("seed", range(5))
def test_equations_that_only_rounding_sets_apart_are_feasible(seed):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((9, 3)) @ rng.standard_normal((3, 6)), rng.random(6)
    assert sm.solve(sm.LP(np.ones(6), A_eq=A, b_eq=A @ x)).status == "optimal"
    U = np.linalg.qr(rng.standard_normal((3, 3)) + 1j * rng.standard_normal((3, 3)))[0]
    X, state, E = cp.Variable((3, 3), hermitian=True), U * x[:3] @ U.conj().T, U * x[3:] @ U.conj().T
    measured = [cp.trace(E @ X) == np.trace(E @ state), cp.diag(X) == np.diag(state), X >> 0]
    assert sm.solve(cp.Problem(cp.Minimize(cp.norm(X, "fro")), measured)).status == "optimal"
