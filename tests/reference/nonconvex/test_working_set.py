import numpy as np
import pytest
from pytest import approx

import sparsemodel as sm
from sparsemodel import prox
from sparsemodel_reference.nonconvex.separable import shrink_block, table_of
from sparsemodel_reference.nonconvex.working_set import working_set

PENALTIES = [prox.MCP(0.8, 2), prox.SCAD(0.6), prox.LogSum(0.3), prox.Lq(0.4), prox.CappedL1(0.9), prox.L0()]


def table(terms):
    return table_of(sm.Composite(terms)._as_nonlinear())


def shrunk(found, v, step):
    v = v.copy()
    for block in range(len(found.rows)):
        shrink_block(found, block, step, v)
    return v


@pytest.mark.parametrize("step", [0.1, 1.0, 7.0])
@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_the_compiled_prox_is_the_librarys(penalty, step):
    v = np.linspace(-6, 6.01, 120)
    for f in (penalty, penalty.of_groups(np.arange(120) // 3)):
        found = table([sm.Term(f, -1.7 * np.eye(120), weight=0.6)])
        assert shrunk(found, v, step) == approx(f.prox(1.7 * v, 0.6 * step * 1.7**2) / 1.7, abs=1e-12)
        assert found.cost(v) == approx(0.6 * f.value(1.7 * v))


@pytest.mark.parametrize("ends", [(-1.0, 2.0), (0.4, 3.0), (-3.0, -0.5)])
@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_within_bounds_it_is_no_worse_than_a_grid(penalty, ends):
    v, grid = np.linspace(-6, 6.01, 120), np.append(np.linspace(*ends, 2001), np.clip(0, *ends))[:, None]
    u = shrunk(table([sm.Term(penalty, 120), sm.Term(prox.Box(*ends), 120)]), v, 3.0)
    costs = [3 * penalty.values(np.abs(each)) + (each - v) ** 2 / 2 for each in (u, grid)]
    assert (u == u.clip(*ends)).all() and (costs[0] <= costs[1].min(axis=0) + 1e-12).all()


def test_nearly_dependent_columns_take_few_rounds():
    t = np.linspace(0, 1, 40)
    problem = sm.Composite([sm.Term(prox.Squares(), np.vander(t, 25), np.sin(6 * t)), sm.Term(prox.MCP(1e-3), 25)])
    assert sm.solve(problem, "working-set", max_iter=20).status == "stationary"


def test_its_own_multipliers_prove_bounds_and_equations():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 12))
    others = [sm.Term(prox.Box(-1, 2), 12), sm.Term(prox.Box(0, 0), np.ones((1, 12)), 1.0), sm.Term(prox.MCP(4.0), 12)]
    b = A[:, :3] @ [3, -2, 0.5]
    p = sm.Composite([sm.Term(prox.Squares(0.5), A, b), *others])._as_nonlinear()
    *_, last = working_set(p, p.zeros(), 1e-6)
    x, of_box, of_sum = last.x, last.dual[30:42], last.dual[42]
    assert x.sum() == approx(1) and x[:2].tolist() == [2, -1] and of_box[0] > 0 > of_box[1]
    balance = A.T @ (A @ x - b) + of_box + of_sum + np.sign(x) * (4 - np.abs(x) / 3)
    assert balance[x != 0] == approx(0, abs=1e-6)


def test_an_exchange_leaves_a_support_that_no_single_entry_can_improve():
    A = np.array([[1, 0, 0.7], [0, 1, 0.7], [0, 0, 0.1]])
    problem = sm.Composite([sm.Term(prox.Squares(), A, [1, 1, 0]), sm.Term(prox.L0(0.1), 3)])
    assert sm.solve(problem, "working-set", x0=[1, 1, 0], exchange=False).x == approx([1, 1, 0])
    assert sm.solve(problem, "working-set", x0=[1, 1, 0]).x == approx([0, 0, 1.4 / 0.99])
