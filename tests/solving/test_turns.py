"""`auto` by estimates and by progress. The clock is simulated: only the solvers here make it advance."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from sparsemodel import clock
from sparsemodel.linalg import memory
from sparsemodel.reductions.census import census
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving import registry
from sparsemodel.solving.witnesses import WitnessSearch

P = sm.Lasso(np.eye(2), [3, 1], 2)
BEST = np.array([1.0, 0])


@pytest.fixture
def time(monkeypatch):
    time = SimpleNamespace(now=0.0)
    monkeypatch.setattr(clock, "now", lambda: time.now)
    for name in [name for name, solver in registry.REGISTRY.solvers.items() if solver.costs]:
        monkeypatch.delitem(registry.REGISTRY.solvers, name) if name not in ("clarabel", "highs", "scs") else None
    monkeypatch.setattr(registry.REGISTRY.solvers["clarabel"], "cost", lambda form: 1e6)
    return time


def closing_in(name, time, estimate, rate, log):
    """Each step takes a second, and shortens the way to the optimum by this factor."""

    @sm.register(name, solves=sm.Lasso, cost=lambda p: estimate)
    def solver(p, x0):
        log.append((name, time.now, x0.copy()))
        while True:
            time.now += 1
            x0 = BEST + rate * (x0 - BEST)
            yield sm.Iterate(x0, check=True)


def test_a_slow_solver_is_left_after_about_the_next_estimate_and_hands_on_its_point(time):
    log = []
    closing_in("slow", time, 1, 0.99, log)
    closing_in("next", time, 20, 0.1, log)
    assert sm.solve(P).solver == "next"
    _, (_, began, x0) = log
    assert 20 <= began <= 25 and x0[0] == pytest.approx(1 - 0.99**began)


def test_a_solver_that_is_nearly_there_is_left_to_finish(time):
    log = []
    closing_in("steady", time, 1, 0.8, log)
    closing_in("next", time, 20, 0.1, log)
    assert sm.solve(P).solver == "steady" and time.now > 25 and len(log) == 1


def test_a_solver_goes_on_where_it_was_if_the_next_turns_out_slower_still(time):
    log = []
    closing_in("first", time, 1, 0.95, log)
    closing_in("second", time, 10, 0.9999, log)
    result = sm.solve(P)
    assert (result.solver, [name for name, _, _ in log]) == ("first", ["first", "second"])
    assert time.now < 3 * result.iterations


def test_a_search_for_witnesses_keeps_the_next_solver_waiting_no_longer_than_a_backend_would(time, monkeypatch):
    allowed = []
    monkeypatch.setattr(WitnessSearch, "offers", lambda search, *_: allowed.append(search._seconds_left) or [])
    sm.register("idle", solves=sm.Composite, cost=lambda p: 1)(lambda p: p.zeros())
    sm.register("next", solves=sm.Composite, cost=lambda p: 5)(lambda p: np.ones(2))
    assert sm.solve(sm.Composite([sm.Term(sm.prox.Squares(), 2, [1, 1])])).solver == "next"
    assert allowed and max(allowed) == 10


def test_a_solver_that_finds_its_steps_long_gives_way_at_once(time):
    @sm.register("looks first", solves=sm.Lasso, cost=lambda p: 1)
    def solver(p):
        yield sm.Iterate(None, steps=0, expects=1000)
        raise AssertionError

    closing_in("next", time, 20, 0.1, [])
    assert sm.solve(P).solver == "next"


def test_a_named_solver_is_never_left(time):
    closing_in("slow", time, 1, 0.99, [])
    closing_in("next", time, 2, 0.1, [])
    assert sm.solve(P, "slow").iterations > 500


def semidefinite(n):
    X = cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Minimize(cp.lambda_max(X - np.tri(n) - np.tri(n).T)), [cp.diag(X) == 1])


def test_a_large_semidefinite_block_goes_to_scs_and_a_small_one_to_clarabel():
    assert [sm.explain(semidefinite(n)).solver for n in (5, 100)] == ["clarabel", "scs"]


def test_highs_has_an_estimate_on_a_network_and_none_on_a_dense_program():
    rng, X = np.random.default_rng(0), cp.Variable((30, 30), nonneg=True)
    assignment = cp.Problem(cp.Minimize(cp.vdot(rng.random(X.shape), X)), [cp.sum(X, axis=a) == 1 for a in (0, 1)])
    assert "highs" in sm.explain(assignment).estimates
    assert "highs" not in sm.explain(sm.LP(-np.ones(30), rng.random((30, 30)), np.ones(30))).estimates


def test_a_backend_that_would_not_fit_in_memory_is_refused_with_its_estimate():
    with pytest.raises(sm.InputError, match=r"'clarabel' cannot take .* would need about [\d,]+ GB .* These can: scs"):
        sm.solve(semidefinite(1000), "clarabel")


def test_a_model_that_is_too_large_for_every_method_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr(memory, "installed", lambda: 8e9)
    x, X = cp.Variable(100_000), cp.Variable((30_000, 30_000))
    ranked = cp.Problem(cp.Minimize(cp.dotsort(cp.square(x), np.arange(100_000.0)) - x[0]))
    for problem in (ranked, cp.Problem(cp.Minimize(cp.normNuc(X)))):
        with pytest.raises(sm.InputError, match=r"would need about [\d,]+ GB of memory, and this machine has 8 GB"):
            sm.solve(problem)


def test_a_model_whose_points_alone_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "installed", lambda: 1e6)
    x = cp.Variable(100_000)
    with pytest.raises(sm.InputError, match="too large for every method: with 100,000 unknowns"):
        sm.solve(cp.Problem(cp.Minimize(cp.sum_squares(x - 1) + cp.norm1(x))))


def test_the_size_of_a_model_that_is_built_in_a_loop_is_near_that_of_its_cone_program():
    A, x = np.random.default_rng(0).standard_normal((8, 8)), cp.Variable((8, 40))
    problem = cp.Problem(cp.Minimize(cp.norm1(x)), [x[:, t + 1] == A @ x[:, t] + 1 for t in range(39)])
    entries = problem.get_problem_data(cp.CLARABEL)[0]["A"].nnz
    assert census(Compiled(problem).conic).entries == pytest.approx(entries, rel=0.5)
