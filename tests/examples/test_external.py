"""The programs in examples/external, run for real from the command line: right, and with a planted bug."""

import json
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from typer.testing import CliRunner

import sparsemodel as sm
from sparsemodel.cli import app

FOLDER = Path(__file__).parents[2] / "examples" / "external"
needs_c = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


def command(*arguments):
    done = CliRunner().invoke(app, [*arguments, "--json"], catch_exceptions=False)
    return done.exit_code, json.loads(done.stdout)


def written(name, right="", wrong=""):
    source = (FOLDER / name).read_text()
    assert right in source
    Path(name).write_text(source.replace(right, wrong))


def compiled(*bug):
    written("descent.c", *bug)
    subprocess.run(["cc", "-O2", "-Wall", "-Werror", "-o", "descent", "descent.c", "-lm"], check=True)
    return "./descent {problem} {answer}"


def octave(*bug):
    written("fista.m", *bug)
    return "octave-cli -q fista.m {problem} {answer}"


@pytest.mark.octave
def test_the_octave_program_conforms_and_converges_as_it_claims():
    status, report = command("conformance", "--command", octave(), "--solves", "Lasso", "--claims", "1/k^2")
    assert (status, report["failures"]) == (0, [])
    assert next(outcome["rate"] for outcome in report["outcomes"] if outcome["claim"]) == pytest.approx(2, abs=0.3)


@pytest.mark.octave
def test_a_bug_in_the_octave_program_is_diagnosed_and_its_reproducer_runs():
    buggy = octave("abs(v) - step * p.lam", "abs(v) - p.lam")
    status, report = command("conformance", "--command", buggy, "--solves", "Lasso")
    first = report["failures"][0]
    assert (status, "lacks the step size" in first["diagnosis"]) == (1, True)
    subprocess.run(shlex.split(first["snippet"].splitlines()[-1]), check=True)
    p, x = scipy.io.loadmat(first["file"]), scipy.io.loadmat(Path(first["file"]).with_name("answer.mat"))["x"]
    assert not sm.certify(sm.Lasso(p["A"], p["b"].ravel(), p["lam"].item()), x.ravel()).passed
    shutil.rmtree(Path(first["file"]).parent)


@needs_c
@pytest.mark.battery
def test_the_c_program_conforms():
    assert command("conformance", "descent", "--command", compiled(), "--solves", "lasso")[0] == 0


@needs_c
def test_the_c_program_is_checked_on_a_file_and_enters_a_study():
    rng = np.random.default_rng(0)
    sm.save(sm.Lasso(rng.standard_normal((10, 6)), rng.standard_normal(10), 0.5), "p.npz")
    status, report = command("check", "p.npz", "--command", compiled("fabs(v) - lam", "fabs(v) - 2 * lam"))
    assert (status, scipy.io.loadmat(report["file"])["lam"]) == (1, 0.5)
    shutil.rmtree(Path(report["file"]).parent)
    assert command("check", "p.npz", "--command", compiled())[0] == 0

    entry = '{ name = "in C", command = "./descent {problem} {answer}", solves = "Lasso" }'
    Path("study.toml").write_text(f'solvers = ["cd", {entry}]\nproblems = ["p.npz"]')
    assert command("compare", "study.toml")[0] == 0
    ours, theirs = sm.Study.load("study.db").to_frame().filter(like="iterations_to_1e").to_numpy().tolist()
    assert ours == theirs  # one yields every sweep, and the other was run at growing budgets


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["conformance"], "no solver to test"),
        (["conformance", "--command", "a {problem} {answer}"], "needs --solves"),
        (["conformance", "--command", "a {problem} {answer}", "--solves", "Laso"], "Did you mean 'Lasso'"),
        (["conformance", "fista", "--claims", "linear"], "--claims describes the program"),
    ],
)
def test_flags_that_do_not_go_together_are_named(arguments, words):
    with pytest.raises(sm.InputError, match=words):
        command(*arguments)
