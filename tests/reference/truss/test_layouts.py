"""Member adding for layouts."""

import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.program.model import Prepared
from sparsemodel_reference.truss import member_adding
from sparsemodel_reference.truss.condensed import Condensed
from truss_problems import assert_stands, least_volume, on_a_wall


@pytest.mark.parametrize("seed", range(12))
def test_scattered_nodes_agree_with_cvxpy(seed):
    rng, dimension = np.random.default_rng(seed), 2 + seed % 2
    cases = [{int(rng.integers(3, 16)): rng.standard_normal(dimension)} for _ in range(1 + seed % 4)]
    options = rng.choice([1, 4]), rng.choice([1, 0.3]), rng.choice([0, 0.2]), rng.choice([0, 0.3])
    layout = sm.TrussLayout(rng.random((16, dimension)), range(3), cases, *options)
    result = sm.solve(layout, "member-adding")
    assert result.objective == pytest.approx(least_volume(layout), rel=1e-6)
    if result.status != "infeasible":
        assert_stands(result)


def test_it_builds_few_of_the_bars_and_never_starts_again(monkeypatch):
    layout, asked, program = on_a_wall((21, 11)), [], sm.TrussLayout.program
    monkeypatch.setattr(sm.TrussLayout, "program", lambda p, bars: asked.append(len(bars)) or program(p, bars))
    result = sm.solve(layout, "member-adding")
    assert result.status == "optimal" and max(asked) < layout.bar_count / 5 and result.iterations < 60


def test_rounds_from_scratch_reach_the_optimum_where_the_path_gives_nothing(monkeypatch):
    monkeypatch.setattr(member_adding, "_adding", lambda *_: iter(()))
    layout = on_a_wall(self_weight=0.2)
    assert sm.solve(layout, "member-adding").volume == pytest.approx(least_volume(layout), rel=1e-6)
    assert sm.solve(on_a_wall((5, 2), self_weight=3), "member-adding").status == "infeasible"


@pytest.mark.parametrize("cases", [1, 3])
def test_the_condensed_equations_solve_the_saddle_point_system(cases):
    layout, rng = on_a_wall((3, 2), [{2: (0, -1)}] * cases, compression=0.3, self_weight=0.2), np.random.default_rng(0)
    model = Prepared(layout.program().lp, equilibrate=False).model
    (m, n), A = model.A.shape, model.A
    d, e, right = rng.uniform(0.1, 10, n), np.full(m, 0.01), rng.standard_normal(n + m)
    K = sp.block_array([[sp.diags_array(d), A.T], [A, sp.diags_array(-e)]])
    assert K @ Condensed(model, *layout.f.shape)(d, e)(right) == pytest.approx(right, abs=1e-9)


def test_it_conforms():
    report = sm.conformance("member-adding", time_limit=None)
    assert report.ok, report.failures
