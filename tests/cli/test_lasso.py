import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import linear_model
from sklearn.impute import SimpleImputer
from sklearn.model_selection import PredefinedSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

rng = np.random.default_rng(0)
WHOLE = pd.DataFrame(rng.standard_normal((200, 6)), columns=list("abcdef"))
WORDS = pd.DataFrame({"town": rng.choice(["Bern", "=Chur", "Zug"], 200), "garage": rng.choice(["None", "one"], 200)})
PRICE = 50 + 4 * WHOLE["a"] + 6 * (WORDS["town"] == "Zug") + 3 * (WORDS["garage"] == "one") + rng.standard_normal(200)
GAPPY = WHOLE.mask(rng.random(WHOLE.shape) < 0.08)
SOLD = np.where(2 * WHOLE["a"] - WHOLE["b"] + rng.logistic(size=200) > 0, "yes", "no")
KIND = np.array(["barn", "flat", "house"])[np.argmax(2 * WHOLE.to_numpy()[:, :3] + rng.gumbel(size=(200, 3)), axis=1)]


@pytest.fixture
def lasso(invoke):
    """From a frame and options to the JSON, with the notes as "err"."""

    def lasso(frame, options, new=None):
        frame.to_csv("t.csv", index=False)
        if new is not None:
            new.to_csv("new.csv", index=False)
        status, out, err = invoke(f"lasso t.csv --target y --json {options}")
        assert status == 0, err
        return json.loads(out) | {"err": err}

    return lasso


def standardised(model, X, y):
    pipeline = make_pipeline(StandardScaler(), model).fit(X, y)
    return pipeline, pipeline[1].coef_ / pipeline[0].scale_


def test_the_printed_result_says_how_much_was_left_out_and_names_the_flags(invoke):
    GAPPY.join(WORDS).assign(y=PRICE).to_csv("t.csv", index=False)
    status, out, _ = invoke("lasso t.csv --target y")
    assert status == 0 and f"Used {len(GAPPY.dropna())} of 200 rows, and 6 of the 8 other columns" in out
    assert "held out in 5 folds" in out and "--fill" in out and "--encode" in out
    assert "Warning" not in invoke("lasso t.csv --target y --fill --encode")[1]


def test_encoded_and_filled_columns_give_scikit_learns_fit_by_name(lasso):
    words = WORDS.assign(town=WORDS["town"].mask(np.arange(200) < 9))
    found = lasso(GAPPY.join(words).assign(y=PRICE), "--encode --fill --lam 20 --out c.csv")
    levels = pd.get_dummies(words.fillna("(gap)"), prefix_sep="=", dtype=float).drop(columns="garage=None")
    X = GAPPY.fillna(GAPPY.median()).join(levels)
    _, coefficients = standardised(linear_model.Lasso(0.1, tol=1e-13), X, PRICE)
    assert found["coefficients"] == pytest.approx(dict(zip(X, coefficients, strict=True)), abs=1e-8)
    assert found["rows"] == 200 and "median" in found["err"] and "town=Zug" in Path("c.csv").read_text()


def test_the_held_out_score_is_that_of_folds_which_are_filled_and_standardised_on_their_own(lasso):
    found = lasso(GAPPY.assign(y=PRICE), "--lam 20 --fill")
    folds = PredefinedSplit(np.random.default_rng(0).permutation(200) % 5)
    peer = make_pipeline(SimpleImputer(strategy="median"), StandardScaler(), linear_model.Lasso(0.1, tol=1e-13))
    error = -cross_val_score(peer, GAPPY, PRICE, cv=folds, scoring="neg_mean_squared_error").mean()
    assert found["held_out"] == pytest.approx({"folds": 5, "error": error, "r2": 1 - error / np.var(PRICE)})
    assert found["cross_validation"] is None and lasso(WHOLE.assign(y=PRICE)[:4], "--lam 1")["held_out"] is None


@pytest.mark.parametrize(("y", "options"), [(SOLD, ""), (1 * (SOLD == "yes"), "--loss logistic"), (KIND, "")])
def test_classes_get_scikit_learns_probabilities(lasso, y, options):
    found = lasso(WHOLE.assign(y=y), f"--lam 4 --tol 1e-10 --predict new.csv {options}", new=WHOLE.iloc[:7, ::-1])
    peer, _ = standardised(linear_model.LogisticRegression(C=1 / 4, solver="saga", tol=1e-10, l1_ratio=1), WHOLE, y)
    assert found["classes"] == list(map(str, peer.classes_)) and found["accuracy"] == peer.score(WHOLE, y)
    assert np.transpose(list(found["probabilities"].values())) == pytest.approx(peer.predict_proba(WHOLE[:7]), abs=1e-5)
    assert found["predictions"] == list(map(str, peer.predict(WHOLE[:7])))


def test_cross_validation_for_classes_finds_the_planted_columns_and_draws_them(lasso):
    found = lasso(WHOLE.assign(y=SOLD, one=1), "--rule 1se --plot p.png")
    assert [name for name, value in found["coefficients"].items() if value] == ["a", "b"]
    assert 0.7 < found["held_out"]["accuracy"] < 0.9 and Path("p.png").stat().st_size


def test_a_level_that_only_new_rows_have_gets_the_mean_effect_and_is_named(lasso):
    new = pd.DataFrame({"a": [1, 1, np.nan], "town": ["Zug", "Sion", "Zug"], "garage": "None"})
    found = lasso(WHOLE[["a"]].join(WORDS).assign(y=PRICE), "--encode --lam 1 --predict new.csv --out p.csv", new)
    own, shares = found["coefficients"], WORDS["town"].value_counts(normalize=True)
    effects = [own["town=Zug"], sum(own[f"town={town}"] * share for town, share in shares.items())]
    assert found["predictions"][:2] == pytest.approx(found["intercept"] + own["a"] + np.array(effects))
    assert found["predictions"][2] is None and "'Sion'" in found["err"] and "No prediction" in found["err"]
    assert [row[0] for row in csv.reader(Path("p.csv").read_text().splitlines())] == ["row", "2", "3", "4"]


def test_levels_that_differ_in_letter_case_alone_are_named(lasso):
    assert (
        "'Zug' and 'zug'" in lasso(WORDS.assign(town=["zug", *WORDS["town"][1:]], y=PRICE), "--encode --lam 9")["err"]
    )


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (["odd", *SOLD[1:]], "", "every sample of the class 'odd'"),
        ("same", "", "only one class"),
        (PRICE, "--loss logistic", "too many for classes"),
        (PRICE, "--loss hinge", "squared or logistic"),
        (SOLD, "--loss squared", "is not a number"),
        (PRICE, "--column town", "--encode"),
        (PRICE, "--lam 1 --predict new.csv", "no column 'a'"),
        (PRICE, "--predict new.csv --out new.csv", "is the input"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause(invoke, y, options, words):
    WHOLE.join(WORDS).assign(y=y).to_csv("t.csv", index=False)
    WORDS.to_csv("new.csv", index=False)
    status, out, err = invoke(f"lasso t.csv --target y {options}")
    assert (status, out) == (2, "") and words in err
