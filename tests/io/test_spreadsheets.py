import datetime
import gzip
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sparsemodel as sm
from sparsemodel.io.spreadsheets.source import Dialect
from sparsemodel.io.spreadsheets.table import read_table, table_of

DAYS = [datetime.date(2024, 1, 2), datetime.date(2024, 1, 31), datetime.date(2024, 2, 5), datetime.date(2024, 3, 1)]
SALES = [1234.5, -20.25, 1234567.0, 0.125]


def spelled(separator=",", number=str, day=str, header=("Day", "Größe")):
    rows = [header] * bool(header) + [(day(d), number(v)) for d, v in zip(DAYS, SALES, strict=True)]
    return "".join(separator.join(row) + "\n" for row in rows)


def read(content, wanted=(), **dialect):
    content = content if isinstance(content, bytes) else content.encode()
    return table_of(content, Path("t.csv"), Dialect(**dialect), wanted)


def grouped(group, decimal):
    return lambda v: f"{v:,}".translate(str.maketrans(",.", group + decimal))


CLEAN = spelled()
FORMS = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons": spelled(";"),
    "tabs": spelled("\t"),
    "bars": spelled("|"),
    "blanks": "  " + spelled("   "),
    "padded": spelled(" , "),
    "declared separator": "sep=;\n" + spelled(";"),
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,\n,,\n",
    "decimal commas": spelled(";", lambda v: str(v).replace(".", ",")),
    "decimal commas and blanks": spelled(" ", lambda v: str(v).replace(".", ",")),
    "quoted decimal commas": spelled(",", lambda v: f'"{v}"'.replace(".", ",")),
    "thousands commas": spelled(",", lambda v: f'"{v:,}"'),
    "thousands points": spelled(";", grouped(".", ",")),
    "thousands spaces": spelled(";", grouped("\u202f", ",")),
    "thousands apostrophes": spelled(";", grouped("'", ".")),
    "typographic minus": spelled(number=lambda v: str(v).replace("-", "−")),
    "spaces and case in names": spelled(header=(" DAY ", "  grösse")),
    "numpy's header": "# " + spelled(" "),
    **{
        style: spelled(";", day=lambda d, style=style: d.strftime(style))
        for style in (
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y", "%a, %d %b %Y"),
            *("%Y-%m-%d 00:00:00", "%Y-%m-%dT01:00+01:00", "%m/%d/%Y 12:00 AM", "%Y年%m月%d日"),
        )
    },
}
NOTED = {
    "windows-1252": (CLEAN.encode("cp1252"), "--encoding"),
    "title": ("Sales, 2024\n\n" + CLEAN, "titles, units or comments: row 1."),
    "padded details": ("Report,,\nRows,4,\n,,\n" + CLEAN.replace("\n", ",x\n"), "comments: rows 1, 2."),
    "comments": ("# made by hand\n" + CLEAN.replace("25\n", "25\n# checked\n", 1), "comments: rows 1, 5."),
    "units": (CLEAN.replace("e\n", "e\nday,kg\n"), "comments: row 2."),
    "empty rows": (CLEAN.replace("5\n", "5\n\n  \n,\n", 1), "empty: rows 3, 4, 5."),
    "total and footnote": (CLEAN + "Total,5\nSource: us\n", "totals or footnotes: rows 6, 7."),
    "currency": (spelled(number=lambda v: f"${v}"), "without their $"),
    "brackets": (spelled(number=lambda v: f"({-v})" if v < 0 else str(v)), "negative"),
    "compact dates": (spelled(day=lambda d: d.strftime("%Y%m%d")), "read as dates"),
    "short years": (spelled(day=lambda d: d.strftime("%d-%b-%y")), "is read as 2024-01-02"),
    "short years in figures": (spelled(day=lambda d: d.strftime("%m/%d/%y")), "is read as 2024-01-02"),
}


def assert_clean(table, day="Day", sales="Größe"):
    assert list(table.numbers(table.find(sales))) == SALES
    assert (table.times(table.find(day)) == np.array(DAYS, "M8[D]")).all()


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_values_and_needs_no_note(form):
    assert_clean(table := read(FORMS[form]))
    assert table.notes == []


@pytest.mark.parametrize("form", NOTED)
def test_what_is_left_out_guessed_or_retyped_is_said(form):
    content, words = NOTED[form]
    assert_clean(table := read(content))
    assert len(table.notes) == 1 and words in table.notes[0]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_without_a_header_columns_go_by_number(separator):
    assert_clean(read(spelled(separator, header=())), "1", "2")


@pytest.mark.parametrize(("code", "name"), [("cp1251", "Цена"), ("cp1250", "Cena zł"), ("gbk", "价格")])
def test_other_code_pages_are_named(code, name):
    content = spelled(header=("Day", name)).encode(code)
    with pytest.raises(sm.InputError, match="--encoding"):
        read(content).find(name)
    assert_clean(read(content, encoding=code), sales=name)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1.5\n2\n-3e2\n", [1.5, 2, -300]),
        ("y\n1,5\n2,25\n3,75\n", [1.5, 2.25, 3.75]),
        ("1,5\n2\n3,75\n", [1.5, 2, 3.75]),
        ("y\n1 234,5\n2 000\n", [1234.5, 2000]),
        ("unit price\n1\n2\n", [1, 2]),
        ("y,x\n1,5\n2,25\n", [1, 2]),
        ("y;x\n1.234;0,5\n2.000;1,25\n", [1234, 2000]),
        ("y\tx\n1,234\t0.5\n2,000\t1.25\n", [1234, 2000]),
        ("y,x\n1.234,1\n2.000,2\n", [1.234, 2]),
        ("y,x\n1,1\n,2\nNA,3\n#N/A,4\nn/a,5\n7,6\n", [1, np.nan, np.nan, np.nan, np.nan, 7]),
        ("y,x\nTRUE,1\nfalse,2\n", [1, 0]),
        ('y,x\n1,"two\n# lines"\n2,b\n', [1, 2]),
        ("octane,900,902\n85.3,0.1,0.2\n86.1,0.3,0.4\n", [85.3, 86.1]),
        ("0,1,2\n0.5,1,2\n1.5,2,3\n", [0.5, 1.5]),
        ("y,name\n2,Ann Lee 1\n3,Bo Li 2\n", [2, 3]),
        ('y,"wrapped\nname"\n1,2\n3,4\n', [1, 3]),
        ("0,1,2\n5,1,2\n", [0, 5]),
        ("0.1234567890123456789,1\n1.0D+02,2\n", [0.1234567890123456789, 100]),
    ],
)
def test_the_first_column_is_read_as_meant(text, values):
    np.testing.assert_array_equal(read(text).numbers(0), values)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('"x" "y"\n"1" 9 1\n"2" 9 2\n"3" 9 3\n', "y"),
        ("tag,y\n#a,1\nb,2\n#c,3\n", "y"),
        ("name,y\nAnn Lee 7,1\nBo Li 8,2\nCy Wu 9,3\n", "y"),
        ("% change;x\n1;0,5\n2;0,5\n3;0,5\n", "% change"),
    ],
)
def test_labels_and_marks_move_no_column_and_lose_no_row(text, name):
    table = read(text, [name])
    assert list(table.numbers(table.find(name))) == [1, 2, 3] and len(table.notes) == text.startswith('"x"')


def test_a_first_row_that_may_be_a_title_is_not_read_in_silence():
    assert "--header 1" in read("Station 12, 2024\n1.5,2.5\n2.5,3.5\n1,1\n").notes[0]


def test_a_header_of_years_is_found_by_the_name_that_is_asked_for():
    table = read("land,2019,2020\nA,1,2\nB,3,4\n", ["2020"])
    assert list(table.numbers(table.find("2020"))) == [2, 4]


@pytest.mark.parametrize(
    ("cells", "first"),
    [("2024Q2 2024Q3", "2024-04-01"), ("2024-03 2024-04", "2024-03-01"), ("Okt-1999 Dez-1999", "1999-10-01")],
)
def test_months_and_quarters_stand_for_their_first_day(cells, first):
    assert read("t,y\n" + "".join(f"{cell},1\n" for cell in cells.split())).times(0)[0] == np.datetime64(first)


@pytest.mark.parametrize(
    ("text", "option", "readings"),
    [
        ("t,y\n01/02/2024,1\n01/03/2024,2\n", "dates", {"dmy": "2024-02-01", "mdy": "2024-01-02"}),
        ("t,y\n24/01/02,1\n24/01/31,2\n", "dates", {"dmy": "2002-01-24", "ymd": "2024-01-02"}),
        ("y\tx\n1,234\t1\n5,678\t2\n", "decimal", {".": 1234, ",": 1.234}),
        ('y,x\n"1,234",1\n999,2\n', "decimal", {".": 1234, ",": 1.234}),
        ("y;x\n1.234;1\n5.678;2\n", "decimal", {".": 1.234, ",": 1234}),
        ("1,5\n2,25\n", "separator", {",": 1, "none": 1.5}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(text, option, readings):
    with pytest.raises(sm.InputError, match=f"could be .* --{option}"):
        read(text).times(0)
    for choice, first in readings.items():
        assert read(text, **{option: choice}).times(0)[0] == (np.datetime64(first) if option == "dates" else first)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("y,x\n1,1\n\nabout 2,2\n3,3\n", "row 4, column 'y': 'about 2' is not a number"),
        ("y,x\nsome,1\n2,2\n3,3\n", "row 2, column 'y'"),
        ("1.5x,7,1\n2,2,2\n3,3,3\n", "row 1, column '1'"),
        ("y,x\n1,1\n1_0,2\n3,3\n", "row 3"),
        ("y,x\n1,1\n1e999,2\n", "row 3.* not finite"),
        ("y;x\n1,5;1\n2,5;1\n2.5;2\n", "row 4.* decimal mark"),
        ("y,x\n5%,1\n0.06,2\n", "row 3.* lacks the %"),
        ("y,x\n1,1\n1,234.5,2\n3,3\n", "row 3: it has more cells"),
        ("y,x\n" + "1,1\n" * 300 + "1,2,3,4\n", "row 302: it has more cells"),
        ("y x z\n1 2 3\n4 6\n7 8 9\n", "row 3: it has 2 cells of 3"),
        ('y,x\n1,"a\n2,b\n', "row 2: a quotation mark"),
        ("t,y\n31/01/2024,1\n30/01/2024,1\n01/31/2024,2\n", "row 4.* no date"),
        ("t,y\n2024-01-01,1\n2024-02-30,2\n", "row 3.* no date"),
        ("t,y\n2024-01-01,1\nsoon,2\n2024-01-03,1\n", "row 3.* not a date"),
        ("", "is empty"),
        ("y,x\n", "no rows of data"),
        (bytes(range(256)) * 4, "not a table"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old or encrypted Excel"),
        (b"PK\x03\x04 cut off", "not a whole xlsx"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_fault_is_named_with_its_row(content, words):
    with pytest.raises(sm.InputError, match=words):
        read(content).times(0)


def test_a_name_must_pick_one_column():
    table = read("a,A,b,b\n1,2,3,4\n")
    assert table.find("A") == 1
    with pytest.raises(sm.InputError, match="several columns .* 3 or 4"):
        table.find("b")
    with pytest.raises(sm.InputError, match="Its columns are 'a', 'A', 'b', 'b'"):
        table.find("z")


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Sales",), (), (None, "Day", "Größe"), *((None, d, v) for d, v in zip(DAYS, SALES, strict=True))]:
        book.active.append(row)
    for row in [("y", "x"), (1.234, "2,5"), (2.345, "3,5")]:
        (book["Other"] if "Other" in book else book.create_sheet("Other")).append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_a_workbook_gives_the_clean_values_and_says_which_sheet(workbook):
    assert_clean(table := read_table(workbook, Dialect()))
    assert "--sheet" in table.notes[0]
    assert list(read_table(workbook, Dialect(sheet="other")).numbers(0)) == [1.234, 2.345]
    with pytest.raises(sm.InputError, match="'Sheet', 'Other'"):
        read_table(workbook, Dialect(sheet="third"))


def test_a_missing_extra_says_what_to_install(workbook, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(sm.SparseModelError, match=r'clone.*pip install "\.\[xlsx\]"'):
        read_table(workbook, Dialect())


def test_the_limit_holds_for_what_a_file_unpacks_to(tmp_path):
    text = b"y\n" + b"1\n" * 10_000
    (tmp_path / "plain").write_bytes(text)
    (tmp_path / "gzipped").write_bytes(gzip.compress(text))
    with zipfile.ZipFile(tmp_path / "zipped", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", text)
    for name in ("plain", "gzipped", "zipped"):
        with pytest.raises(sm.InputError, match="limit of 5,000 bytes"):
            read_table(tmp_path / name, Dialect(max_bytes=5000))
    assert read_table(tmp_path / "gzipped", Dialect()).numbers(0).sum() == 10_000


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ([["Close"], ["ZZZ"]], ["Close"]),
        ([["Close", "High"], ["ZZZ"]], ["Close", "High"]),
        ([["ZZZ"], ["Close", "High"]], ["Close", "High"]),
        ([["Close", "High"], ["A", "7203"]], ["Close A", "Close 7203", "High A", "High 7203"]),
    ],
)
def test_a_header_of_several_levels_is_read_as_pandas_wrote_it(columns, names):
    levels = pd.MultiIndex.from_product(columns, names=["Price", "Ticker"])
    frame = pd.DataFrame(np.outer(SALES, np.arange(1, len(names) + 1)), pd.Index(DAYS, name="Date"), levels)
    table = read(frame.to_csv(), ["Date"])
    assert table.names == ["Date", *names] and table.times(0).astype("M8[D]").tolist() == DAYS
    assert table.numbers(1).tolist() == SALES


def test_asterisks_are_a_gap_and_a_note_says_so():
    table = read("a,b\n1,***\n2,5\n3,6\n")
    assert np.isnan(table.numbers(1)).tolist() == [True, False, False] and "'***' is read as a gap" in table.notes[0]


@pytest.mark.parametrize(("cell", "mark"), [("-99.99", "-99.990"), ("-999.0", "-999"), ("Fehlt", "fehlt"), ("0", "0")])
@pytest.mark.parametrize("separator", [",", " "])
def test_a_declared_mark_is_a_gap_in_any_spelling(cell, mark, separator):
    table = read(f"a,b\n1,{cell}\n2,10.5\n3,{cell}\n".replace(",", separator), missing=(mark,))
    assert np.isnan(table.numbers(1)).tolist() == [True, False, True] and "2 of the cells" in table.notes[0]


@pytest.mark.parametrize(
    ("values", "is_suspect"),
    [
        ("371.2 -99.99 372.5 370.1", True),
        ("0 300 -99 12", True),
        ("3 9999 5 4", True),
        ("40 99 75 12", False),
        ("-99 -40 60 10", False),
    ],
)
def test_nines_far_from_the_rest_are_read_as_numbers_but_named(values, is_suspect):
    table = read("v\n" + values.replace(" ", "\n"))
    assert table.numbers(0).tolist() == list(map(float, values.split()))
    assert any("--missing" in note for note in table.notes) == is_suspect


def test_months_of_six_digits_are_a_month_apart_at_the_turn_of_the_year():
    table = read("month,v\n200011,1\n200012,2\n200101,3\n")
    assert np.diff(table.times(0).astype("M8[D]")).astype(int).tolist() == [30, 31] and "months" in table.notes[0]
    assert read("id,v\n200012,1\n200013,2\n").times(0).tolist() == [200012, 200013]


@pytest.mark.parametrize(
    "below",
    [
        "Annual figures\nyear,v\n2000,5\n2001,6\n",
        "year,v,w,x,y,z\n2000,5,6,7,8,9\n",
        "".join(f"Footnote {letter}, with a comma, or two\n" for letter in "abcdefg"),
    ],
)
@pytest.mark.parametrize("rows", [10, 300])
def test_what_stands_below_the_table_is_left_out_and_named(below, rows):
    table = read("t,v\n" + "".join(f"{i},{i}.5\n" for i in range(rows)) + "\n" + below)
    assert table.numbers(1).tolist() == [i + 0.5 for i in range(rows)]
    assert f"something else below its table, from row {rows + 3} on" in table.notes[0]


def test_a_typing_error_after_an_empty_row_does_not_end_the_table():
    for text in ("v\n1\n2\n3\n\noops\n4\n5\n", "t,v\n1,1\n2,2\n\n3,oops\n4,4\n"):
        with pytest.raises(sm.InputError, match="'oops' is not a number"):
            (table := read(text)).numbers(table.find("v"))
