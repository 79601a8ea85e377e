import importlib.metadata
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from l1_problems import problem
from program_cases import INSTALLED_BACKENDS
from sparsemodel.solving import registry

P = problem("Lasso")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sm.solve(P, "fsita"), "Did you mean 'fista'"),
        (lambda: sm.solve(P, "fista", restrat=False), "Did you mean 'restart'"),
        (lambda: sm.solve(P, "fista", restart="no"), "restart must be True or False"),
        (lambda: sm.solve(P, "clarabel", nonsense=1), "nonsense"),
        (lambda: sm.solve(P, maxiter=5), "Did you mean 'max_iter'"),
        (lambda: sm.solve(P, tol=0), "tol is a relative accuracy"),
        (lambda: sm.solve(P, max_iter=-1), "max_iter must be"),
        (lambda: sm.solve(P, x0=[1]), "x0 has shape"),
        (lambda: sm.solve(P, "svd"), "it solves LeastSquares, not Lasso. These can: ista"),
        (lambda: sm.solve(problem("Lasso", field=complex), "lars"), "does not handle complex data. These can: .*fista"),
        (lambda: sm.register("fista", solves=sm.Lasso)(lambda p: 0), "belongs to an installed solver"),
        (lambda: sm.register("mine", solves="Lasso"), "solves must be a form's class"),
        (lambda: sm.register("mine", solves=sm.Lasso, handles=["weight"]), "Did you mean 'weights'"),
    ],
)
def test_a_wrong_call_is_told_what_to_do(call, words):
    with pytest.raises(sm.InputError, match=words):
        call()


@pytest.mark.parametrize(
    "options", [{"weights": np.arange(24)}, {"nonneg": True}, {"l2": 1}, {"field": complex}, {"storage": "matrix-free"}]
)
def test_a_solver_is_never_given_what_it_did_not_declare(options):
    sm.register("plain", solves=sm.Lasso)(lambda p: p.zeros())
    assert "plain" in sm.explain(P).able
    assert "does not handle" in sm.explain(problem("Lasso", **options)).refusals["plain"]


def test_auto_goes_by_shape_and_storage():
    large = sp.random_array((3000, 9000), density=0.003, rng=0)
    frame = sm.operators.dct(64, range(20))
    assert sm.explain(P).solver == "lars"
    assert sm.explain(sm.Lasso(large, np.ones(3000), 1)).solver == "working-set"
    assert sm.explain(problem("Lasso", storage="matrix-free")).solver == "fista"
    assert sm.explain(sm.BPDN(frame, np.ones(20), 1)).solver == "douglas-rachford"


def test_auto_moves_on_and_a_named_solver_does_not():
    del registry.REGISTRY.solvers["lars"]
    sm.register("lars", solves=sm.Lasso)(lambda p: p.zeros() + 1)
    assert sm.solve(P).solver == "working-set"
    with pytest.warns(sm.UnprovenWarning):
        assert sm.solve(P, "lars").solver == "lars"


def test_auto_does_not_wait_for_a_slow_iteration_when_a_direct_method_is_cheap():
    from scipy.sparse.linalg import aslinearoperator

    result = sm.solve(sm.Lasso(aslinearoperator(np.diag([1e6, 1.0])), [1e6, 3], 1), tol=1e-9)
    assert result.solver == "lars" and result.x == pytest.approx([1, 2])


def test_explain_says_why_a_problem_is_no_named_form():
    x = cp.Variable(3)
    text = repr(sm.explain(cp.Problem(cp.Minimize(cp.norm(x, 3) + cp.norm1(x)))))
    assert "Conic" in text and "Pnorm" in text and "clarabel" in text
    assert ("ecos has no time limit" in text) == ("ecos" in INSTALLED_BACKENDS)


@pytest.mark.parametrize(
    "call",
    [lambda p: sm.solve(p, "lars"), lambda p: sm.solve(p, "ipm"), lambda p: sm.solve(p, "clarabel"), sm.crosscheck],
)
def test_a_matrix_past_the_limit_is_refused_with_the_alternatives(call):
    n = 2**16
    p = sm.BasisPursuit(sm.operators.dct(n, range(n // 4)), np.ones(n // 4))
    with pytest.raises(sm.InputError, match=r"16,384 x 65,536 matrix.*max_entries.*spg.*douglas-rachford"):
        call(p)


def test_the_limit_is_adjustable(monkeypatch):
    p = problem("BasisPursuit", storage="matrix-free")
    assert "lars" in sm.explain(p).able
    monkeypatch.setattr(sm.Operator, "max_entries", 100)
    assert "past the limit of 100" in sm.explain(p).refusals["lars"]


def test_a_broken_entry_point_gets_a_warning_and_breaks_nothing(monkeypatch):
    def sound():
        sm.register("theirs", solves=sm.Lasso)(lambda p: p.zeros())

    entries = [
        importlib.metadata.EntryPoint("broken", "no_such_module", registry.ENTRY_POINT),
        SimpleNamespace(name="sound", load=lambda: sound),
    ]
    monkeypatch.setattr(importlib.metadata, "entry_points", lambda group: entries)
    monkeypatch.setattr(registry.REGISTRY, "_solvers", {})
    monkeypatch.setattr(registry.REGISTRY, "_discovered", False)
    with pytest.warns(sm.SparseModelWarning, match="'broken'.*no_such_module"):
        assert "theirs" in [solver.name for solver in sm.solvers()]
    assert sm.solve(P).status == "optimal"


@pytest.mark.parametrize(("refuses", "words"), [(lambda p: 1 / 0, "ZeroDivisionError"), (lambda p: True, "declines")])
def test_a_plugin_that_declines_clumsily_breaks_nothing_else(refuses, words):
    p = sm.Lasso(np.eye(2), [3, 1], 2)
    sm.register("mine", solves=sm.Lasso, handles=None, refuses=refuses)(lambda p: p.zeros())
    assert "mine" not in [solver.name for solver in sm.solvers(p)]
    with pytest.raises(sm.InputError, match=words):
        sm.solve(p, "mine")


def test_auto_blames_no_limit_that_the_user_did_not_set(monkeypatch):
    sm.register("near", solves=sm.Lasso)(lambda p: np.array([0.9, 0]))
    sm.register("tired", solves=sm.Lasso)(lambda p: sm.Iterate(p.zeros(), stopped="iteration_limit"))
    monkeypatch.setattr(sm.Lasso, "ranking", lambda p: [("near", ""), ("tired", "")])
    monkeypatch.setattr("sparsemodel.solving.choice.AUTO_BACKENDS", ())
    with pytest.warns(sm.UnprovenWarning):
        result = sm.solve(sm.Lasso(np.eye(2), [3, 1], 2))
    assert (result.solver, result.stopped) == ("near", "converged")


def test_explain_prints_the_refusals_only_when_asked():
    p = problem("Lasso", nonneg=True)
    assert "tnipm" not in str(sm.explain(p)) and "verbose=True" in str(sm.explain(p))
    assert "tnipm, irls: it does not handle sign constraints" in str(sm.explain(p, verbose=True))
