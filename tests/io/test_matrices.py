import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel.io.matrices import read_array
from sparsemodel.io.spreadsheets.source import Dialect

OCTAVE = """\
# Created by Octave 7.3.0
# name: A
# type: sparse matrix
# nnz: 3
# rows: 3
# columns: 4
1 1 1.5
3 2 -2
2 3 7


# name: b
# type: matrix
# rows: 3
# columns: 1
 1
 2
 3


# name: D
# type: diagonal matrix
# rows: 2
# columns: 2
1
1
"""


@pytest.fixture
def read(tmp_path):
    def read(text=None, name=None, usual=("A",)):
        if text is not None:
            (tmp_path / "a.mat").write_text(text)
        array = read_array(tmp_path / "a.mat", name, usual, Dialect(), [])
        return (array.toarray() if sp.issparse(array) else array).tolist()

    return read


def test_octaves_text_gives_its_matrices_and_names_what_it_cannot(read):
    assert read(OCTAVE) == [[1.5, 0, 0, 0], [0, 0, 7, 0], [0, -2, 0, 0]]
    assert read(OCTAVE.replace("\n", "\r\n"), "b") == [[1], [2], [3]]
    with pytest.raises(sm.InputError, match="Octave's text.*'diagonal matrix'.*-v7"):
        read(OCTAVE, "D")
    with pytest.raises(sm.InputError, match="as many entries"):
        read(OCTAVE.replace("2 3 7\n", ""))


@pytest.mark.parametrize(
    ("field", "entry", "value"),
    [("real", "1.5-101", 1.5e-101), ("integer", "1e3", 1000), ("real", "+1.5", 1.5), ("real", "+2.5E+01", 25)],
)
def test_matrix_market_numbers_are_read_whole(read, field, entry, value):
    assert read(f"%%MatrixMarket matrix coordinate {field} general\n1 2 1\n1 2 {entry}\n") == [[0, value]]
    assert read(f"%%MatrixMarket matrix array {field} general\n% c\n1 1\n{entry}\n") == [[value]]


@pytest.mark.parametrize("entry", ["1.5-2.5", "1.2.3", "1e", "1,5", "2-3"])
def test_a_matrix_market_number_is_never_cut_short(read, entry):
    with pytest.raises(sm.InputError, match="line 3"):
        read(f"%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 {entry}\n")


def test_the_fields_of_suitesparses_struct_are_its_arrays(read, tmp_path):
    problem = {"title": "two", "A": sp.csc_array([[0, 2.0], [3, 0]]), "b": np.array([[4.0], [5]]), "id": 7}
    scipy.io.savemat(tmp_path / "a.mat", {"Problem": problem})
    assert read() == read(name="Problem.A") == [[0, 2], [3, 0]]
    assert read(usual=("b", "y")) == read(name="b") == [[4], [5]]
