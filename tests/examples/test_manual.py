"""What the README and the manual show is run here, as it is printed there."""

import itertools
import json
import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import sparsemodel as sm
from sparsemodel.cli import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"^```(?:{language})\n(.*?)^```", text, re.S | re.M)


def commands(program):
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    lines += [line for page in PAGES for block in blocks(page, "console") for line in re.findall(r"\$ (.*)", block)]
    each = {tuple(shlex.split(part, comments=True)) for line in lines for part in line.split("&&")}
    return sorted(words[1:] for words in each if words[0] == program)


def command(*arguments):
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem)
def test_the_code_of_each_page_runs_and_its_assertions_hold(page, capsys):
    if "nlp=True" in "".join(blocks(page, "python")) and not hasattr(cp.Problem, "is_dnlp"):
        pytest.skip("CVXPY has derivatives from 1.9 on")
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "manual"})
    printed = capsys.readouterr().out.split()
    for shown in blocks(page, "text") if page.stem != "contributing" else []:  # that one is a diagram
        assert " ".join(shown.split()) in " ".join(printed)


@pytest.fixture
def users_files():
    rng = np.random.default_rng(0)
    shutil.copytree(ROOT / "examples", "examples")
    days = pd.date_range("2024-01-01", periods=100)
    pd.DataFrame({"Date": days, "Close": rng.standard_normal(100).cumsum()}).to_csv("prices.csv", index=False)
    A = rng.standard_normal((30, 40))
    houses = {"id": range(30), "area": A[:, 0], "age": A[:, 1], "price": 3 * A[:, 0] + A[:, 2]}
    pd.DataFrame(houses).to_excel("houses.xlsx", index=False)
    pd.DataFrame(houses).drop(columns="price").to_csv("offers.csv", index=False)
    np.save("A.npy", A)
    np.savetxt("b.txt", A[:, 3] - A[:, 7])


@pytest.mark.parametrize("arguments", commands("sparsemodel"), ids=lambda arguments: arguments[0])
def test_each_command_succeeds_and_writes_its_files(arguments, users_files):
    assert command(*arguments)
    for flag, name in itertools.pairwise(arguments):
        assert flag not in ("--out", "--plot", "--store") or Path(name).stat().st_size


def test_the_output_of_solve_is_as_shown(users_files):
    typed, shown = blocks("cli.md", "console")[0].split("\n", 1)
    varying = re.compile(r"\S+ m?s$|gap, \S+", re.M)
    assert varying.sub("", command(*typed.split()[2:])).split() == varying.sub("", shown).split()


def test_the_scripts_and_extras_that_are_named_exist():
    assert all((ROOT / script).is_file() for script, *_ in commands("python"))
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    named = [re.findall(r'pip install (?:-e )?"\.\[(.*?)]"', page.read_text(encoding="utf-8")) for page in PAGES]
    assert {"test", "bench"} <= {name for found in named for each in found for name in each.split(",")} <= set(extras)


def test_the_specification_of_a_truss_is_solved():
    Path("truss.toml").write_text(*blocks("trusses.md", "toml"))
    assert json.loads(command("truss", "truss.toml", "--json"))["status"] == "optimal"


def test_the_specification_of_a_study_is_run():
    Path("study.toml").write_text(*blocks("studies.md", "toml"))
    Path("saved").mkdir()
    sm.save(sm.Lasso(np.eye(2), [1, 2], 0.5), "saved/one.npz")
    assert [row["solved"] for row in json.loads(command("compare", "study.toml", "--json"))["ranking"]] == [7, 7]


def test_the_entry_point_is_in_the_group_that_the_project_uses():
    shown, own = (
        tomllib.loads(text) for text in (*blocks("plugins.md", "toml"), (ROOT / "pyproject.toml").read_text())
    )
    assert shown["project"]["entry-points"].keys() == own["project"]["entry-points"].keys()


def test_the_header_of_a_saved_problem_loads():
    header = json.loads(*blocks("files.md", "json"))
    np.savez(
        "shown.npz", sparsemodel=np.frombuffer(json.dumps(header).encode(), np.uint8), array0=np.eye(2), array1=[1, 2]
    )
    assert sm.load("shown.npz").lam == 0.5


def test_the_table_of_solvers_is_that_of_the_registry():
    script = runpy.run_path(str(ROOT / "docs" / "solver_table.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "run python docs/solver_table.py"


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"^::: sparsemodel\.(\w+)$", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.M)
    assert set(sm.__all__) - set(listed) <= set(sm.operators.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
