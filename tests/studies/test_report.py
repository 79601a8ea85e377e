import base64
import contextlib
import csv
import io
import shutil
import sqlite3
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from markdown_it import MarkdownIt

import sparsemodel as sm
from study_cases import VERSION_1

HOSTILE = "=1+1 <script>alert(1)</script> $\\x{ | '); DROP TABLE runs; -- 日本"


@pytest.fixture(autouse=True)
def no_window():
    matplotlib.use("agg")
    yield
    plt.close("all")


@pytest.fixture
def study(tmp_path):
    """Eight problems, on which ipm takes 4 s, and lars 1 s but fails two. The third solver is wrong at once."""
    with contextlib.closing(sqlite3.connect(shutil.copy(VERSION_1, tmp_path / "s.db"), isolation_level=None)) as db:
        of = "solver = (SELECT key FROM solvers WHERE study = 2 AND label = ?)"
        for label, seconds in [("ipm", 4), ("lars", 1), (HOSTILE, 0.001)]:
            db.execute(f"UPDATE runs SET seconds = ? WHERE {of}", [seconds, label])
        first_two = "problem IN (SELECT key FROM problems WHERE study = 2 AND position < 2)"
        db.execute(f"UPDATE runs SET status = 'feasible' WHERE {of} AND {first_two}", ["lars"])
    return sm.Study.load(tmp_path / "s.db")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_ranking_counts_failures_before_speed(study):
    ranking = study.table("ranking")
    assert ranking["solver"].tolist() == ["ipm", "lars", HOSTILE]
    assert ranking[["solved", "claimed", "claimed, unproven"]].to_numpy().tolist() == [[8, 8, 0], [6, 8, 2], [0, 8, 8]]
    assert ranking["mean seconds"].tolist() == pytest.approx([4, 1.001**0.75 * 10.001**0.25 - 0.001, 10])


def test_the_performance_profile_steps_at_the_ratios(study):
    ipm, lars, wrong = study.plot("profile").lines

    def share(line, factor):
        return line.get_ydata()[np.searchsorted(line.get_xdata(), factor, side="right") - 1]

    assert [share(ipm, 1), share(ipm, 3.9), share(ipm, 4), share(lars, 1), share(lars, 5)] == [
        0.25,
        0.25,
        1,
        0.75,
        0.75,
    ]
    assert max(wrong.get_ydata()) == 0


def test_rates_and_the_phase_diagram_show_who_recovered_where(study):
    rates = study.table("success")
    assert rates[["delta", "rho", "ipm"]].to_numpy().tolist() == [
        [0.25, 0.1, 100],
        [0.25, 0.9, 0],
        [0.75, 0.1, 100],
        [0.75, 0.9, 0],
    ]
    ax = study.plot("success", x="rho", where={"delta": 0.25})
    assert ax.lines[0].get_xydata().tolist() == [[0.1, 100], [0.9, 0]]
    assert ax.collections[0].get_segments()[0][:, 1] == pytest.approx([34.24, 100], abs=0.02)  # Wilson, 2 of 2

    ax = sm.plot(study, "phase", solver="lars")
    assert [mesh.get_array().ravel().tolist() for mesh in ax.collections] == [[100, 0], [100, 0]]
    assert np.interp(0.5, *ax.lines[0].get_data()) == pytest.approx(0.3857, abs=1e-3)  # Donoho and Tanner


def test_scaling_leaves_out_where_half_fail_and_convergence_follows_the_history(study):
    ipm, lars, _ = study.plot("scaling", x="rho").lines
    assert (ipm.get_ydata().tolist(), np.isnan(lars.get_ydata()).tolist()) == ([4, 4], [True, False])
    problem = study.to_frame()["problem"].iloc[-1]
    history = study.history(problem).query("solver == 'ipm' and iteration > 0")
    for against in ("seconds", "iteration"):
        line = study.plot("convergence", problem=problem, against=against).lines[0]
        assert line.get_xdata().tolist() == history[against].tolist()
        assert line.get_ydata()[-1] <= 1e-6 < line.get_ydata()[0]


def test_the_report_is_one_file_in_which_names_stay_text(study, tmp_path):
    study.report(tmp_path / "r.html")
    page = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert page.texts.count("</title><h1>Phases & more") == 2
    sections = ["Ranking", "Performance profiles", "Convergence", "Scaling", "Success rates", "Phase diagrams"]
    assert {HOSTILE, *sections} <= set(page.texts)
    for link in page.links:
        svg = ElementTree.fromstring(base64.b64decode(link.removeprefix("data:image/svg+xml;base64,")))
        assert not any(element.tag.endswith("script") for element in svg.iter())
    assert any(text.startswith("=1+1 <script>") for text in svg.itertext())


def test_a_report_of_failures_shows_their_messages_as_text(tmp_path):
    sm.Study.load(VERSION_1, 1).report(tmp_path / "r.html")
    text = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "x" not in Page(text).links
    assert "ValueError: </td><img src=x>" in "".join(Page(text).texts)
    legend = sm.Study.load(VERSION_1, 1).plot().get_legend()
    assert [words.get_text() for words in legend.get_texts()] == ["fista", "plain", "_raises", "dies"]


def test_names_stay_text_in_csv_markdown_and_latex(study, tmp_path):
    study.to_csv(tmp_path / "runs.csv")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "runs.csv").read_text(encoding="utf-8"))))
    assert {row["solver"] for row in rows} == {"ipm", "lars", f"'{HOSTILE}"}
    assert [float(row["objective"]) for row in rows] == study.to_frame()["objective"].tolist()

    page = Page(MarkdownIt().enable("table").render(study.to_markdown()))
    assert (HOSTILE in page.texts, page.tags) == (True, {"table", "thead", "tbody", "tr", "th", "td"})
    assert (
        r"=1+1 \textless{}script\textgreater{}alert(1)\textless{}/script\textgreater{} \$\textbackslash{}x\{ "
        r"\textbar{} '); DROP TABLE runs; -{}- 日本 & 8 & 0 &"
    ) in study.to_latex()


def test_no_output_replaces_a_store(study, tmp_path):
    other = shutil.copy(VERSION_1, tmp_path / "other.html")
    for write in (study.report, study.to_csv):
        for path in (tmp_path / "s.db", other):
            with pytest.raises(sm.InputError, match="another name"):
                write(path)
    assert (sm.Study.load(other).number, len(study.to_frame())) == (2, 24)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("profiles", {}, "Did you mean 'profile'"),
        ("scaling", {"x": "rh"}, "Did you mean 'rho'"),
        ("phase", {"solvr": "ipm"}, "Did you mean 'solver'"),
        ("phase", {"where": {"rho": 0.1}}, "both vary"),
        ("success", {"where": {"rho": 7}}, "No run has"),
        ("convergence", {"problem": "none"}, "no problem 'none'"),
    ],
)
def test_a_figure_that_cannot_be_drawn_says_why(study, kind, options, message):
    with pytest.raises(sm.InputError, match=message):
        study.plot(kind, **options)
