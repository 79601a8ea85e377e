import numpy as np
import pytest
from matplotlib.figure import Figure

import sparsemodel as sm
from dictionary_problems import planted


@pytest.fixture
def ax():
    return Figure().subplots()


def test_each_atom_of_a_result_is_a_tile(ax):
    result = sm.solve(sm.DictionaryLearning(planted(dim=9)[1], 5, 2))
    sheet = sm.plot(result, ax=ax).images[0].get_array()
    assert sheet.shape == (7, 11)
    assert np.corrcoef(sheet[4:7, 4:7].ravel(), result.x[:, 4])[0, 1] == pytest.approx(1)


def test_atoms_that_are_no_patches_are_curves(ax):
    assert len(sm.plot(sm.solve(sm.FrameDesign(3, 4)), ax=ax).collections[-1].get_segments()) == 4


def test_a_matrix_is_drawn_in_the_shape_that_is_asked_for(ax):
    assert sm.plot(np.eye(18, 4), shape=(2, 3, 3), ax=ax).images[0].get_array().shape == (5, 7, 3)
    with pytest.raises(sm.InputError, match="18 entries cannot be drawn"):
        sm.plot(np.eye(18, 4), shape=(4, 4), ax=ax)


def test_a_path_over_lam_shows_error_against_coherence(ax):
    path = sm.path(sm.DictionaryLearning(planted(4, 6, signals=40)[1], 6, 2, lam=1), [10, 0.01])
    drawn = sm.plot(path, "trade-off", ax=ax).lines[0].get_xydata()
    assert drawn == pytest.approx(np.array([[r.coherence, r.rmse] for r in path.results]))
