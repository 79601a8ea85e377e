import runpy
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sparsemodel as sm
from trend_problems import counts, walk
from truss_problems import ELL, WINDOW, bracket, roof, scattered

SERIES = pd.Series(walk(60), pd.bdate_range("2024-01-01", periods=60), name=r"$\nonsense$")


def drawn(thing, kind=None, projection=None, **options):
    ax = sm.plot(thing, kind, ax=Figure().add_subplot(projection=projection), **options)
    ax.figure.draw_without_rendering()
    return ax, {line.get_label(): line for line in ax.lines}


def test_a_trend_is_drawn_over_its_data_and_dates_with_its_kinks():
    result = sm.solve(sm.TrendFilter(SERIES[::-1], 10))
    ax, lines = drawn(result)
    assert np.array_equal(lines["data"].get_ydata(), SERIES) and ax.get_ylabel() == SERIES.name
    assert np.array_equal(lines["trend"].get_ydata(), result.x.sort_index())
    assert np.array_equal(lines["kinks"].get_xdata(), result.kink_times)


def test_counts_are_drawn_with_their_rate_and_their_season():
    result = sm.solve(problem := sm.TrendFilter(counts(48), 10, loss="poisson", period=6))
    lines = drawn(result)[1]
    assert np.array_equal(lines["trend"].get_ydata(), np.exp(result.x))
    assert np.array_equal(lines["trend and season"].get_ydata(), result.fitted)
    assert drawn(sm.path(problem, num=3), "trade-off")[0].get_ylabel() == "deviance"


def test_many_series_are_drawn_under_their_names():
    result = sm.solve(sm.TrendFilter(pd.DataFrame({SERIES.name: SERIES, "twice": 2 * SERIES}), 10))
    lines = drawn(result)[1]
    assert all(np.array_equal(lines[name].get_ydata(), result.x[name]) for name in result.x)


@pytest.mark.parametrize("form", [sm.TrendFilter, sm.HodrickPrescott])
def test_a_path_is_drawn_as_a_few_trends_or_as_a_trade_off(form):
    path = sm.path(form(SERIES, 1), [1, 3, 10, 30, 100])
    lines = drawn(path, most=3)[1]
    assert list(lines) == ["data", "lam = 100", "lam = 10", "lam = 1"]
    assert np.array_equal(lines["lam = 10"].get_ydata(), path.x[2])
    penalty, fit = drawn(path, "trade-off")[0].lines[0].get_data()
    assert (np.diff(penalty) > 0).all() and (np.diff(fit) < 0).all()


def test_a_generalized_lasso_and_a_path_of_trusses_have_the_common_pictures():
    result = sm.solve(sm.GeneralizedLasso(np.eye(2), [0, 3], [[1, -1]], 1))
    assert drawn(result)[1]["solution"].get_ydata() == pytest.approx([1, 2])
    path = sm.path(roof(), num=4)
    assert np.array_equal(drawn(path)[0].lines[0].get_ydata(), path.x[:, np.abs(path.x).max(axis=0).argmax()])


def test_bars_are_as_wide_as_their_areas_among_supports_and_loads():
    ax, lines = drawn(sm.solve(roof()), width=5)
    ties, rafters, loads = ax.collections
    assert ties.get_linewidths() == pytest.approx([4, 4]) and rafters.get_linewidths() == pytest.approx([5, 5])
    assert lines["pin"].get_xydata().tolist() == [[0, 0]] and lines["roller"].get_xydata().tolist() == [[8, 0]]
    assert loads.get_offsets().tolist() == [[4, 3]] and loads.V[0] < 0 == loads.U[0]


def test_an_infeasible_truss_shows_its_mechanism_and_a_problem_its_candidates():
    assert "mechanism" in drawn(sm.solve(roof({0: "y", 2: "x"})))[1]
    assert len(drawn(roof())[0].collections[0].get_segments()) == 5


@pytest.mark.parametrize("projection", [None, "3d"])
def test_a_truss_in_space_is_drawn_on_either_kind_of_axes(projection):
    result = sm.solve(scattered(3, 0))
    ax = drawn(result, projection=projection, threshold=0)[0]
    assert sum(len(bars.get_segments()) for bars in ax.collections[:2]) == len(result.members)


@pytest.mark.parametrize("name", ["trend", "bridge"])
def test_the_examples_draw_their_pictures(name, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.setattr(sys, "argv", [name, str(picture := tmp_path / "picture.png")])
    made = runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))
    made["plt"].close(made["figure"])
    assert made["result"].status == "optimal" and picture.read_bytes().startswith(b"\x89PNG")


def test_a_layout_is_drawn_in_its_domain_with_the_signs_of_the_chosen_case():
    result = sm.solve(bracket(case_names=["down", "$in"]))
    ax = drawn(result, case="$in", threshold=0)[0]
    forces = result.forces[1].round(8)
    assert [len(bars.get_segments()) for bars in ax.collections[:2]] == [(forces > 0).sum(), (forces < 0).sum()]
    assert ax.collections[-1].get_offsets().tolist() == [[6, 2]] and "$in" in ax.get_title()
    assert {tuple(corner) for corner in ax.patches[0].get_path().vertices} == {*ELL, *WINDOW}
    assert "both by turns" in drawn(result)[1]
    with pytest.raises(sm.InputError, match="no load case 2"):
        drawn(result, case=2)


def test_the_cases_have_a_panel_each_and_a_mechanism_is_shown_in_its_own_case():
    figure = drawn(sm.solve(bracket()), kind="cases")[0].figure
    assert [ax.get_title() for ax in figure.axes if "case" in ax.get_title()] == ["Load case 0", "Load case 1"]
    ax, lines = drawn(sm.solve(sm.TrussLayout.grid((2, 2), [0], [{1: (1, 0)}, {1: (0, 1)}])))
    assert ax.get_title() == "Load case 1 cannot be carried" and "mechanism" in lines


def test_the_example_of_layouts_draws_both_pictures(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.setattr(sys, "argv", ["layouts", str(tmp_path)])
    assert runpy.run_path(str(Path(__file__).parents[2] / "examples" / "layouts.py"))["result"].status == "optimal"
    assert {path.name for path in tmp_path.glob("*.png")} == {"bracket.png", "moving_loads.png"}
