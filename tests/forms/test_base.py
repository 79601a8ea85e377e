import numpy as np
import pytest

import sparsemodel as sm
from sparsemodel import Term, linalg, prox

rng = np.random.default_rng(0)
A, b, other = rng.standard_normal((8, 5)), rng.standard_normal(8), rng.standard_normal(8)
D, q = np.diff(np.eye(5), axis=0), rng.standard_normal(5)
NODES = [[0, 0], [0, 1], [1, 0], [1, 1]]

CHANGES = [
    (sm.Lasso, {"A": A, "b": b, "lam": 1}, [{"b": other}, {"lam": 0}, {"A": 2 * A}, {"weights": q**2}, {"b": 1j * b}]),
    (sm.BPDN, {"A": A.T, "b": q, "sigma": 0}, [{"b": -q[::-1]}, {"sigma": 0.5}]),
    (sm.LeastSquares, {"A": A, "b": b}, [{"b": other}, {"l2": 2}, {"A": A[::-1]}]),
    (sm.GeneralizedLasso, {"A": A, "b": b, "W": D, "lam": 1}, [{"b": other}, {"W": 3 * D}, {"b": b + 1j * other}]),
    (sm.TrendFilter, {"y": b, "lam": 0.3}, [{"y": other}, {"lam": 0.1}, {"order": 0}]),
    (sm.LP, {"c": q, "A_ub": A, "b_ub": b**2, "bounds": (-1, 1)}, [{"c": -q}, {"bounds": (0, 2)}, {"A_ub": -A}]),
    (sm.QP, {"P": A.T @ A, "q": q}, [{"q": 2 * q}, {"bounds": (0, None)}, {"P": np.eye(5)}]),
    (sm.Truss, {"nodes": NODES, "supports": [0, 1], "loads": {2: (0, -1)}}, [{"loads": {3: (1, 1)}}, {"young": 9}]),
    (sm.Composite, {"terms": [Term(prox.Huber(), A, b)]}, [{"linear": q / 9}, {"terms": [Term(prox.L2(), A, b)]}]),
]


@pytest.mark.parametrize(("kind", "arguments", "changes"), CHANGES, ids=[case[0].__name__ for case in CHANGES])
def test_new_data_give_the_problem_that_the_constructor_gives(kind, arguments, changes):
    used = kind(**arguments)
    before, _ = sm.solve(used).objective, getattr(used, "lam_max", None)
    for change in changes:
        changed, fresh = used.with_data(**change), kind(**arguments | change)
        assert sm.solve(changed).objective == pytest.approx(sm.solve(fresh).objective, rel=1e-9), change
        assert getattr(changed, "lam_max", 0) == pytest.approx(getattr(fresh, "lam_max", 0)), change
    assert sm.solve(used).objective == pytest.approx(before, rel=1e-12)


def test_what_does_not_depend_on_the_new_data_is_kept(monkeypatch):
    lasso, program = sm.Lasso(A, b, 1), sm.QP(A.T @ A, q, A, b)
    kept = lasso.A, lasso.span, program.A
    monkeypatch.delattr(linalg, "is_definite")
    changed = lasso.with_data(b=other), program.with_data(q=-q, b_ub=other, bounds=(0, 1))
    assert all(new is old for new, old in zip((changed[0].A, changed[0].span, changed[1].A), kept, strict=True))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sm.Lasso(A, b, 1).with_data(lamb=2), "Did you mean 'lam'"),
        (lambda: sm.Lasso(A, b, 1).with_data(b=q), "b has"),
        (lambda: sm.Lasso(A, b, 1).with_data(lam=-1), "lam"),
        (lambda: sm.QP(A.T @ A, q).with_data(maximize=True), "not negative semidefinite"),
    ],
)
def test_new_data_are_checked(call, words):
    with pytest.raises(sm.InputError, match=words):
        call()
