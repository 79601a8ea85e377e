import numpy as np
import pytest

import sparsemodel as sm
from dictionary_problems import coherence, planted

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("dim", "size", "published"),
    [(3, 16, 0.7947), pytest.param(15, 120, 0.3225, marks=slow), pytest.param(25, 120, 0.2183, marks=slow)],
)
def test_ifd_ampm_reaches_the_published_coherence(dim, size, published):
    result = sm.solve(sm.FrameDesign(dim, size), "ifd-ampm")
    assert result.status == "feasible" and result.objective == pytest.approx(coherence(result.frame))
    assert result.coherence <= published + 0.002


@pytest.mark.parametrize(("dim", "size"), [(2, 3), (3, 4), (3, 6), (5, 10), (7, 28)])
def test_an_equiangular_tight_frame_is_found_and_proven(dim, size):
    result = sm.solve(sm.FrameDesign(dim, size))
    assert result.status == "optimal" and result.x @ result.x.T == pytest.approx(size / dim * np.eye(dim), abs=1e-4)


@pytest.mark.parametrize(("dim", "size", "degrees"), [(4, 60, 36), (2, 12, 15)], ids=["600-cell", "plane"])
def test_a_very_redundant_frame_does_not_collapse(dim, size, degrees):
    assert np.degrees(np.arccos(sm.solve(sm.FrameDesign(dim, size), "ifd-ampm", starts=1).coherence)) > 0.95 * degrees


def test_the_best_of_several_starts_is_kept():
    reached = [
        sm.solve(sm.FrameDesign(4, 13), "ifd-ampm", starts=n, stages=10, seed=1).coherence for n in (1, 2, 4, 12)
    ]
    assert reached == sorted(reached, reverse=True) and reached[-1] < reached[0]


def test_sidco_comes_near_the_best_known_packing():
    assert 0.7946 < sm.solve(sm.FrameDesign(3, 16), "sidco", sweeps=30).coherence < 0.7947 + 0.01


@pytest.mark.parametrize(("solver", "options"), [("sidco", {"sweeps": 10}), ("ifd-ampm", {"starts": 1})])
def test_a_start_with_equal_and_zero_columns_is_improved(solver, options):
    x0 = planted(4, 8)[0][:, [0, 0, 1, 2, 3, 4, 5, 6]] * (np.arange(8) < 7)
    assert sm.solve(sm.FrameDesign(4, 8), solver, x0=x0, **options).coherence < 0.7


@pytest.mark.parametrize("solver", ["sidco", "ifd-ampm"])
def test_ctrl_c_keeps_the_best_frame_so_far(solver):
    seen = []

    def interrupt(step):
        seen.append(coherence(step.x))
        if len(seen) == 3:
            raise KeyboardInterrupt

    with pytest.warns(sm.UnprovenWarning, match="interrupted"):
        result = sm.solve(sm.FrameDesign(4, 13), solver, callback=interrupt)
    assert result.status == "feasible" and result.coherence == pytest.approx(min(seen))
