"""Tables and figures as a paper needs them. version2.db has times that are set here, and metrics."""

import contextlib
import re
import shutil
import sqlite3
import subprocess
import warnings

import pytest
from matplotlib.figure import Figure

import sparsemodel as sm
from sparsemodel.studies.figures import FIGURES
from study_cases import VERSION_1, VERSION_2


def altered(tmp_path, *statements):
    with contextlib.closing(sqlite3.connect(shutil.copy(VERSION_2, tmp_path / "s.db"), isolation_level=None)) as db:
        for statement in statements:
            db.execute(statement)
    return sm.Study.load(tmp_path / "s.db")


@pytest.fixture
def study(tmp_path):
    """Solver number i takes (i + 1)·(t + 1) seconds on trial t, except that the last is quickest at the larger size."""
    solver = "(SELECT position FROM solvers WHERE key = runs.solver)"
    problem = "(SELECT position FROM problems WHERE key = runs.problem)"
    seconds = f"UPDATE runs SET seconds = ({solver} + 1) * ({problem} % 3 + 1)"
    return altered(tmp_path, seconds, f"UPDATE runs SET seconds = 0.5 WHERE {solver} = 3 AND {problem} > 2")


def test_a_row_for_each_problem_and_a_column_for_each_solver(study):
    table = study.table("problems")
    assert table.to_numpy().tolist() == [["spikes(n=20)", 2, 4, 6, 8], ["spikes(n=40)", 2, 4, 6, 0.5]]
    lines = study.to_markdown(table="problems", spread="range", columns=["ista", "ipm"], bold=True).splitlines()
    assert lines[0] == "| Median time (s), by problem | ista | ipm |"
    assert lines[2:] == [r"| spikes(n=20) | **2 \[1, 3\]** | 8 \[4, 12\] |", r"| spikes(n=40) | 2 \[1, 3\] | **0.5** |"]
    chosen = study.table("problems", spread="sd", where={"n": 20, "solver": "fista"})
    assert chosen.to_numpy().tolist() == [["spikes(n=20)", 4, 2]]


def test_an_unsolved_run_has_no_time(tmp_path):
    ista = "SELECT key FROM solvers WHERE label = 'ista'"
    fails = f"UPDATE runs SET status = 'feasible', within_tol = 0 WHERE solver = ({ista})"
    assert altered(tmp_path, fails).table("problems")["ista"].isna().all()


def test_any_measure_can_be_a_column_and_bold_needs_a_direction(study):
    table = study.table(columns=["solved", "test error", "iterations"]).set_index("solver")
    medians = study.to_frame().groupby("solver")[["test error", "iterations"]].median()
    assert table[["test error", "iterations"]].to_dict() == medians.to_dict()
    assert "| Median test error |" in study.to_markdown(table="metrics")
    assert r"\textbf" not in study.to_latex(table="metrics", columns="products")
    most = study.to_latex(table="metrics", columns="products", best="max")
    assert re.search(r"^(\w+) & \\textbf", most, re.M)[1] == "ista"


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("ranking", {"columns": ["test eror"]}, "Did you mean 'test error'"),
        ("problems", {"measure": "second"}, "Did you mean 'seconds'"),
        ("problems", {"spread": "iqr"}, "quartiles"),
        ("success", {"spread": "sd"}, "has no option 'spread'"),
        ("metrics", {"best": "high"}, "min, max"),
        ("ranking", {"where": {"n": 7}}, "No run has"),
    ],
)
def test_a_table_that_cannot_be_made_says_why(study, kind, options, words):
    with pytest.raises(sm.InputError, match=words):
        study.table(kind, **options)


LONG = "UPDATE solvers SET label = label || 'WMWM_with (a=1, long=name) & 100% of ' || hex(key)"


@pytest.mark.latex
@pytest.mark.parametrize("statements", [[], [LONG]], ids=["short names", "long names"])
def test_every_table_fits_the_text_of_an_article(tmp_path, statements):
    study = altered(tmp_path, *statements)
    tables = [study.to_latex(table=kind) for kind in ("ranking", "problems", "accuracy", "metrics", "success", "runs")]
    tables += [study.to_latex(table=kind, spread="quartiles") for kind in ("ranking", "problems", "accuracy")]
    tables += [
        study.to_latex(table="problems", measure="suboptimality", spread="sd"),
        sm.Study.load(VERSION_1, 1).to_latex(),
    ]
    page = "\n".join([r"\documentclass{article}\usepackage{booktabs}\begin{document}", *tables, r"\end{document}"])
    (tmp_path / "paper.tex").write_text(page)
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert r"Overfull \hbox" not in done.stdout


@pytest.mark.parametrize("kind", sorted(FIGURES.keys() - {"phase", "objective"}))
@pytest.mark.parametrize("is_resized", [False, True])
def test_in_one_column_the_legend_is_inside_and_clear_and_no_label_is_cut(study, kind, is_resized):
    figure = Figure((6.4, 4.8) if is_resized else (3.3, 2.5), layout="constrained")
    ax = study.plot(kind, ax=figure.subplots(), where={"solver": ["ista", "fista", "plain", "ipm"]})
    figure.set_size_inches(3.3, 2.5)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", DeprecationWarning)  # those of an older Matplotlib's own parser
        figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert ax.bbox.contains(*legend.min) and ax.bbox.contains(*legend.max)
    lines = [line for line in ax.lines if line.get_gid() == "solver"]
    assert is_resized or not any(legend.count_contains(ax.transData.transform(line.get_xydata())) for line in lines)
    for label in (ax.xaxis.label, ax.yaxis.label, ax.title):
        box = label.get_window_extent()
        assert not label.get_text() or (figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max))
    assert len({line.get_marker() for line in lines}) == len({line._unscaled_dash_pattern[1] for line in lines}) == 4


def test_convergence_takes_where_and_any_curve(study):
    ax = study.plot(
        "convergence",
        ax=Figure().subplots(),
        where={"n": 40, "trial": 1, "solver": "fista"},
        against="products",
        measure="test error",
    )
    history = study.history("spikes(n=40) #1").query("solver == 'fista' and iteration > 0")
    (line,) = ax.lines
    assert line.get_xydata().tolist() == history[["products", "test error"]].to_numpy().tolist()


def test_the_report_leads_with_the_result_reaches_every_problem_and_leaves_out_what_shows_nothing(study, tmp_path):
    study.report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert re.search(r'</h1>\s*<p class="lead">ista solved 6 of 6, in a median of 2.00 s. The next, ipm,', page)
    for problem in study.to_frame()["problem"].unique():
        sketch = page.partition(f"<summary>{problem}</summary>")[2].partition("</details>")[0]
        assert sketch.count("<polyline") == 2 * 4
    assert "Median test error" in page
    assert not any(words in page for words in ("Success rates", "Errors", "Skipped", "Objective reached", "Failures"))
