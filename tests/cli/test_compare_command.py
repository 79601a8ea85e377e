import csv
import json
import re
import shutil
import socket
import sys
import warnings
from pathlib import Path

import pytest
from distributed import LocalCluster

import sparsemodel as sm
from sparsemodel.cli import main
from sparsemodel.cli.study_spec import read_study
from study_cases import ROOT, VERSION_1

pytestmark = pytest.mark.processes

STUDY = """
title = "Zürich"
solvers = ["ipm", { name = "fista", label = "plain", options = { restart = false } }]

[[problems]]
family = "sensing"
m = 5
n = 10
s = [1, 2]
lam_ratio = 0.5

[[problems]]
file = "*.mps"
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    Path("in").mkdir()
    shutil.copy(ROOT / "examples" / "workshop.mps", "in")

    def run(*words, spec=STUDY):
        Path("in/study.toml").write_text(spec, encoding="utf-8")
        monkeypatch.setattr(sys, "argv", ["sparsemodel", "compare", *words])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return run


def test_a_study_runs_once_and_is_then_read_from_its_store(run):
    status, out, _ = run("in/study.toml", "--out", "runs.csv", "--json")
    printed = json.loads(out)
    assert (status, printed["title"], printed["missing"]) == (0, "Zürich", 0)
    assert [(row["solver"], row["solved"], row["skipped"]) for row in printed["ranking"]] == [
        ("ipm", 3, 0),
        ("plain", 2, 1),
    ]
    rows = list(csv.DictReader(Path("runs.csv").read_text().splitlines()))
    assert (rows[4]["problem"], float(rows[4]["objective"])) == ("workshop.mps", pytest.approx(2250))

    assert json.loads(run("in/study.toml", "--json")[1]) == printed  # to the last digit of each time
    assert run("in/study.db", "--out", "t.md", "--out", "t.tex", "--table", "success")[0] == 0
    assert Path("t.md").read_text() == sm.Study.load("in/study.db").to_markdown(table="success")
    assert r"\toprule" in Path("t.tex").read_text()


def test_a_plugin_from_a_file_runs_again_only_once_it_is_edited(run, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def ranking(source):
        Path("mine.py").write_text(
            f"import sparsemodel as sm\nsm.register('mine', solves=sm.Lasso)(lambda p: {source})"
        )
        words = ["in/study.toml", "--plugin", "mine.py", "--json"]
        return json.loads(run(*words, spec=re.sub("solvers = .*", 'solvers = "mine"', STUDY))[1])["ranking"][0]

    first = ranking("sm.solve(p, 'fista').x")
    assert (first["proven"], ranking("sm.solve(p, 'fista').x")) == (2, first)
    assert ranking("p.zeros()")["claimed_unproven"] == 2


@pytest.mark.slow
def test_a_study_runs_on_the_cluster_at_an_address(run):
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        status, out, _ = run("in/study.toml", "--scheduler", cluster.scheduler_address, "--json", "--out", "r.html")
        assert cluster.scheduler.n_tasks >= 6
    assert (status, json.loads(out)["ranking"][0]["solved"]) == (0, 3)


def test_a_scheduler_that_does_not_answer_is_named(run, monkeypatch):
    monkeypatch.setattr(sys.modules["sparsemodel.cli.compare"], "CONNECTING", 0.2)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        status, _, err = run("in/study.toml", "--scheduler", f"tcp://127.0.0.1:{own.getsockname()[1]}")
    assert (status, "No Dask scheduler answers" in err) == (2, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("title", "titel", "Did you mean 'title'"),
        ('"ipm"', '"imp"', "no solver 'imp'"),
        ("label", "lable", "entry 2 of solvers: There is no key 'lable' here. Did you mean 'label'"),
        ("restart", "restar", "Did you mean 'restart'"),
        ("lam_ratio", "lamratio", "entry 1 of problems: The family 'sensing' has no parameter 'lamratio'"),
        ("sensing", "sensin", "Did you mean 'sensing'"),
        ("family", "famly", "Did you mean 'family'"),
        ("m = 5", "m = 5\ntol = 1e-3", "belongs at the top"),
        ("m = 5", "m = 5\nmaker = 1", "no parameter 'maker'"),
        ("m = 5", "m = 2020-01-01", "holds a date"),
        ("m = 5", "m = true", "m must be"),
        ("*.mps", "*.qps", "No file is named '*.qps'"),
        ('title = "Zürich"', 'tol = "1e-3"', "without quotes"),
        ('title = "Zürich"', 'store = "study.toml"', "not a study's store"),
        ("0.5", "0,5", "not TOML"),
        (STUDY, "", "lists no problems"),
    ],
)
def test_a_mistake_in_the_file_is_reported_before_any_work(run, old, new, message):
    status, out, err = run("in/study.toml", spec=STUDY.replace(old, new))
    assert (status, out, message in err) == (2, "", True), err
    assert sorted(path.name for path in Path("in").iterdir()) == ["study.toml", "workshop.mps"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["in/study.toml", "--out", "r.pdf"], "names no format"),
        (["in/study.toml", "--out", "s.csv", "--store", "s.csv"], "is the store"),
        (["in/study.toml", "--table", "rank"], "Did you mean 'ranking'"),
        (["in/study.toml", "--jobs", "2", "--scheduler", "x"], "only one"),
        ([str(VERSION_1), "--retry"], "only read"),
        (["none.toml"], "cannot be read"),
    ],
)
def test_a_mistake_in_the_flags_is_too(run, words, message):
    status, _, err = run(*words)
    assert (status, message in err, Path("in/study.db").exists()) == (2, True, False), err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_reads_the_same(encoding, tmp_path):
    text = STUDY.replace("\n", "\r\n").replace("m = 5", "m\xa0= 5").partition("[[problems]]\r\nfile")[0]
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    spec = read_study(tmp_path / "s.toml")
    assert (spec["title"], len(spec["problems"]["sensing"])) == ("Zürich", 2)


def test_the_example_is_a_valid_study():
    spec = read_study(ROOT / "examples" / "studies" / "lasso.toml")
    assert len(spec["problems"]["sensing"]) == 18
    assert {name for name, _ in spec["solvers"].values()} <= {solver.name for solver in sm.solvers()}
