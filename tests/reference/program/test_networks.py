"""Transport and flow problems, and the ways of solving the saddle-point system that they call for."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment, linprog
from scipy.sparse.linalg import splu

import sparsemodel as sm
from sparsemodel_reference.program.fill import pivoted_work
from sparsemodel_reference.program.kkt import KKT
from sparsemodel_reference.program.model import Prepared
from sparsemodel_reference.program.network import Network
from sparsemodel_reference.program.normal import Normal


def assignment(n):
    C, ones = np.random.default_rng(0).random((n, n)), np.ones((1, n))
    A = sp.vstack([sp.kron(sp.eye_array(n), ones), sp.kron(ones, sp.eye_array(n))], format="csc")
    return sm.LP(C.ravel(), A_eq=A, b_eq=np.ones(2 * n), bounds=(0, None)), C


def flow(nodes, seed, gains=False):
    rng = np.random.default_rng(seed)
    tails = np.repeat(np.arange(nodes), 4)
    heads, arcs = (tails + rng.integers(1, nodes, tails.size)) % nodes, np.arange(tails.size)
    entries = np.append(np.ones(arcs.size), -rng.uniform(0.5, 2, arcs.size) if gains else -np.ones(arcs.size))
    A = sp.csc_array((entries, (np.append(tails, heads), np.tile(arcs, 2))))
    room = rng.integers(1, 9, arcs.size).astype(float)
    supply = A @ (room * (rng.random(arcs.size) < 0.2) / 2)
    return sm.LP(rng.integers(1, 20, arcs.size), A_eq=A, b_eq=supply, bounds=np.column_stack([0 * room, room]))


def test_an_assignment_long_enough_for_numpy_to_reuse_arrays_is_a_permutation():
    problem, C = assignment(190)
    result, (rows, columns) = sm.solve(problem, "ipm"), linear_sum_assignment(C)
    assert result.status == "optimal"
    assert result.iterations < 25
    assert np.array_equal(np.flatnonzero(result.x), 190 * rows + columns)


@pytest.mark.parametrize("gains", [False, True])
def test_flows_on_a_graph_without_separators_are_proven_without_a_factor_that_fills(gains, monkeypatch):
    for name in ("_sparse", "_pivoted"):
        monkeypatch.delattr(KKT, name)
    p = flow(1200, 1, gains)
    result = sm.solve(p, "ipm")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(linprog(p.q, A_eq=p.A_eq.matrix, b_eq=p.b_eq, bounds=p.bounds).fun)


def test_a_factorisation_takes_over_where_conjugate_gradients_fail(monkeypatch):
    monkeypatch.setattr("sparsemodel_reference.program.network.ITERATIONS", 0.1)
    assert sm.solve(flow(700, 2), "ipm").status == "optimal"


@pytest.mark.parametrize("way", ["in v", "in u", "network"])
def test_each_way_solves_the_system(way):
    model, rng = Prepared(flow(60, 3)).model, np.random.default_rng(0)
    (m, n), A = model.A.shape, model.A
    d, e, right = rng.uniform(0.1, 10, n), rng.uniform(0.1, 10, m), rng.standard_normal(n + m)
    system = Network(model, np.inf) if way == "network" else Normal(model, way == "in v")._prepared()
    K = sp.block_array([[sp.diags_array(d), A.T], [A, -sp.diags_array(e)]])
    assert K @ system(d, e)(right) == pytest.approx(right, abs=1e-4 if way == "network" else 1e-11)


def test_pivoting_is_declined_where_its_factor_would_fill():
    assert KKT(Prepared(assignment(10)[0]).model, pivoting=True).pivoting
    assert not KKT(Prepared(assignment(120)[0]).model, pivoting=True).pivoting


def test_the_work_of_a_pivoted_factor_is_bounded_and_not_by_far():
    line = sp.diags_array([1.0, 0.01, 1.0], offsets=[-1, 0, 1], shape=(40, 40))
    M = sp.csc_array(sp.kronsum(line, line))
    counts = np.diff(splu(M).L.indptr) - 1.0
    assert counts @ counts <= pivoted_work(M, 1e8) <= 10 * counts @ counts
