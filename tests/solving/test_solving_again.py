"""A problem that is solved again gives what a fresh one gives, from what the last solve has left."""

import copy
import gc
import pickle
import threading
import tracemalloc
import weakref

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel import cvxpy_internals
from sparsemodel.symbolic import affine
from sparsemodel_reference.shared import resolvent

rng = np.random.default_rng(0)
A, F = rng.standard_normal((6, 9)), np.linalg.qr(rng.standard_normal((3, 3)))[0]


def lasso():
    x, b, lam = cp.Variable(9), cp.Parameter(6), cp.Parameter(nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(A.T @ A @ x - A.T @ b) + cp.sum_squares(x - 1) + lam * cp.norm1(x)))


def not_dpp():
    x, M, b, lam = cp.Variable(4), cp.Parameter((6, 4)), cp.Parameter(6), cp.Parameter(nonneg=True)
    return cp.Problem(cp.Minimize((1 + lam) * cp.norm(M @ x - b, 3) + cp.norm1(x - 1) / (1 + lam)))


def control(steps=6):
    x, u, start, top = cp.Variable((3, steps + 1)), cp.Variable((3, steps)), cp.Parameter(3), cp.Parameter(nonneg=True)
    rules = [x[:, 0] == start, x[:, 1:] == F @ x[:, :-1] + u, cp.abs(u) <= top]
    return cp.Problem(cp.Minimize(cp.sum_squares(x - 1) + cp.sum_squares(u)), rules)


def linear():
    """Some values make it infeasible, and some unbounded."""
    x, c, M, b = cp.Variable(3), cp.Parameter(3), cp.Parameter((6, 3)), cp.Parameter(6)
    return cp.Problem(cp.Maximize(c @ x + 1), [M @ x <= b + 1, x[0] >= 1])


def in_atoms_and_bounds():
    M, top, b = cp.Parameter(nonneg=True), cp.Parameter(nonneg=True), cp.Parameter(6)
    x = cp.Variable(9)
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(A @ x - b, M)) + cp.sum_squares(x - 2)), [x <= cp.sqrt(top)])


def cone():
    z, b, radius = cp.Variable(3, complex=True), cp.Parameter(3, complex=True), cp.Parameter(nonneg=True)
    return cp.Problem(cp.Minimize(cp.norm(z - b) + cp.max(cp.real(z)) / 2), [cp.norm1(z - 5) <= 0.1 + radius])


MODELS = [lasso, not_dpp, control, linear, in_atoms_and_bounds, cone]


def change(problem, draws, share=0.6):
    for p in problem.parameters():
        if p.value is None or draws.random() < share:
            value = draws.standard_normal(p.shape) * draws.choice([0, 0.01, 1, 1, 1, 1, 30])
            value = value * np.exp(1j * draws.random(p.shape)) if p.is_complex() else value
            if p.value is not None and np.ndim(p.value) and draws.random() < 0.3:
                p.value[...] = value  # without the setter
            else:
                p.value = abs(value) if p.is_nonneg() else value


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("model", MODELS)
def test_solving_again_equals_solving_afresh(model, seed):
    problem, draws = model(), np.random.default_rng(seed)
    for _ in range(15):
        change(problem, draws)
        fresh = sm.solve(cp.Problem(problem.objective, problem.constraints), atol=1e-9)
        again = sm.solve(problem, atol=1e-9)
        assert again.status == fresh.status and again.objective == pytest.approx(fresh.objective, rel=3e-6, abs=3e-9)
        if again.x is not None:
            assert problem.objective.value == pytest.approx(again.objective)
            assert all(np.max(c.violation()) <= 1e-5 * (1 + np.abs(again.flat).max()) for c in problem.constraints)


@pytest.fixture
def compilations(monkeypatch):
    made, compile_ = [], cvxpy_internals.Compilation
    monkeypatch.setattr(cvxpy_internals, "Compilation", lambda *a, **k: made.append(1) or compile_(*a, **k))
    return made


def test_a_control_loop_is_compiled_once_and_goes_on_from_the_last_solution(compilations):
    problem = control()
    start, top = sorted(problem.parameters(), key=lambda p: -p.size)
    top.value, solvers = 0.5, []
    for start.value in rng.standard_normal((6, 3)):
        solvers.append(sm.solve(problem).solver)
        value, dual = problem.value, problem.constraints[0].dual_value
        assert value == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-6)
        assert dual == pytest.approx(problem.constraints[0].dual_value, abs=1e-4)
    assert len(compilations) == 1 and solvers[2:] == ["warm-start"] * 4


@pytest.mark.parametrize(
    "cost",
    [
        lambda x, p: cp.norm(x - 1, 3) / p + cp.norm1(x),
        lambda x, p: cp.norm(x - cp.exp(p), 3) + p * p * cp.norm1(x),
        lambda x, p: p * cp.sum_squares(x - p) + cp.norm(p * (p * x + 1), 3) + cp.norm1(x - p) / p,
    ],
)
def test_functions_of_parameters_need_no_compiling(cost, compilations):
    x, p = cp.Variable(3), cp.Parameter(pos=True)
    problem = cp.Problem(cp.Minimize(cost(x, p)))
    for p.value in (0.2, 0.5, 3.0):
        assert sm.solve(problem, "clarabel").objective == pytest.approx(
            cp.Problem(cp.Minimize(cost(x, p.value))).solve()
        )
    assert len(compilations) == 1


def fit():
    x, b, lam = cp.Variable(9), cp.Parameter(6, value=np.ones(6)), cp.Parameter(nonneg=True, value=0.3)
    return cp.Problem(cp.Minimize(cp.sum_squares(2 * (np.eye(6) @ (A @ x)) - b) + lam * cp.norm1(x))), b, lam


def test_only_what_holds_a_changed_parameter_is_read_again(monkeypatch):
    problem, b, _ = fit()
    read, nodes = affine._read, []
    monkeypatch.setattr(affine, "_read", lambda node: nodes.append(node) or read(node))
    first = sm.solve(problem)
    nodes.clear()
    b.value = -b.value
    second = sm.solve(problem)
    assert nodes and all(b in set(node.parameters()) for node in nodes)
    assert second.form.A is first.form.A and (second.form.b == -first.form.b).all()


def test_only_auto_starts_from_the_last_solution():
    problem, *_ = fit()
    cold = sm.solve(problem, "fista").iterations
    assert sm.solve(problem).iterations > 0 and sm.solve(problem).iterations == 0
    assert sm.solve(problem, "fista").iterations == cold
    assert sm.compare([problem], ["auto"], progress=False).to_frame()["iterations"].min() > 0
    problem.solve(method="sparsemodel", warm_start=False)
    assert problem.solver_stats.num_iters > 0


def test_a_weight_of_0_changes_the_form_and_back():
    problem, _, lam = fit()
    for lam.value in (0.3, 0.0, 0.3):
        result = sm.solve(problem)
        assert result.status == "optimal" and (result.objective < 1e-12) == (lam.value == 0)


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
@pytest.mark.parametrize("M", [np.eye(2), sp.csc_array(np.eye(2))], ids=["dense", "sparse"])
def test_a_constant_that_is_written_to_is_noticed(M, solver):
    x, constant = cp.Variable(2), cp.Constant(M.copy())
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [constant @ x >= 1])
    assert sm.solve(problem, solver).objective == pytest.approx(2)
    (constant.value.data if sp.issparse(M) else constant.value)[...] *= 4
    assert sm.solve(problem, solver).objective == pytest.approx(0.5)


def test_an_earlier_result_keeps_its_own_numbers():
    problem = control()
    start, top = sorted(problem.parameters(), key=lambda p: -p.size)
    start.value, top.value = np.ones(3), 0.5
    results = []
    for _ in range(3):
        start.value[...] *= 2
        results.append(sm.solve(problem))
    offsets = [result.objective - sm.solve(result.form).objective for result in results]
    assert offsets == pytest.approx([offsets[0]] * 3, abs=1e-3) and results[0].objective < results[2].objective / 2


def test_a_solver_keeps_its_workspace_from_one_solve_to_the_next():
    seen = []

    @sm.register("keeping", solves=sm.Lasso)
    def keeping(p, workspace):
        seen.append(workspace.get("A") is p.A)
        workspace["A"] = p.A
        return sm.solve(p, "lars").x

    problem, b, _ = fit()
    sm.solve(problem, "keeping")
    b.value = 2 * b.value
    form = sm.solve(problem, "keeping").form
    sm.solve(form, "keeping")
    sm.solve(form.with_data(b=-form.b), "keeping")
    sm.crosscheck(problem, ["keeping"])
    assert seen == [False, True, False, True, False]


@pytest.mark.parametrize("model", MODELS)
def test_what_is_kept_goes_with_the_problem_and_into_no_copy(model):
    problem, draws = model(), np.random.default_rng(3)
    change(problem, draws)
    size = len(pickle.dumps(problem))
    for _ in range(2):
        change(problem, draws)
        value = sm.solve(problem, atol=1e-9).objective
    memory = vars(problem)["_sparsemodel_memory"][0]
    assert b"solving.memory" not in pickle.dumps(problem) and len(pickle.dumps(problem.objective)) < 2 * size
    assert sm.solve(copy.deepcopy(problem), atol=1e-9).objective == pytest.approx(value, rel=3e-6, abs=3e-9)
    alive = weakref.ref(problem), weakref.ref(memory)
    del problem, memory
    gc.collect()
    assert [reference() for reference in alive] == [None, None]


@pytest.mark.parametrize("count", [150, pytest.param(10_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("model", [lasso, control])
def test_solving_again_does_not_grow_memory(model, count):
    problem, draws = model(), np.random.default_rng(0)

    def held_after(solves, solver="auto"):
        for _ in range(solves):
            for p in problem.parameters():
                p.value = draws.uniform(0.5, 1, p.shape)
            sm.solve(problem, solver)
        gc.collect()
        # Python's own tables are left out, since they are replaced now and then at the same size.
        arrays = tracemalloc.take_snapshot().filter_traces([tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)])
        size = sum(trace.size for trace in arrays.traces)
        del arrays
        return np.array([len(gc.get_objects()), size])

    tracemalloc.start()
    try:
        held_after(1, "clarabel")  # which takes over whenever a warm start cycles, and keeps its data from then on
        before, after = held_after(30), held_after(count)
    finally:
        tracemalloc.stop()
    assert (after - before < [100, 2000]).all()


def test_threads_may_solve_one_problem_at_once():
    problem, values = control(), []
    change(problem, np.random.default_rng(1))
    threads = [
        threading.Thread(target=lambda: values.extend(sm.solve(problem).objective for _ in range(3))) for _ in range(4)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert values == pytest.approx([problem.solve(cp.CLARABEL)] * 12, rel=2e-6)


def test_a_path_over_a_parameter_is_compiled_once(compilations):
    x, lam = cp.Variable(9), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - 1) + lam * cp.sum(cp.cummax(x)) + cp.sum_squares(x)))
    path = sm.path(problem, [1.0, 0.8, 0.6, 0.4])
    assert len(compilations) == 1 and "warm-start" in {result.solver for result in path.results}
    for lam.value, result in zip(path.lams, path.results, strict=True):
        x.value = None
        assert result.objective == pytest.approx(cp.Problem(problem.objective).solve(cp.CLARABEL), rel=2e-6)


@pytest.mark.parametrize("solver", ["admm", "douglas-rachford"])
def test_a_factorisation_is_kept_until_its_matrix_changes(solver, monkeypatch):
    made, factored = [], resolvent.Factored.__init__
    monkeypatch.setattr(resolvent.Factored, "__init__", lambda *arguments: made.append(1) or factored(*arguments))
    x, M, b = cp.Variable(9), cp.Parameter((6, 9), value=A), cp.Parameter(6, value=np.ones(6))
    problem, counts = cp.Problem(cp.Minimize(cp.sum_squares(M @ x - b) + cp.norm1(x))), []
    for M.value, b.value in [(A, A[:, 0]), (A, A[:, 1]), (A[::-1], A[:, 1])]:
        assert sm.solve(problem, solver).objective == pytest.approx(problem.solve(cp.CLARABEL), rel=2e-6)
        counts.append(len(made))
    assert counts == [1, 1, 2]


def test_what_cannot_be_compiled_once_is_compiled_again_only_when_it_changes(compilations):
    x, S, c = cp.Variable(2), cp.Parameter((2, 2), PSD=True), cp.Parameter(2)
    problem, counts = cp.Problem(cp.Maximize(c @ x), [cp.quad_form(x, S) <= 1]), []
    for scale, length in [(1, 1), (1, 2), (1, 3), (4, 3)]:
        S.value, c.value = scale * np.eye(2), length * np.array([0.6, 0.8])
        assert sm.solve(problem, "clarabel").objective == pytest.approx(length / np.sqrt(scale))
        counts.append(len(compilations))
    assert counts == [1, 2, 2, 3]


def test_a_form_does_not_share_its_matrix_with_a_parameter():
    x, M = cp.Variable(9), cp.Parameter((6, 9), value=A.copy())
    problem = cp.Problem(cp.Minimize(cp.sum_squares(M @ x - 1) + cp.norm1(x)))
    first = sm.solve(problem).form
    M.value[...] *= 3
    assert sm.solve(problem).form.A.norm() == pytest.approx(3 * first.A.norm()) and (first.A.matrix == A).all()


def test_a_new_matrix_may_have_another_number_of_columns():
    assert sm.solve(sm.Lasso(np.eye(3), [3, 2, 1], 1).with_data(A=np.eye(3, 2))).x == pytest.approx([2, 1])
