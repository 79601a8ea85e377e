"""CVXPY's own tests, which ship inside its package, as a source of problems."""

import json
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))

from comparison import compared  # noqa: E402


@pytest.mark.cvxpy_suite
def test_what_cvxpy_solves_in_its_own_tests_is_solved_alike(tmp_path):
    path = os.pathsep.join([str(HERE), *sys.path])
    environment = os.environ | {"PYTHONPATH": path, "SPARSEMODEL_OUTCOMES": str(tmp_path)}
    (tmp_path / "pytest.ini").touch()
    options = ["-q", "-p", "comparing", "-n", "auto", "--dist", "worksteal", "--hypothesis-seed=0"]
    command = [sys.executable, "-m", "pytest", *options, "--pyargs", "cvxpy.tests"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    rows = [json.loads(line) for file in tmp_path.glob("*.jsonl") for line in file.read_text().splitlines()]
    convex = [row for row in rows if row["convex"]]
    unproven = [row for row in convex if row["verdict"] == "unproven"]
    print(len(rows), "problems:", dict(Counter(row["verdict"] for row in rows)))
    print(len(convex), "convex, of which unproven:", dict(Counter(row["kind"] for row in unproven)))

    assert len(convex) >= 2700, done.stdout[-2000:]
    assert "crashed" not in done.stdout
    assert [row for row in rows if row["verdict"] not in ("agrees", "unproven")] == []
    assert 200 * len(unproven) <= len(convex), unproven
    limits = (HERE.parents[1] / "docs" / "limits.md").read_text()
    assert [row for row in unproven if not row["kind"] or row["kind"] not in limits] == []


def spoiled(problem, fault):
    x, (limit,) = problem.variables()[0], problem.constraints
    if fault == "wrong dual":
        limit.save_dual_value(2 * limit.dual_value)
    elif fault == "wrong status":
        problem._status = "infeasible"
    else:
        x.value = x.value + (0.1 if fault == "wrong value" else -0.1)
        problem._value = problem.objective.value


@pytest.mark.parametrize("fault", ["wrong dual", "wrong status", "wrong value", "wrong point"])
def test_the_comparison_sees_each_fault(fault, monkeypatch):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x >= np.array([1.0, 2.0])])
    problem.solve()
    assert compared(problem).verdict == "agrees"
    solve = sm.solve

    def faulty(problem, **options):
        result = solve(problem, **options)
        spoiled(problem, fault)
        return result

    monkeypatch.setattr(sm, "solve", faulty)
    verdict = compared(problem).verdict
    assert verdict == fault or (fault, verdict) == ("wrong value", "wrong dual")
