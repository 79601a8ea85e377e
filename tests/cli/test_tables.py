import csv
import json
import subprocess
import sys
import tracemalloc
from pathlib import Path

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from matplotlib.cbook import get_sample_data
from sklearn import linear_model

from sparsemodel.cli import COMMANDS
from trend_problems import VARIANTS, counts, variant_by_cvxpy, walk

rng = np.random.default_rng(0)
BENT = np.abs(np.arange(60) - 25) / 5 + 0.1 * rng.standard_normal(60)
SERIES = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=60), "y": BENT})
HOUSES = pd.DataFrame(rng.standard_normal((60, 5)) * [1, 100, 0.01, 1, 1] + 50, columns=["a", "b", "=c()", "d", "e"])
HOUSES["price"] = 7 + 0.03 * HOUSES["b"] - 200 * HOUSES["=c()"] + 0.1 * rng.standard_normal(60)
A, X = rng.standard_normal((20, 40)), np.zeros(40)
X[[3, 17, 30]] = 2, -1, 0.5


@pytest.fixture
def run(invoke):
    SERIES.to_csv("series.csv", index=False)
    HOUSES.to_csv("houses.csv", index=False)
    np.save("A.npy", A)
    np.savetxt("b.txt", A @ X)
    return invoke


def fields(run, line, *more, **options):
    status, out, err = run(line, *more, "--json", **options)
    assert status == 0, err
    return json.loads(out) | {"err": err}


def test_a_trend_is_cvxpys_and_is_printed_drawn_and_written(run):
    x = cp.Variable(60)
    cp.Problem(cp.Minimize(0.5 * cp.sum_squares(BENT - x) + 5 * cp.norm1(cp.diff(x, 2)))).solve(cp.CLARABEL)
    status, out, err = run("trend series.csv --column y --time day --lam 5 --out t.csv --plot t.png")
    assert (status, err) == (0, "") and "optimal" in out and "2024-01-26" in out
    written = pd.read_csv("t.csv")
    assert list(written) == ["day", "y", "trend", "residual", "kink", "status"]
    assert written["trend"].to_numpy() == pytest.approx(x.value, abs=1e-4)
    assert plt.imread("t.png").std() > 0


def test_newest_first_and_standard_input_give_the_same_trend(run):
    clean = fields(run, "trend series.csv --column y --time day --kinks 1")
    piped = fields(run, "trend - --column Y --time Day --kinks 1", piped=SERIES[::-1].to_csv(index=False).encode())
    assert clean["kinks"] == pytest.approx([25], abs=1) and "order of time" in piped["err"]
    assert all(piped[name] == clean[name] for name in ("time", "y", "x", "lam", "pieces"))


def test_cross_validation_is_announced_and_removes_noise(run):
    found = fields(run, "trend series.csv")
    assert found["chosen_by"] == "cross-validation" and "cross-validation" in found["err"] and "--time" in found["err"]
    truth = np.abs(np.arange(60) - 25) / 5
    assert np.linalg.norm(found["x"] - truth) < np.linalg.norm(BENT - truth) / 2


@pytest.mark.parametrize(
    ("name", "column", "reading"),
    [("Stocks.csv", "AMZN", {"comment": "#"}), ("msft.csv", "Adj. Close*", {"date_format": "%d-%b-%y"})],
)
def test_matplotlibs_samples_are_read_as_pandas_reads_them_when_told_how(run, name, column, reading):
    path = get_sample_data(name, asfileobj=False)
    prices = pd.read_csv(path, index_col="Date", parse_dates=True, **reading)[column].sort_index()
    prices = prices[prices.first_valid_index() :]
    found = fields(run, "trend --time date --lam 100", path, "--column", column)
    assert found["time"] == list(prices.index.strftime("%Y-%m-%d"))
    np.testing.assert_allclose(np.array(found["y"], float), prices, rtol=1e-14)
    assert ("has no value" in found["err"]) == prices.isna().any()


def test_the_published_series_has_its_known_optimum(run, data):
    assert fields(run, "trend --lam 50", data / "series/snp500.txt")["objective"] == pytest.approx(1.40161815)


def test_the_default_shows_a_trend_in_prices_and_says_how(run, data):
    found = fields(run, "trend", data / "series/snp500.txt")
    assert 2 <= len(found["kinks"]) <= 30 and found["fold_gap"] > 0 and "persist" in found["err"]


@pytest.mark.parametrize("option", ["", "--folds 5", "--rule min"])
def test_asking_for_folds_keeps_the_plain_ones(run, option):
    np.savetxt("walk.txt", walk(300))
    found = fields(run, f"trend walk.txt {option}")
    assert (len(found["kinks"]) > 100) == (found["fold_gap"] == 0) == ("persist" not in found["err"]) == bool(option)


@pytest.mark.parametrize("settings", VARIANTS.values(), ids=VARIANTS)
def test_each_variant_has_its_flags(run, settings):
    np.savetxt("counts.txt", y := counts(48))
    flags = " ".join(f"--{name} {each}" for name, value in settings.items() for each in np.atleast_1d(value))
    found = fields(run, f"trend counts.txt --lam 4 {flags}")
    assert found["objective"] == pytest.approx(variant_by_cvxpy(y, 4, 1, **settings)[0], rel=1e-6)
    assert ("season" in found) == ("period" in settings)


def test_each_column_that_is_named_gets_a_trend_of_its_own(run):
    line = "trend houses.csv --kinks 2 --period 4"
    both = fields(run, f"{line} --column a --column =c() --out both.csv --plot both.png")
    assert [each["x"] for each in both["series"]] == [fields(run, f"{line} --column {c}")["x"] for c in ("a", "=c()")]
    written = pd.read_csv("both.csv")
    assert list(written["column"].unique()) == ["a", "'=c()"] and plt.imread("both.png").std() > 0
    assert written[["trend", "season", "residual"]].sum(axis=1).to_numpy() == pytest.approx(written["value"].to_numpy())


@pytest.mark.parametrize(
    ("flags", "message"), [("--loss poisson", "is negative in row"), ("--period 61", "longer than the series")]
)
def test_a_series_that_does_not_suit_the_model_is_refused(run, flags, message):
    SERIES.assign(y=BENT - 1).to_csv("series.csv", index=False)
    status, _, err = run(f"trend series.csv {flags}")
    assert status == 2 and message in err and "Note" not in err


def test_the_lasso_is_scikit_learns_on_standardised_columns_in_the_original_units(run):
    found = fields(run, "lasso houses.csv --target price --lam 6 --out c.csv")
    predictors = HOUSES.drop(columns="price")
    spread = predictors.std(ddof=0)
    peer = linear_model.Lasso(0.1, tol=1e-12).fit(predictors / spread, HOUSES["price"])
    assert found["coefficients"] == pytest.approx(dict(peer.coef_ / spread))
    assert (found["intercept"], found["alpha"]) == pytest.approx((peer.intercept_, 0.1))
    assert found["r2"] == pytest.approx(peer.score(predictors / spread, HOUSES["price"]))
    names = [row[0] for row in csv.reader(Path("c.csv").read_text().splitlines())]
    assert names == ["name", "(intercept)", "a", "b", "'=c()", "d", "e"]


def test_a_cross_validated_lasso_finds_the_planted_columns(run):
    found = fields(run, "lasso houses.csv --target price --rule 1se --plot c.svg")
    assert "cross-validation" in found["err"] and Path("c.svg").stat().st_size
    assert found["coefficients"] == pytest.approx({"a": 0, "b": 0.03, "=c()": -200, "d": 0, "e": 0}, rel=0.05, abs=0.01)


def test_the_lasso_says_what_it_leaves_out(run):
    messy = HOUSES.assign(town="Bern", void=np.nan, one=0.1, day=SERIES["day"])
    messy.loc[3, "a"] = np.nan
    messy.to_csv("messy.csv")
    HOUSES.drop(index=3).to_csv("whole.csv", index=False)
    found, clean = (fields(run, f"lasso {name}.csv --target price --lam 1 --ignore e") for name in ("messy", "whole"))
    assert found["coefficients"] == pytest.approx(clean["coefficients"] | {"one": 0}) and found["rows"] == 59
    assert all(words in found["err"] for words in ("'town'", "'void'", "'day'", "'one'", "labels", "'a': row 5."))


def test_least_squares_on_the_prostate_data_is_the_published_one(run, data):
    table = pd.read_csv(data / "regression/prostate.csv")
    table[table["train"] == 1].to_csv("train.csv", index=False)
    found = fields(run, "lasso train.csv --target lpsa --ignore train --lam 0")["coefficients"]
    published = [0.679528, 0.263053, -0.141465, 0.210147, 0.305201, -0.288493, -0.021305, 0.266956]
    assert [value * table[name].std() for name, value in found.items()] == pytest.approx(published, abs=1e-6)


@pytest.mark.parametrize("line", ["trend series.csv", "lasso houses.csv --target price"])
def test_a_search_does_not_hide_solves_that_failed_or_were_cut_short(run, line):
    Path("bad.py").write_text(
        "import sparsemodel as sm\n@sm.register('bad', solves=(sm.Lasso, sm.TrendFilter))\ndef bad(p): 1 / 0"
    )
    status, out, err = run(f"{line} --folds 2 --plugin bad.py --solver bad")
    assert (status, out) == (2, "") and "ZeroDivisionError" in err
    assert "ended unproven" in run(f"{line} --folds 2 --time-limit 0")[2]


WRITERS = {
    "m.npz": lambda: np.savez_compressed("m.npz", anything=A),
    "sparse.npz": lambda: sp.save_npz("sparse.npz", sp.csr_array(A)),
    "m.mat": lambda: scipy.io.savemat("m.mat", {"A": A, "other": 1}, do_compression=True),
    "old.mat": lambda: scipy.io.savemat("old.mat", {"A": A}, format="4"),
    "sparse.mat:M": lambda: scipy.io.savemat("sparse.mat", {"M": sp.csc_array(A), "N": 1}),
    "dense.mtx": lambda: scipy.io.mmwrite("dense.mtx", A),
    "sparse.mtx": lambda: scipy.io.mmwrite("sparse.mtx", sp.coo_array(A)),
    "m.txt": lambda: np.savetxt("m.txt", A),
    "frame.csv": lambda: pd.DataFrame(A).to_csv("frame.csv"),
    "german.csv": lambda: pd.DataFrame(A).to_csv("german.csv", sep=";", decimal=",", header=False, index=False),
    "m.xlsx": lambda: pd.DataFrame(A).to_excel("m.xlsx", header=False, index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_planted_vector_is_recovered_from_each_format(run, name):
    WRITERS[name]()
    assert fields(run, f"recover {name} b.txt")["x"] == pytest.approx(X, abs=1e-9)


def test_noise_sparsity_complex_data_and_several_signals(run):
    found = fields(run, "recover A.npy - --sigma 0.1 --plot x.png --out x.npy", piped=Path("b.txt").read_bytes())
    assert found["residual_norm"] == pytest.approx(0.1) and list(np.load("x.npy")) == found["x"]
    np.savez("both.npz", A=A, b=np.column_stack([A @ X, -A @ X]))
    assert fields(run, "recover both.npz both.npz --k 3 --out x.csv")["support"] == [3, 17, 30]
    assert pd.read_csv("x.csv")["value"].to_numpy() == pytest.approx(np.column_stack([X, -X]).ravel())
    np.savetxt("c.txt", A @ X * (1 - 2j))
    assert run("recover A.npy c.txt --k 3 --out x.csv")[0] == 0
    assert pd.read_csv("x.csv")["imaginary"].to_numpy() == pytest.approx(-2 * X)


def test_data_that_nothing_fits_have_status_3(run):
    np.save("tall.npy", A[:, :2])
    status, out, err = run("recover tall.npy b.txt --out x.csv --plot x.png")
    assert status == 3 and "infeasible" in out and "--sigma" in err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("trend absent.csv --column y", "absent.csv cannot be read"),
        ("trend series.csv --column z", "Its columns are 'day', 'y'"),
        ("trend houses.csv", "--column"),
        ("trend dirty.csv --column y", "row 5, column 'y': 'oops' is not a number"),
        ("trend dirty.csv --column x", "Pass --lam or --kinks"),
        ("trend series.csv --lam 1 --kinks 1", "only one"),
        ("trend series.csv --lam -1", "--lam is negative"),
        ("trend series.csv --lam 1 --solver nobody", "nobody"),
        ("trend series.csv --out series.csv", "is the input"),
        ("trend series.csv --plot t.bmp", ".png"),
        ("trend series.csv --max-bytes 100", "limit of 100 bytes"),
        ("lasso dirty.csv --target x --lam 1", "row 5, column 'y'"),
        ("lasso houses.csv --target prize", "Did you mean 'price'?"),
        ("lasso houses.csv --target price --folds 100", "too few"),
        ("lasso series.csv --target y", "no other column"),
        ("lasso houses.csv --target price --out ./houses.csv", "is the input"),
        ("recover A.npy b.txt --out A.npy", "is the input"),
        ("recover A.npy series.csv:y", "20 x 40"),
        ("recover A.npy b.txt --k 1 --sigma 1", "only one"),
        ("recover pickled.npy b.txt", "never loaded"),
        ("recover two.npz b.txt", "two.npz:NAME"),
        ("recover cut.npy b.txt", "shorter than its shape"),
        ("recover vast.mtx b.txt", "limit of"),
        ("recover comma.mtx b.txt", "line 3"),
        ("recover words.mat b.txt", "numbers"),
    ],
)
def test_bad_input_gets_status_2_and_one_message_and_changes_no_file(run, line, words):
    Path("dirty.csv").write_text("# title\nx,y\n1,1\n2,2\n3,oops\n4,4\n")
    np.save("pickled.npy", np.array([{}]))
    np.savez("two.npz", P=A, Q=A)
    scipy.io.savemat("words.mat", {"A": "text"})
    Path("cut.npy").write_bytes(Path("A.npy").read_bytes()[:500])
    Path("vast.mtx").write_text("%%MatrixMarket matrix coordinate real general\n9999999999 9999999999 1\n1 1 1\n")
    Path("comma.mtx").write_text("%%MatrixMarket matrix coordinate real general\n20 2 1\n1 1 1,5\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = run(line)
    assert (status, out) == (2, "") and err.startswith("Error: ") and err.count("\n") == 1 and words in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example(run, command):
    status, out, _ = run(f"{command} --help")
    assert status == 0 and f"Example: sparsemodel {command}" in out


def test_help_waits_for_no_numerical_library():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "sparsemodel", "--help"], capture_output=True)
    assert b"recover" in done.stdout and b"typer" in done.stderr and b"numpy" not in done.stderr


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/stdin").exists(), reason="the system does not name standard input")
def test_a_file_on_standard_input_is_not_overwritten(run):
    with open("series.csv") as stream:
        line = [sys.executable, "-m", "sparsemodel", "trend", "-", "--lam", "1", "--out", "series.csv"]
        assert b"is the input" in subprocess.run(line, stdin=stream, capture_output=True).stderr


@pytest.mark.slow
def test_a_million_rows_take_memory_in_proportion(run):
    peaks = []
    for n in (100_000, 1_000_000):
        truth = np.abs(np.arange(n) / n - 0.4) * 100
        noisy = truth + np.random.default_rng(0).standard_normal(n)
        pd.DataFrame({"t": pd.date_range("2020", periods=n, freq="min"), "y": noisy}).to_csv("long.csv", index=False)
        tracemalloc.start()
        assert run("trend long.csv --column y --time t --lam 1000 --out fit.csv")[0] == 0
        peaks.append(tracemalloc.get_traced_memory()[1] / n)
        tracemalloc.stop()
        assert np.abs(pd.read_csv("fit.csv")["trend"] - truth).mean() < 0.05
    assert peaks[1] < 1.2 * peaks[0]


def test_every_command_that_reads_tables_takes_a_mark_for_gaps(run):
    SERIES.assign(y=np.where(np.arange(60) == 9, -99.99, BENT)).to_csv("marked.csv", index=False)
    assert "--missing -99.99" in fields(run, "trend marked.csv --lam 1")["err"]
    assert fields(run, "trend marked.csv --lam 1 --missing -99.99")["y"][9] is None
    HOUSES.assign(a=["void", *HOUSES["a"][1:]]).to_csv("void.csv", index=False)
    assert fields(run, "lasso void.csv --target price --lam 1 --missing x --missing void")["rows"] == 59
    np.savetxt("holed.txt", np.append(A[1:] @ X, -999))
    status, _, err = run("recover A.npy holed.txt --missing -999")
    assert status == 2 and "row 20" in err and "is a gap" in err
