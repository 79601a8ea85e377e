"""Each reproduction's quick mode runs, and shows the effect that was published."""

import runpy
import sys

import pytest

import sparsemodel as sm
from study_cases import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture
def quick(tmp_path, monkeypatch):
    folder = ROOT / "examples" / "studies"
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, "reproduction", raising=False)

    def run(script, *studies):
        monkeypatch.setattr(sys, "argv", [script, "--quick", "--out", str(tmp_path)])
        runpy.run_path(str(folder / f"{script}.py"), run_name="__main__")
        assert all((tmp_path / f"{name}.html").stat().st_size for name in studies)
        return [sm.Study.load(tmp_path / f"{name}.db").to_frame() for name in studies]

    return run


def test_a_uniform_matrix_recovers_until_the_identity_is_put_beside_it(quick):
    exact, _ = quick("ensembles", "ensembles", "ensembles-lasso")
    rates = exact.query("solver == 'basis pursuit'").groupby("ensemble")["recovered"].mean()
    assert rates["identity+uniform"] <= 0.25 < 0.75 <= rates["uniform"]


def test_recovery_ends_between_26_and_60_non_zeros(quick):
    rates = quick("sparsity", "sparsity")[0].groupby("s")["recovered"].mean()
    assert (rates[26], rates[60]) == (1, 0)


def test_basis_pursuit_follows_the_theoretical_curve(quick):
    rows = quick("phase_transition", "omp-transition", "phase-diagram")[1].query("solver == 'basis pursuit'")
    margin = sm.analysis.phase_boundary(rows["delta"].to_numpy()) - rows["rho"]
    assert rows["recovered"][margin > 0.15].all()
    assert not rows["recovered"][margin < -0.15].any()


def test_the_error_is_in_proportion_to_the_penalty(quick):
    errors = quick("penalty", "penalty")[0].query("solver == 'in-crowd'").set_index("lam")["recovery_error"]
    assert errors[1e-3] / errors[1e-7] == pytest.approx(1e4, rel=0.1)


def test_the_interior_point_finishes_the_bridge_and_ista_does_not(quick):
    proven = quick("trend_and_bridge", "trend-and-bridge")[0].set_index(["problem", "solver"])["proven"]
    assert proven["bridge"][["ipm", "ista"]].tolist() == [True, False]


def test_extrapolation_and_the_exact_projection_help(quick):
    noiseless, noisy, _ = quick("nonconvex", "nonconvex", "projection", "difficult")
    recovered = noiseless.groupby("solver")["recovered"].sum()
    assert recovered["isp-soft"] < recovered["isp-hard"] <= recovered["ipp, w = 0.95"]
    errors = noisy.query("m == 95").set_index("solver")["recovery_error"]
    assert errors["robust-sl0"] > 3 * errors["exact projection"]
