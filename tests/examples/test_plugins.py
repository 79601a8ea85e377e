import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import sparsemodel as sm
from sparsemodel.cli import app

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.processes
def test_the_example_package_installs_is_found_and_passes_its_own_suite(tmp_path):
    install = ["pip", "install", "-q", "--no-deps", "--no-index", "--no-build-isolation", "--target", tmp_path]
    subprocess.run([sys.executable, "-m", *install, EXAMPLES / "plugin"], check=True)
    (tmp_path / "test_it.py").write_text((EXAMPLES / "plugin/tests/test_greedy_cd.py").read_text())
    path = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    suite = [sys.executable, "-m", "pytest", "-q", "test_it.py"]
    done = subprocess.run(suite, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True)
    assert done.returncode == 0 and " passed, " in done.stdout, done.stdout


def test_the_battery_finds_that_linprog_depends_on_units():
    runpy.run_path(str(EXAMPLES / "other_libraries.py"))
    report = sm.conformance("linprog")
    on_twins = [failure for failure in report.failures if failure.case not in ("LP: a tiny cost", "LP: tiny x")]
    assert on_twins and all("e-09" in failure.message for failure in on_twins)
    assert "depends on units" in str(report)
    assert sum(outcome.verdict == "agrees" for outcome in report.outcomes) > 25


PLUGIN = """
import numpy as np, sparsemodel as sm

@sm.register("mine", solves=sm.LeastSquares)
def mine(p):
    print("noise")
    return np.linalg.lstsq(p.A.toarray(), {} * p.b)[0]
"""


@pytest.mark.parametrize(("factor", "status"), [(1, 0), (2, 1)])
@pytest.mark.battery
def test_the_command_judges_a_plugin_file(tmp_path, factor, status):
    (file := tmp_path / "my solver.py").write_text(PLUGIN.format(factor))
    done = CliRunner().invoke(app, ["conformance", "mine", "--plugin", str(file), "--json"])
    report = json.loads(done.stdout)
    assert (done.exit_code, report["ok"]) == (status, not status)
    assert not status or "sm.LeastSquares(" in report["failures"][0]["snippet"]
    assert "mine" in CliRunner().invoke(app, ["solvers", "--plugin", str(file)]).stdout


@pytest.mark.parametrize(
    ("text", "words"),
    [(None, "does not exist"), ("x = 1\n1 / 0\n", "line 2: ZeroDivisionError"), ("def (", "line 1: Syntax")],
)
def test_a_broken_plugin_file_is_named(tmp_path, text, words):
    file = tmp_path / "broken.py"
    if text is not None:
        file.write_text(text)
    error = CliRunner().invoke(app, ["solvers", "--plugin", str(file)]).exception
    assert isinstance(error, sm.InputError) and words in str(error)
