import csv
import json
import sys
import tomllib
import warnings
from pathlib import Path

import ezdxf
import numpy as np
import pytest

import sparsemodel as sm
from sparsemodel.cli import main
from sparsemodel.cli.truss_spec import read_truss
from truss_problems import least_volume

EXAMPLES = Path(__file__).parents[2] / "examples" / "trusses"
ROOF = (EXAMPLES / "roof.toml").read_text()
GRID = "[grid]\nshape = [5, 3]\n[[supports]]\nfrom = [0, 0]\nto = [0, 2]\n[[loads]]\nat = [4, 1]\nforce = [0, -1]\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """From a specification and flags to the exit status, and what was printed and what was complained of."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)  # main replaces it

    def run(spec, *flags):
        Path("spec.toml").write_bytes(spec if isinstance(spec, bytes) else spec.encode())
        monkeypatch.setattr(sys, "argv", ["sparsemodel", "truss", "spec.toml", *flags])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, *capsys.readouterr()

    return run


def objective(run, spec):
    status, out, _ = run(spec, "--json")
    assert status == 0
    return json.loads(out)["objective"]


def test_a_roof_is_printed_drawn_and_written(run):
    status, out, _ = run(ROOF, "--plot", "roof.png", "--out", "roof.csv")
    assert status == 0 and "Result: optimal" in out and "3362" in out
    rows = list(csv.DictReader(Path("roof.csv").read_text().splitlines()))
    assert [float(row["force"]) for row in rows] == pytest.approx([4, 4, -5, -5])
    assert Path("roof.png").read_bytes().startswith(b"\x89PNG")


def test_json_holds_the_design(run):
    design = json.loads(run(ROOF, "--json", "--out", "roof.json")[1])
    assert design == json.loads(Path("roof.json").read_text())
    assert (design["status"], design["compliance"]) == ("optimal", pytest.approx(82**2 / 2))
    assert design["members"][2]["state"] == "compression"
    assert -6 * design["displacements"][3][1] / 2 == pytest.approx(design["compliance"])


def test_the_examples_are_the_trusses_that_they_describe(run):
    tower = sm.Truss.grid((5, 5, 9), [0, 4, 20, 24], {(2, 2, 8): (1, 0, -1)}, max_length=3)
    bracket = sm.solve(sm.Truss.cantilever(11, 21)).objective * 0.1 * 1e4 / np.sqrt(210e9)
    optima = {"bridge": 25.04245656, "roof": 82, "cantilever": bracket, "tower": sm.solve(tower).objective}
    found = {path.stem: objective(run, path.read_text()) for path in EXAMPLES.glob("*.toml") if path.stem in optima}
    assert found == pytest.approx(optima, rel=1e-6)


@pytest.mark.parametrize(("name", "cases"), [("bracket", 2), ("moving_loads", 5)])
def test_the_examples_of_layouts_are_read(name, cases):
    layout = read_truss(EXAMPLES / f"{name}.toml")
    assert len(layout.case_names) == cases and layout.tension > 2e8


def test_loads_on_one_node_add_and_a_range_loads_each_of_its_nodes(run):
    ready = objective(run, "[cantilever]\nrows = 3\ncols = 5")
    assert objective(run, GRID + "[[loads]]\nnode = 9\nforce = [0, -2]") == pytest.approx(3 * ready)
    edge = sm.Truss.grid((5, 3), [0, 5, 10], dict.fromkeys([4, 9, 14], (0, -1)), lam=0.1)
    spec = "lam = 0.1\n" + GRID.replace("at = [4, 1]", "from = [4, 2]\nto = [4, 0]")
    assert objective(run, spec) == pytest.approx(sm.solve(edge).objective)


@pytest.mark.parametrize(
    "spec",
    [
        ROOF.encode("utf-8-sig"),
        ROOF.replace("\n", "\r\n").encode("utf-16"),
        ROOF.replace("\n", "\r"),
        ROOF.replace("= ", "=\xa0"),
        ("# Brücke\n" + ROOF).encode("latin-1"),
    ],
    ids=["bom", "utf-16", "cr", "no-break", "latin-1"],
)
def test_a_file_is_read_as_editors_save_it(run, spec):
    assert objective(run, spec) == pytest.approx(82)


def test_a_mechanism_exits_with_3_and_is_written_and_drawn(run):
    status, out, _ = run(ROOF.replace('"y"', '"x"'), "--out", "motion.csv", "--plot", "motion.svg")
    rows = list(csv.DictReader(Path("motion.csv").read_text().splitlines()))
    assert status == 3 and "cannot carry" in out and "mechanism" in Path("motion.svg").read_text()
    assert [float(row["motion_y"]) for row in rows] == pytest.approx([0, -0.5, -1, -0.5])  # a turn about the pin


def test_an_unproven_design_exits_with_1(run):
    status, out, _ = run(GRID, "--time-limit", "0", "--out", "design.csv", "--plot", "design.pdf")
    assert status == 1 and "Raise --time-limit" in out


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("yung = 3\n" + GRID, "no key 'yung' here. Did you mean 'young'?"),
        (GRID.replace("force", "forse"), "[[loads]] number 1: There is no key 'forse' here. Did you mean 'force'?"),
        (GRID.replace("[[supports]]", "[[support]]"), "Did you mean 'supports'?"),
        (GRID + "volume = 2", "belongs at the top"),
        ("spacing = 2\n" + GRID, "belongs under [grid]"),
        (GRID.replace("[4, 1]", "[4, 1.5]"), "[[loads]] number 1: The load is at (4, 1.5), off the structure"),
        (GRID.replace("[0, 2]", "[0, 3]"), "The support's end is at (0, 3), off the structure"),
        (GRID.replace("to = [0, 2]", ""), "by from and to. It has from."),
        (GRID.replace("force = [0, -1]", ""), "'force' is missing"),
        (GRID.replace("[0, -1]", '"10 kN"'), "without quotes or units"),
        (GRID.replace("[0, -1]", "[0, true]"), "takes finite numbers"),
        (GRID.replace("[0, -1]", "[0, nan]"), "takes finite numbers"),
        (GRID.replace("[0, -1]", "[0, -1,5]"), "force has 3 entries"),
        (GRID.replace("[5, 3]", "[1000, 1000]"), "past the limit of 10,000 nodes"),
        (GRID.replace("[5, 3]", "[5, 1" + "0" * 400 + "]"), "takes finite numbers"),
        (GRID.split("[[loads]]")[0], "one or more loads"),
        (ROOF.replace("[8, 0]", "[4, 0]"), "Nodes 1 and 2 coincide"),
        (ROOF.replace("[8, 0]", "[8]"), "nodes must be an array of numbers"),
        (ROOF.replace('"y"', '"roller"'), "a roller on level ground fixes only the vertical axis"),
        (GRID + "[bridge]", "It has grid and bridge"),
        ("[bridge]\n[[loads]]\nnode = 1", "brings its own loads"),
        ("young = 2\ntension = 3\n" + GRID, "young belongs to the stiffest truss"),
        ("tension = 3\n[bridge]", "Use [grid]"),
        (GRID + "[[load_cases]]\nname = 'a'", "[[load_cases]] number 1: It needs one or more loads"),
        (GRID + "[[load_cases]]\nname = 3", "takes text"),
        (GRID + "[[load_cases]]\nloads = [{ at = [9, 9] }]", "number 1: [[load_cases.loads]] number 1: The key"),
        ("outline = [[0, 0], [4, 2], [4, 0], [0, 2]]\n" + GRID, "crosses or touches itself, at (2, 1)"),
        ("outline = [[0, 0], [3, 0], [3, 2], [0, 2]]\n" + GRID, "The load is at (4, 1), outside the domain"),
        ("grid = 3", "must be one table"),
        ("", "It has none"),
        ("young: 3", "line 1"),
        ("nodes = " + "[" * 5000, "nested"),
    ],
    ids=lambda text: text[-25:],
)
def test_a_bad_specification_is_named_and_nothing_is_written(run, spec, words):
    status, out, error = run(spec, "--out", "design.csv")
    assert (status, out) == (2, "") and error.startswith("Error: spec.toml: ") and words in error
    assert not Path("design.csv").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--plot", "spec.toml"], "would be overwritten"),
        (["--out", "spec.toml"], "would be overwritten"),
        (["--plot", "roof.doc"], ".png"),
        (["--plot", "nowhere/roof.png"], "no folder"),
        (["--threshold", "0.1"], "Add --simplify"),
        (["--simplify", "--threshold", "2"], "share of the largest area"),
        (["--solver", "imp"], "ipm"),
        (["--max-bytes", "10"], "limit of 10 bytes"),
    ],
)
def test_a_bad_flag_is_refused_before_the_solve(run, flags, words):
    status, out, error = run(ROOF, *flags)
    assert (status, out) == (2, "") and words in error and Path("spec.toml").read_text() == ROOF


CASES = GRID + '[[load_cases]]\nname = "wind"\n[[load_cases.loads]]\nat = [4, 2]\nforce = [2, 0]\n'
CASES += "[[load_cases]]\nloads = [{ node = 4, force = [0, 3] }]\n"
HOLE = "holes = [[[1.5, 0.5], [2.5, 0.5], [2.5, 1.5], [1.5, 1.5]]]\n"


def test_a_layout_has_its_cases_limits_and_domain_and_the_top_loads_act_in_each_case(run):
    spec = "tension = 2\ncompression = 0.5\njoint_cost = 0.1\nself_weight = 0.01\n" + HOLE + CASES
    cases = [{(4, 1): (0, -1), (4, 2): (2, 0)}, {(4, 1): (0, -1), (4, 0): (0, 3)}]
    options = {"tension": 2, "compression": 0.5, "joint_cost": 0.1, "self_weight": 0.01}
    layout = sm.TrussLayout.grid((5, 3), [0, 5, 10], cases, holes=tomllib.loads(HOLE)["holes"], **options)
    design = json.loads(run(spec, "--json")[1])
    assert design["volume"] == pytest.approx(least_volume(layout, layout.ends()), rel=1e-6)
    assert design["case_names"] == ["wind", ""] and len(design["nodes"]) == 14 and "force_1" in design["members"][0]


def test_one_limit_makes_a_layout_and_a_domain_alone_does_not(run):
    assert objective(run, "tension = 2\ncompression = 2\n" + ROOF) == pytest.approx(41)
    assert "Truss, 14 nodes" in run(HOLE + GRID)[1]


def test_a_simplified_layout_is_printed_drawn_and_exported(run):
    status, out, _ = run(CASES, "--simplify", "--threshold", "0.2", "--out", "design.dxf", "--plot", "design.svg")
    assert status == 0 and "more volume" in out and "least force" in out
    run(CASES, "--simplify", "--threshold", "0.2", "--out", "design.csv")
    rows = list(csv.DictReader(Path("design.csv").read_text().splitlines()))
    assert len(ezdxf.readfile("design.dxf").modelspace().query("LINE")) == len(rows)
    assert len(rows) < len(json.loads(run(CASES, "--json")[1])["members"])
    assert "wind" in Path("design.svg").read_text()


def test_a_case_that_cannot_be_carried_is_named_and_gives_no_drawing(run):
    spec = CASES.replace("to = [0, 2]", "to = [0, 0]").replace("[0, 3]", "[0, 1]")
    status, out, error = run(spec, "--simplify", "--out", "design.dxf", "--plot", "motion.png")
    assert status == 3 and "load case 0 ('wind'):" in out and "not written" in error and not Path("design.dxf").exists()
    run(spec, "--out", "motion.csv")
    assert {row["case"] for row in csv.DictReader(Path("motion.csv").read_text().splitlines())} == {"0"}


def test_an_unproven_drawing_says_so(run):
    assert run(CASES, "--time-limit", "0", "--out", "design.dxf")[0] == 1
    assert "Not proven optimal" in Path("design.dxf").read_text()
