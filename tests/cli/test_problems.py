import csv
import gzip
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import sparsemodel as sm
from program_cases import INSTALLED_BACKENDS
from saved_forms import FORMS
from sparsemodel.cli import main

WORKSHOP = Path(__file__).parents[2] / "examples" / "workshop.mps"
INFEASIBLE = "ROWS\n N c\n G floor\n L cap\nCOLUMNS\n x floor 1 cap 1\nRHS\n B floor 2 cap 1\nENDATA\n"
UNBOUNDED = "ROWS\n N c\nCOLUMNS\n x c -1\nENDATA\n"


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["sparsemodel", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        return Run(ending.value.code, *capsys.readouterr())

    return run


def written(text, name="model.mps"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def table(name):
    with open(name, encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def test_solve_prints_the_optimum_by_name(run):
    status, out, err = run("solve", WORKSHOP)
    assert (status, err) == (0, "")
    for words in ("Result: optimal", "2250", "tables  15", "chairs  40"):
        assert words in out


def test_json_has_the_fields_of_a_result_and_equals_the_file(run):
    fields = run("solve", WORKSHOP, "--json", "--solver", "barrier", "--tol", "1e-9", "--out", "out.json").json
    assert (fields["status"], fields["stopped"], fields["solver"]) == ("optimal", "converged", "barrier")
    assert fields["certificate"]["gap"] <= 1e-9
    assert fields["values"] == pytest.approx({"tables": 15, "chairs": 40})
    assert fields["row_duals"] == pytest.approx({"timber": 11.25, "hours": 12.5, "seats": 0}, abs=1e-6)
    assert json.loads(Path("out.json").read_text()) == fields


def test_csv_has_every_column_and_row_and_names_stay_text(run):
    run("solve", written(WORKSHOP.read_text().replace("tables", "=A1+é")), "--out", "out.csv")
    rows = {row["name"]: row for row in table("out.csv")}
    assert list(rows) == ["optimal", "", "'=A1+é", "chairs", "timber", "hours", "seats"]
    assert float(rows["seats"]["value"]) == pytest.approx(25)
    assert float(rows["hours"]["dual"]) == pytest.approx(12.5)


def test_files_are_known_by_their_content(run):
    Path("packed").write_bytes(gzip.compress(WORKSHOP.read_bytes()))
    sm.save(sm.read_mps(WORKSHOP), "saved")
    for name in ("packed", "saved"):
        assert run("solve", name, "--json").json["objective"] == pytest.approx(2250)


@pytest.mark.parametrize("name", ["sparse-complex-lasso", "dated-trend", "truss", "qp"])
def test_saved_problems_are_solved_and_checked(name, run):
    sm.save(problem := FORMS[name](), "problem.npz")
    solved = run("solve", "problem.npz", "--json", "--out", "out.csv")
    assert (solved.status, solved.json["objective"]) == (0, pytest.approx(sm.solve(problem, "clarabel").objective))
    assert len(table("out.csv")) >= 2 + problem.zeros().size
    assert run("check", "problem.npz", "--solver", "auto").status == 0


@pytest.mark.parametrize(("text", "status"), [(INFEASIBLE, "infeasible"), (UNBOUNDED, "unbounded")])
def test_a_problem_without_an_optimum_exits_with_3(text, status, run):
    solved = run("solve", written(text), "--json", "--out", "out.csv")
    assert (solved.status, solved.json["status"], solved.json["objective"]) == (3, status, None)
    ray = {row["name"]: float(row["value"]) for row in table("out.csv") if row["kind"] == "ray"}
    assert ray == solved.json["ray_values"]
    assert {name: np.sign(entry) for name, entry in ray.items()} in ({"floor": -1, "cap": 1}, {"x": 1})
    assert run("check", "model.mps", "--solver", "ipm").status == 3


def test_an_unproven_answer_exits_with_1_and_names_the_flag_to_raise(run):
    status, out, _ = run("solve", WORKSHOP, "--time-limit", 0)
    assert status == 1
    assert "Raise --time-limit." in out


def test_check_holds_every_solver_against_the_truth(run):
    checked = run("check", WORKSHOP, "--json", "--out", "out.csv")
    assert (checked.status, checked.json["ok"], checked.json["truth"]["objective"]) == (0, True, pytest.approx(2250))
    assert [row["verdict"] for row in table("out.csv")] == ["agrees"] * (5 + len(INSTALLED_BACKENDS))


def test_a_wrong_plugin_makes_check_exit_with_1(run):
    sm.register("idle", solves=sm.LP)(lambda p: p.zeros())
    status, out, _ = run("check", WORKSHOP, "--solver", "idle", "--solver", "ipm")
    assert status == 1
    assert "the verdict on idle is 'disagrees'" in out


def test_solvers_lists_all_or_those_that_take_a_file(run):
    every, fitting = ({s["name"] for s in run("solvers", *file, "--json").json["solvers"]} for file in ([], [WORKSHOP]))
    assert {"ipm", "barrier", "highs"} < fitting < every
    assert "fista" in every - fitting
    assert "augmented-lagrangian" in run("solvers").out


@pytest.mark.parametrize("command", ["solve", "check"])
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["missing.mps"], "missing.mps cannot be read"),
        (["."], "cannot be read"),
        (["cut.mps"], "cut.mps, line 3: the file ends without ENDATA"),
        (["text.npz"], "text.npz is not a saved problem"),
        ([WORKSHOP, "--solver", "imp"], "Did you mean 'ipm'"),
        ([WORKSHOP, "--tol", "0"], "tol is a relative accuracy"),
        ([WORKSHOP, "--tol", "tight"], "--tol"),
        ([WORKSHOP, "--time-limit", "-1"], "time_limit"),
        ([WORKSHOP, "--max-bytes", "10"], "limit of 10 bytes"),
        ([WORKSHOP, "--out", "out.xlsx"], "End it in .json or .csv"),
        ([WORKSHOP, "--out", "nowhere/out.csv"], "there is no folder"),
        (["model.csv", "--out", "model.csv"], "is the input"),
        (["cut.mps", "--out", "model.csv"], "cut.mps"),
    ],
)
def test_bad_input_exits_with_2_and_changes_nothing(command, words, message, run, tmp_path):
    files = {"cut.mps": "ROWS\n N c\nCOLUMNS\n", "text.npz": "text", "model.csv": UNBOUNDED}
    for name, text in files.items():
        written(text, name)
    status, out, err = run(command, *words)
    assert (status, out) == (2, "")
    assert message in err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_the_version_is_shown(run):
    assert run("--version") == (0, f"sparsemodel {sm.__version__}\n", "")


def test_a_process_warns_in_one_line_and_survives_a_narrow_encoding(tmp_path):
    path = written("ROWS\n N c\nCOLUMNS\n 椅子 c -1\nBOUNDS\n UP B 椅子 -2\nENDATA\n", tmp_path / "model.mps")
    command = [sys.executable, "-m", "sparsemodel", "solve", path]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0
    assert done.stderr.startswith("Warning: ")
    assert done.stderr.count("\n") == 1


def test_what_compiled_code_prints_stays_out_of_the_json():
    program = """if True:
        import os, sparsemodel as sm, sparsemodel.cli

        @sm.register("noisy", solves=sm.LP)
        def noisy(p):
            os.write(1, b"chatter")
            return [15, 40]

        sparsemodel.cli.main()"""
    command = [sys.executable, "-c", program, "solve", WORKSHOP, "--solver", "noisy", "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (json.loads(done.stdout)["status"], done.stderr) == ("optimal", "chatter")


def test_a_closed_pipe_costs_neither_the_file_nor_the_exit_status(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "sparsemodel", "solve", WORKSHOP, "--out", tmp_path / "plan.json"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, check=False)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")
    assert json.loads((tmp_path / "plan.json").read_text())["objective"] == pytest.approx(2250)
