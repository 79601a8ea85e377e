"""Estimators that release 0.1 fitted and pickled, with what they predicted then."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

FOLDER = Path(__file__).parent / "estimators"
NAMES = ["Lasso", "ElasticNet", "LassoCV", "OrthogonalMatchingPursuit", "TrendFilter", "DictionaryLearning"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", NAMES)
def test_it_opens_predicts_as_it_did_and_can_be_stored_and_fitted_again(name):
    then = np.load(FOLDER / "expected.npz")
    fitted = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    for estimator in (fitted, pickle.loads(pickle.dumps(fitted))):
        apply = estimator.transform if name == "DictionaryLearning" else estimator.predict
        assert apply(then["new"]) == pytest.approx(then[name], rel=1e-10, abs=1e-12)
    refitted = clone(fitted).fit(then["X"], then["y"])
    assert vars(refitted).keys() == vars(fitted).keys()
    assert repr(getattr(fitted, "certificate_", "Certificate")).count("Certificate") == 1
