import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

SCRIPT = Path(__file__).parents[2] / "examples" / "fourier_imaging.py"


@pytest.mark.slow
def test_the_image_is_proven_in_few_steps_and_has_a_third_of_the_squared_error(monkeypatch):
    monkeypatch.setattr(sys, "argv", [SCRIPT.name, "picture.png"])
    names = runpy.run_path(str(SCRIPT), run_name="__main__")
    original, zeros_for_the_rest, restored = (image.ravel() for image in names["images"].values())
    assert plt.imread("picture.png").std() > 0
    assert names["result"].status == "optimal"
    assert names["result"].iterations < 300
    assert np.sum(np.abs(restored - original) ** 2) < np.sum(np.abs(zeros_for_the_rest - original) ** 2) / 3
