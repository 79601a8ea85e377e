"""An affine expression is read as the map that CVXPY evaluates, at a cost in proportion to its size."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel import cvxpy_internals
from sparsemodel.operators.deferred import held
from sparsemodel.operators.filters import Filter, RunningSum
from sparsemodel.symbolic import affine
from sparsemodel.symbolic.source import Source


def grown(draws, pool):
    """A vector expression, made by one more operation from those in the pool."""
    e = pool[draws.integers(len(pool))]
    n, other = e.size, pool[draws.integers(len(pool))]
    G, column = draws.standard_normal((4, n)), cp.reshape(e, (n, 1), order="F")
    ways = [
        lambda: G @ e,
        lambda: sp.csr_array(G * (G > 0)) @ e,
        lambda: sm.operators.dct(n) @ e,
        lambda: e @ G.T - 1,
        lambda: e[::-1] * 3 + e,
        lambda: e[draws.integers(n, size=5)],
        lambda: cp.multiply(G[0] * (G[1] > -1), e) / 7,
        lambda: cp.hstack([e, other, 2.0])[:9],
        lambda: e + cp.sum(other),
        lambda: sum(draws.standard_normal((3, part.size)) @ part for part in pool[-7:]),
        lambda: cp.cumsum(e),
        lambda: cp.convolve(G[:3, 0], e)[:9],
        lambda: cp.vec(cp.kron(G[:2, :1].T, column), order="C")[:9],
        lambda: cp.vec(cp.cumsum(cp.vstack([e, -2 * e]), axis=1), order="F")[1:10],
        lambda: cp.sum(G @ cp.diag(e + 0), axis=0) if n > 1 else e,
        lambda: cp.diag(column @ G[:1]) if n > 1 else e,
    ]
    return ways[draws.integers(len(ways))]()


@pytest.mark.parametrize("seed", range(40))
def test_the_map_is_the_one_that_cvxpy_evaluates(seed):
    draws = np.random.default_rng(seed)
    pool = [cp.Variable(size, value=draws.standard_normal(size)) for size in (5, 1, 3)]
    for _ in range(14):
        pool.append(grown(draws, pool))
    source = Source(cp.Problem(cp.Minimize(0), [e == 0 for e in pool]))
    x = source.layout.join({v: v.value for v in source.layout.variables})
    with affine.reading(source):
        for e in pool:
            found, expected = affine.read_affine(e), np.ravel(e.value)
            factor, M = found.assemble(source.layout)
            M, y = held(M), draws.standard_normal(e.size)
            assert factor * (M @ x) + found.offset == pytest.approx(expected, abs=1e-9)
            assert M.H @ y == pytest.approx(M.toarray().T @ y, abs=1e-9)
            if found.selection is not None:
                assert found.selection[1] * x[found.selection[0]] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("A", "product"),
    [
        (RunningSum((3, 4), 1), lambda x: x.reshape((3, 4), order="F").cumsum(1).ravel(order="F")),
        (RunningSum((2, 3, 2), -3), lambda x: x.reshape((2, 3, 2), order="F").cumsum(0).ravel(order="F")),
        (Filter(np.array([1, 2j, -3]), 12), lambda x: np.convolve([1, 2j, -3], x)),
    ],
)
def test_a_filter_has_the_columns_of_its_products(A, product):
    M = np.column_stack([product(unit) for unit in np.eye(12)])
    assert A.toarray() == pytest.approx(M) and A.H.matmat(np.eye(len(M))) == pytest.approx(M.conj().T)
    assert A.column_norms() == pytest.approx(np.linalg.norm(M, axis=0))


def scalars(n):
    xs = [cp.Variable() for _ in range(n)]
    return cp.Problem(
        cp.Minimize(sum(cp.huber(x - i) + cp.abs(x) for i, x in enumerate(xs))), [cp.sum(cp.hstack(xs)) == 1]
    )


def running_sum(n):
    x = cp.Variable(20 * n)
    return cp.Problem(cp.Minimize(cp.sum_squares(cp.cumsum(x) - 1) + cp.norm1(x)))


def slices(n):
    x = cp.Variable(10 * n)
    return cp.Problem(cp.Minimize(cp.norm1(x) + sum(cp.norm(x[i : i + 10] - 1) for i in range(0, x.size, 10))))


def long_kernel(n):
    x = cp.Variable(20 * n)
    return cp.Problem(cp.Minimize(cp.sum_squares(cp.convolve(np.ones(20 * n), x) - 1) + cp.norm1(x)))


@pytest.mark.parametrize("model", [scalars, running_sum, slices, long_kernel])
def test_reading_takes_memory_in_proportion_to_the_expression(model):
    peaks = []
    for n in (5, 150, 600):
        problem = model(n)
        tracemalloc.start()
        try:
            assert isinstance(sm.recognize(problem), sm.Composite | sm.Lasso)
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[2] <= 6 * peaks[1]


def test_a_level_that_is_built_on_the_last_is_read_once(monkeypatch):
    x, level, costs = cp.Variable(60), 0, []
    for t in range(60):
        level = 0.9 * level + x[t]
        costs.append(cp.huber(level - 1))
    read, nodes = affine._read, []
    monkeypatch.setattr(affine, "_read", lambda node: nodes.append(node) or read(node))
    problem = cp.Problem(cp.Minimize(sum(costs) + cp.norm1(x)))
    assert isinstance(sm.recognize(problem), sm.Composite) and len(nodes) == len(set(map(id, nodes)))
    assert sm.solve(problem).objective == pytest.approx(problem.solve(cp.CLARABEL), rel=2e-6)


def test_a_running_sum_in_the_constraints_is_solved_as_a_recurrence():
    price, bought = np.sin(np.arange(3000)), cp.Variable(3000)
    level = cp.cumsum(bought)
    problem = cp.Problem(
        cp.Minimize(price @ bought + cp.norm1(bought) / 9), [level >= 0, level <= 2, cp.abs(bought) <= 1]
    )
    result = sm.solve(problem)
    assert (result.status, result.solver) == ("optimal", "ipm")
    assert result.objective == pytest.approx(problem.solve(cp.CLARABEL), rel=2e-6)


@pytest.mark.parametrize("constraints", [lambda x: [], lambda x: [x >= 0], lambda x: [cp.sum(x) == 0, x <= 1]])
def test_explain_neither_compiles_nor_restates_a_large_quadratic_program(constraints, monkeypatch):
    A, x = np.random.default_rng(0).standard_normal((200, 600)), cp.Variable(600)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - 1) + cp.norm1(x)), constraints(x))
    monkeypatch.delattr(cvxpy_internals, "Compilation")
    monkeypatch.setattr(sm.QP, "__init__", None)
    explanation = sm.explain(problem)
    assert {"barrier", "osqp"} <= set(explanation.able) and any("active-set" in note for note in explanation.notes)
