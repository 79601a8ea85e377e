"""Where nothing can be proven, a study ranks by the objective that is reached."""

import numpy as np
import pytest

import sparsemodel as sm

pytestmark = pytest.mark.processes


def fan(degrees, lines=5):
    """Lines of the plane, each this far from the last. Up to 180°/lines, the optimum, the coherence is its cosine."""
    angles = np.radians(degrees) * np.arange(lines)
    return lambda p: np.array([np.cos(angles), np.sin(angles)])


@pytest.fixture
def fans(own_registry):
    spreads = {"narrow": 20.0, "close": 35.7, "even": 36.0}
    for name, degrees in spreads.items():
        sm.register(name, solves=sm.FrameDesign, exact=False)(fan(degrees))
    return spreads


@pytest.mark.parametrize(("objective_tol", "solved"), [(0.01, [False, True, True]), (0.001, [False, False, True])])
def test_a_run_succeeds_within_a_share_of_the_best_objective(fans, objective_tol, solved):
    study = sm.compare([sm.FrameDesign(2, 5)], list(fans), objective_tol=objective_tol)
    runs, coherence = study.to_frame(), np.cos(np.radians(list(fans.values())))
    assert list(runs["excess"]) == pytest.approx(coherence / coherence.min() - 1)
    assert list(runs["solved"]) == solved
    assert not runs["proven"].any()
    assert study.table("ranking")["solver"].iloc[-1] == "narrow"
    assert list(study.table("objective")["solver"]) == ["even", "close", "narrow"]


def test_a_crosscheck_without_a_truth_shows_the_distance_from_the_best(fans):
    report = sm.crosscheck(sm.FrameDesign(2, 5), ["narrow", "even"])
    assert not report.ok and [row.verdict for row in report.rows] == ["undecided"] * 2
    assert [row.reason for row in report.rows] == ["16.2% above the best", "the best feasible point"]


def test_a_frame_that_meets_the_welch_bound_is_the_truth_of_a_crosscheck(own_registry):
    for name, degrees in {"narrow": 40, "even": 60}.items():
        sm.register(name, solves=sm.FrameDesign, exact=False)(fan(degrees, 3))
    report = sm.crosscheck(sm.FrameDesign(2, 3), ["narrow", "even"])
    assert report.truth.objective == pytest.approx(0.5)
    assert report.ok and [row.verdict for row in report.rows] == ["heuristic", "agrees"]


def test_a_form_of_ones_own_that_is_not_convex_is_judged_by_its_objective():
    class Mine(sm.FrameDesign):
        def describe(self):
            return "a frame by another name"

    assert sm.compare([Mine(2, 4)], ["ifd-ampm"], progress=False).to_frame()["excess"].tolist() == [0]
