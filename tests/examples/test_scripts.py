import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from local_problems import needs_engine

ROOT = Path(__file__).parents[2]


@pytest.fixture
def example(monkeypatch):
    def run(name):
        monkeypatch.setattr(sys, "argv", [name, "picture.png"])
        names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        assert plt.imread("picture.png").std() > 0
        return names

    return run


def test_spikes_are_recovered_from_few_fourier_samples(example):
    names = example("fourier_recovery")
    assert names["x"].value == pytest.approx(names["signal"], abs=1e-5)


def test_a_planted_series_is_split_into_its_parts(example):
    names = example("season")
    planted = names["days"].get_indexer(names["visits"].index)
    assert names["outliers"].index.equals(names["planted"])
    assert names["result"].trend.to_numpy() == pytest.approx(names["trend"][planted], abs=2.5)
    assert names["result"].season.to_numpy() == pytest.approx(names["week"][planted], abs=3)


def test_a_sparse_polynomial_is_recovered_from_few_values(example):
    names = example("sparse_polynomial")
    assert names["sparsest"].x == pytest.approx(names["coefficients"], abs=1e-10)


@pytest.mark.slow
def test_deblurring_halves_the_squared_error(example):
    original, blurred, restored = example("deblurring")["images"].values()
    assert np.sum((restored - original) ** 2) < np.sum((blurred - original) ** 2) / 2


def test_structured_penalties_find_the_planted_vectors(example):
    names = example("structured_regression")
    for name, (truth, _) in names["models"].items():
        assert np.corrcoef(names["estimates"][name], truth)[0, 1] > 0.97, name


@needs_engine
def test_a_sparse_signal_is_retrieved_from_its_intensities(example):
    names = example("phase_retrieval")
    assert min(np.abs(names["x"].value - sign * names["signal"]).max() for sign in (1, -1)) < 1e-6


def test_the_nuclear_norm_finds_the_planted_matrix(example):
    names = example("low_rank")
    assert all(names[name].x == pytest.approx(names["truth"], abs=1e-3) for name in ("completed", "cleaned"))


@pytest.mark.slow
def test_inpainting_comes_close_to_the_photograph(example):
    names = example("inpainting")
    assert np.abs(names["X"].value - names["original"]).mean() < 0.04


@pytest.mark.slow
def test_a_learned_dictionary_denoises_better_than_cosines(example):
    noisy, cosines, learned = example("denoising")["psnr"].values()
    assert learned > cosines + 0.3 > noisy + 7


@pytest.mark.slow
def test_ipp_and_a_learned_dictionary_each_beat_omp_in_block_sensing(example):
    plain, ipp, learned = example("block_sensing")["psnr"].values()
    assert min(ipp, learned) > plain + 1 > 25
