import gzip
import tracemalloc

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

import sparsemodel as sm

INF = np.inf
FIXED = """\
NAME          SAMPLE
ROWS
 N  cost
 E  budget
 G  yield
COLUMNS
    bonds     cost              -0.5   budget             1.0
    bonds     yield              2.5
    shares    cost              -1.5   budget             1.0
    shares    yield              7.0
RHS
    RHS       budget             1.0   yield              3.0
    RHS       cost              -2.0
RANGES
    RNG       yield              1.5
BOUNDS
 UP BND       shares             0.8
QUADOBJ
    bonds     bonds              1.0
    bonds     shares             0.2
    shares    shares             2.0
ENDATA
"""
FREE = "\n".join(" " * line.startswith(" ") + " ".join(line.split()) for line in FIXED.splitlines())
KEYWORDS = ("NAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "ENDATA", " N ", " E ", " G ", " UP ")
LINEAR, PRODUCTS = FREE.removesuffix("ENDATA").split("QUADOBJ\n")


@pytest.fixture
def read(tmp_path):
    """Reads bytes, or text in which " / " separates lines."""

    def read(content, **options):
        path = tmp_path / "model.mps"
        path.write_bytes(content if isinstance(content, bytes) else content.replace(" / ", "\n").encode())
        return sm.read_mps(path, **options)

    return read


def lowered(text):
    for word in KEYWORDS:
        text = text.replace(word, word.lower())
    return text


def assert_is_the_sample(p):
    assert np.array_equal(p.P.toarray(), [[1, 0.2], [0.2, 2]])
    assert np.array_equal(p.A.toarray(), [[2.5, 7], [-2.5, -7], [1, 1]])
    assert (p.q.tolist(), p.b_ub.tolist(), p.b_eq.tolist(), p.constant) == ([-0.5, -1.5], [4.5, -3], [1], 2)
    assert p.bounds.tolist() == [[0, INF], [0, 0.8]]


SPELLINGS = {
    "fixed": FIXED,
    "free": FREE,
    "gzipped": gzip.compress(FIXED.encode()),
    "tabs": FREE.replace(" ", "\t"),
    "crlf": FIXED.replace("\n", "\r\n"),
    "cr": FIXED.replace("\n", "\r"),
    "byte-order mark": FIXED.encode("utf-8-sig"),
    "utf-16": FIXED.encode("utf-16"),
    "lower case": lowered(FREE),
    "comments": "* één\n\n" + FREE.replace("COLUMNS", "COLUMNS\n* a b c\n   \n").replace("2.5", "2.5 $ why"),
    "latin-1 comment": b"* caf\xe9\n" + FIXED.encode(),
    "no indent": FREE.replace("\n ", "\n").replace("\nRHS ", "\nB "),
    "no name": FREE.removeprefix("NAME SAMPLE\n"),
    "unnamed sets": FIXED.replace("    RHS", "       ").replace("RNG", "   ").replace("BND", "   "),
    "set named like a row": FREE.replace(" RHS ", " budget "),
    "blanks in names": FIXED.replace("bonds", "b o n").replace("budget", "my row").replace("BND", "B 1"),
    "card numbers": "".join(
        f"{line:<72}{i:08}\n" if line[0] == " " else line + "\n" for i, line in enumerate(FIXED.splitlines())
    ),
    "fortran numbers": FREE.replace("2.5", "+.25D1").replace("7.0", "7.E0"),
    "other triangle": FREE.replace("bonds shares", "shares bonds"),
    "qmatrix": FREE.replace("QUADOBJ", "QMATRIX\n shares bonds 0.2"),
    "qsection": FREE.replace("QUADOBJ", "QSECTION cost"),
    "products in reverse": LINEAR + "QUADOBJ\n" + "".join(PRODUCTS.splitlines(True)[::-1]) + "ENDATA",
    "products before the sides": LINEAR.replace("\nRHS\n", f"\nQUADOBJ\n{PRODUCTS}RHS\n") + "ENDATA",
    "products after the end": f"{LINEAR}ENDATA\nNAME SAMPLE\nQUADOBJ\n{PRODUCTS}ENDATA",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_problem(spelling, read):
    assert_is_the_sample(read(SPELLINGS[spelling]))


def test_names_reach_the_result(read):
    result = sm.solve(read(SPELLINGS["blanks in names"]))
    assert result.values == pytest.approx({"b o n": 5 / 9, "shares": 4 / 9})
    assert result.row_values == pytest.approx({"yield": 4.5, "my row": 1})
    assert result.row_duals == pytest.approx({"yield": 58 / 405, "my row": -407 / 810})


def test_names_in_an_unmarked_code_page_come_with_a_warning(read):
    with pytest.warns(sm.SparseModelWarning, match="read as Latin-1"):
        assert read(FREE.replace("bonds", "prêts").encode("cp1252")).column_names == ("prêts", "shares")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("ROWS / N c / N d / COLUMNS / x c 1 d -5 / RHS / B d 9 / BOUNDS / LO B x 2", 2),
        ("OBJNAME / d / ROWS / N c / N d / COLUMNS / x c -1 d 5 / BOUNDS / LO B x 2", 10),
        ("ROWS / N c / G r / COLUMNS / x c -1 r 1 / RHS / B r 2 / RANGES / R r 3", -5),
        ("ROWS / N c / E r / COLUMNS / x c 1 r 1 / RHS / B r 4 / RANGES / R r -3", 1),
        ("ROWS / N c / E r / COLUMNS / x c -1 r 1 / RHS / B r 4 / RANGES / R r 3", -7),
        ("ROWS / N c / L r / COLUMNS / x c 1 r 1 / RHS / B r 4 / RANGES / R r -3", 1),
        ("OBJSENSE / MAXIMIZE / ROWS / N c / COLUMNS / x c 1 / BOUNDS / UP B x 4", 4),
        ("objsense max / ROWS / N c / COLUMNS / x c 1 / RHS / B c 3 / BOUNDS / UP B x 4", 1),
        ("OBJSENSE / MAX / ROWS / N c / COLUMNS / x c 4 / QUADOBJ / x x -2", 4),
        ("ROWS / N c / L r / COLUMNS / x c 1 r -1 / RHS / B r 1e30 / BOUNDS / LO B x -3", -3),
    ],
)
def test_small_files_have_their_known_values(text, value, read):
    assert sm.solve(read(f"{text} / ENDATA")).objective == pytest.approx(value)


@pytest.mark.parametrize(
    ("lines", "bounds"),
    [
        ("LO B x -1 / UP B x 2", [-1, 2]),
        ("FX B x -3", [-3, -3]),
        ("FR B x", [-INF, INF]),
        ("FR x", [-INF, INF]),
        ("FR B x 0.0", [-INF, INF]),
        ("MI B x", [-INF, INF]),
        ("UP B x -2 / MI B x", [-INF, -2]),
        ("UP B x -2 / LO B x 0", [0, -2]),
        ("UP B x 4 / PL B x", [0, INF]),
        ("UP B x 0", [0, 0]),
        ("LO B x -1e30 / UP B x Infinity", [-INF, INF]),
    ],
)
def test_each_type_of_bound(lines, bounds, read):
    assert read(f"ROWS / N c / COLUMNS / x c 1 / BOUNDS / {lines} / ENDATA").bounds.tolist() == [bounds]


def test_a_lone_negative_upper_bound_releases_the_lower_and_warns(read):
    with pytest.warns(sm.SparseModelWarning, match="line 6: a negative upper bound"):
        problem = read("ROWS / N c / COLUMNS / x c -1 / BOUNDS / UP B x -2 / ENDATA")
    assert sm.solve(problem).objective == 2


def test_only_the_first_of_several_sets_counts_and_that_is_said(read):
    with pytest.warns(sm.SparseModelWarning, match="RHS has several sets"):
        assert_is_the_sample(read(FREE.replace("RANGES", " OTHER budget 5\nRANGES")))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("2.5", "2,5", "line 8: '2,5' is not a number. Write decimals with a point"),
        ("2.5", "nan", "line 8: 'nan' is not a number"),
        ("2.5", "1e999", "line 8: the coefficient 1e999 is not finite"),
        ("bonds yield", "bonds yeild", "line 8: the row 'yeild' is not in ROWS"),
        ("bonds yield", "bonds budget", "line 8: this entry was already given on line 7"),
        ("yield 2.5", "yield", "line 8: .* has 2 fields"),
        ("shares shares", "shares stocks", "line 21: the column 'stocks' is not in COLUMNS"),
        (" G yield", " X yield", "line 5: 'X' is not a type of row"),
        (" G yield", " G budget", "line 5: the row 'budget' is declared twice"),
        (" UP ", " XX ", "line 17: 'XX' is not a type of bound"),
        ("RANGES", "RANGE", "line 14: 'RANGE' is neither a section"),
        ("ROWS", "OBJSENSE UP\nROWS", "line 2: OBJSENSE is 'UP'"),
        ("COLUMNS", "COLUMNS\n M 'MARKER' 'INTORG'", "line 7: this marker declares integer variables"),
        ("COLUMNS", "COLUMNS\n m marker intorg", "line 7: this marker declares integer variables"),
        *((" UP ", f" {kind} ", f"line 17: the bound type {kind} declares") for kind in ("BV", "LI", "UI", "SC")),
        ("QUADOBJ", "QCMATRIX yield", "line 18: QCMATRIX states quadratic constraints"),
        ("QUADOBJ", "SOS", "line 18: SOS states special ordered sets"),
        ("QUADOBJ", "QMATRIX", "line 20: .* no mirror image"),
        ("QUADOBJ", "QUADOBJ\n shares bonds 0.2", "line 21: .* QUADOBJ lists one triangle"),
        ("0.2", "9", "P is not positive semidefinite"),
        ("ENDATA", "ENDATA\nROWS", "line 23: a second problem"),
        ("2.5", "2.5\0", "line 8: a NUL character"),
        ("2.5", "2" * 20_000, "line 8: the line is longer"),
    ],
    ids=lambda value: value[:20],
)
def test_a_malformed_file_gives_its_name_the_line_and_the_cause(old, new, words, read):
    with pytest.raises(sm.InputError, match=f"model.mps.*{words}"):
        read(FREE.replace(old, new))


def test_an_entry_beyond_the_fixed_fields_is_never_dropped(read):
    text = FIXED.replace("1.0\n    bonds     yield", "1.0   yield")
    with pytest.raises(sm.InputError, match="line 7"):
        read(text)


def test_a_file_that_is_cut_off_anywhere_is_refused(read):
    for whole in (FREE.encode(), gzip.compress(FREE.encode())):
        for length in range(len(whole)):
            with pytest.raises(sm.InputError, match="model.mps"):
                read(whole[:length])


@pytest.mark.filterwarnings("ignore::sparsemodel.SparseModelWarning")
def test_no_slip_of_the_hand_gives_anything_but_a_problem_or_an_input_error(read):
    rng, refused = np.random.default_rng(0), 0
    words = [*FREE.split(), "", "\n", "1e30", "-inf", "$", "*", "MI", "OBJNAME", "0"]
    for _ in range(400):
        parts = FREE.replace("\n", " \n ").split(" ")
        parts[rng.integers(len(parts))] = words[rng.integers(len(words))]
        try:
            assert read(" ".join(parts)).q.size in (2, 3)
        except sm.InputError:
            refused += 1
    assert 200 < refused < 400


def test_unpacking_stops_at_the_limit(read):
    packed = gzip.compress(b"* padding\n" * 5_000_000 + FIXED.encode(), 1)
    tracemalloc.start()
    with pytest.raises(sm.InputError, match="limit of 1,000,000 bytes"):
        read(packed, max_bytes=10**6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7


def test_memory_is_in_proportion_to_the_file(read):
    n = 3000
    rows, columns = (" / ".join(line.format(i) for i in range(n)) for line in ("G r{0}", "x{0} c 1 r{0} 2"))
    text = f"ROWS / N c / {rows} / COLUMNS / {columns} / QUADOBJ / x0 x0 1 / ENDATA"
    tracemalloc.start()
    assert read(text).A.shape == (n, n)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * len(text)


@pytest.mark.parametrize("folder", ["netlib", "netlib-infeasible", "maros-meszaros"])
def test_the_public_files_read_as_they_do_in_highs(folder, data, tmp_path):
    files = [path for path in (data / folder).iterdir() if path.suffix != ".csv" and path.stem != "DPKLO1"]
    assert len(files) >= 5
    for path in files:
        (copy := tmp_path / "copy.mps").write_bytes(path.read_bytes())
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(copy))
        model, p = highs.getModel(), sm.read_mps(path)
        lp, H, a = model.lp_, model.hessian_, model.lp_.a_matrix_
        assert (p.q.tolist(), p.constant) == (list(lp.col_cost_), lp.offset_), path
        assert p.bounds.T.tolist() == [lp.col_lower_, lp.col_upper_], path
        assert list(p.column_names) == lp.col_names_
        place = {name: i for i, name in enumerate(lp.row_names_)}
        rows, signs = [place[name] for name in p.row_names], p.row_signs
        A = sp.csc_array((a.value_, a.index_, a.start_), shape=(lp.num_row_, lp.num_col_))
        assert abs(sp.diags_array(signs) @ A[rows] - p.A.matrix).max() == 0, path
        limits = np.tile([[-INF], [INF]], lp.num_row_)
        limits[(signs > 0).astype(int), rows] = signs * p.b
        limits[0, rows[p.b_ub.size :]] = p.b_eq
        assert limits.tolist() == [lp.row_lower_, lp.row_upper_], path
        assert isinstance(p, sm.LP) == (H.dim_ == 0)
        if H.dim_:
            assert abs(sp.csc_array((H.value_, H.index_, H.start_)) - sp.tril(p.P.matrix)).max() == 0, path


def test_pulps_comment_on_the_sense_is_obeyed_with_a_note_unless_a_section_overrules_it(read):
    body = "ROWS / N c / COLUMNS / x c 1 / BOUNDS / UP B x 4 / ENDATA"
    with pytest.warns(sm.SparseModelWarning, match="line 1: the objective is maximised"):
        assert sm.solve(read(f"*SENSE:Maximize / {body}")).objective == 4
    assert not read(f"*SENSE:Minimize / {body}").maximize
    assert not read(f"*SENSE:Maximize / OBJSENSE MIN / {body}").maximize


def test_a_column_that_first_stands_in_bounds_is_a_variable_in_no_row(read):
    with pytest.warns(sm.SparseModelWarning, match="'y' is not in COLUMNS"):
        p = read("ROWS / N c / L r / COLUMNS / x c 1 r 2 / BOUNDS / FX B y 3 / FR B z / ENDATA")
    assert p.column_names == ("x", "y", "z") and p.A.toarray().tolist() == [[2, 0, 0]]
    assert p.bounds.tolist() == [[0, INF], [3, 3], [-INF, INF]]


def test_integer_markers_with_nothing_between_them_declare_nothing(read):
    assert_is_the_sample(read(FREE.replace("COLUMNS", "COLUMNS\n M 'MARKER' 'INTORG'\n M 'MARKER' 'INTEND'")))
