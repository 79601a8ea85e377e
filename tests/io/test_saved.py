import dataclasses
import datetime
import io
import json
import zipfile
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.sparse.linalg import aslinearoperator

import sparsemodel as sm
from saved_forms import FORMS, A, b, days, y
from sparsemodel import operators as ops
from sparsemodel.forms.base import Form

STORED = Path(__file__).with_name("version1")


@pytest.fixture
def file(tmp_path):
    return tmp_path / "problem.npz"


def assert_same(loaded, original):
    assert_same_fields(loaded, original)
    x = original.zeros() + np.arange(original.zeros().size).reshape(original.zeros().shape) % 3
    assert loaded.objective(x) == pytest.approx(original.objective(x), rel=1e-14)


def assert_same_fields(loaded, original):
    assert type(loaded) is type(original)
    is_function = isinstance(original, sm.prox.Function)
    for name in vars(original) if is_function else [field.name for field in dataclasses.fields(original)]:
        new, old = getattr(loaded, name), getattr(original, name)
        if name == "terms":
            for pair in zip(new, old, strict=True):
                assert_same_fields(*pair)
        elif isinstance(old, sm.prox.Function):
            assert_same_fields(new, old)
        elif name.startswith("_"):
            continue
        elif isinstance(old, sm.Operator):
            assert (new.storage, new.dtype) == (old.storage, old.dtype)
            np.testing.assert_array_equal(new.toarray(), old.toarray())
        elif isinstance(old, pd.Index):
            pd.testing.assert_index_equal(new, old, exact="equiv")
        elif name in ("outline", "holes"):
            np.testing.assert_equal(new, old)
        elif isinstance(old, np.ndarray):
            np.testing.assert_array_equal(new, old)
            assert new.dtype.kind == old.dtype.kind
        else:
            assert new == old, name


def assert_survives(problem, file):
    sm.save(problem, file)
    assert_same(sm.load(file), problem)


def rewrite(file, change):
    """Applies `change` to the header and the arrays of a saved file."""
    with np.load(file) as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("sparsemodel").tobytes())
    change(header, arrays)
    np.savez(file, sparsemodel=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


@pytest.mark.parametrize("name", FORMS)
def test_a_form_survives_saving(name, file):
    assert_survives(FORMS[name](), file)


@pytest.mark.parametrize("stored", sorted(STORED.glob("*.npz")), ids=lambda path: path.stem)
def test_files_of_the_first_format_still_open_whole(stored):
    assert_same(sm.load(stored), FORMS[stored.stem]())


def test_every_public_form_of_plain_data_has_a_stored_file():
    public = {kind for kind in vars(sm).values() if isinstance(kind, type) and issubclass(kind, Form)}
    assert {type(sm.load(stored)) for stored in STORED.glob("*.npz")} == public - {
        sm.Conic,
        sm.CustomForm,
        sm.Nonlinear,
    }


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(6),
        pd.date_range("2024-03-28", periods=6, tz="Europe/Paris"),
        pd.date_range("2024-01-01", periods=6, freq="MS", name="month"),
        pd.date_range("2024-01-01", periods=6, tz=datetime.timezone(datetime.timedelta(hours=5.5))),
        pd.to_timedelta(days, unit="h"),
        pd.Index([datetime.date(2024, 1, 1 + day) for day in days.tolist()]),
        pd.Index(["a", 2, None, ("b", 3), 4.5, "é"], tupleize_cols=False),
        pd.MultiIndex.from_product([["a", "b"], pd.date_range("2024", periods=3)], names=["site", None]),
        pd.CategoricalIndex(list("abcabc"), list("cbad"), ordered=True),
        pd.interval_range(0, 6, closed="left"),
    ],
    ids=lambda index: type(index).__name__,
)
def test_a_series_keeps_its_labels(index, file):
    for problem in (sm.TrendFilter(pd.Series(y, index, name=index[1]), 1), sm.HodrickPrescott(pd.Series(y, index), 1)):
        assert_survives(problem, file)


def test_a_loaded_trend_is_labelled_as_the_original_is(file):
    problem = FORMS["dated-trend"]()
    sm.save(problem, file)
    pd.testing.assert_series_equal(sm.solve(sm.load(file)).trend, sm.solve(problem).trend)


@pytest.mark.parametrize(
    "make",
    [
        lambda: ops.wavelet((4, 8), "haar", 1).H,
        lambda: ops.fourier(8, np.arange(8) % 3 == 0),
        lambda: ops.convolution([[1j, 2], [3, 4]], (3, 4), "full"),
        lambda: ops.vstack([ops.dct(6), A]) / 3,
        lambda: np.float32(2) * sm.operator(A).H - A.T,
    ],
)
def test_built_in_operators_are_saved_without_a_matrix(make, file):
    operator = make()
    assert_survives(sm.Lasso(operator, np.ones(operator.shape[0]), 1), file)


def test_a_recognised_cvxpy_problem_is_saved_as_its_form(file):
    x = cp.Variable(6)
    problem = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + cp.norm1(x)))
    assert_survives(sm.recognize(problem), file)


class Doubling(sm.Operator):
    def matvec(self, x):
        return 2 * x

    rmatvec = matvec


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sm.Lasso(aslinearoperator(A), b, 1), "its A holds the operator MatrixLinearOperator"),
        (lambda: sm.GeneralizedLasso(A, b, ops.dct(6) @ Doubling((6, 6)), 1), "its W holds the operator Doubling"),
        (lambda: sm.Conic(cp.Problem(cp.Minimize(cp.Variable()))), "its problem is a CVXPY tree"),
        (lambda: cp.Problem(cp.Minimize(cp.Variable())), "cvxpy.Problem cannot be saved"),
        (lambda: sm.TrendFilter(y, 1, name=print), "its name holds a builtin_function"),
    ],
)
def test_code_is_refused_by_name_and_the_old_file_is_kept(make, words, file):
    sm.save(FORMS["lp"](), file)
    before = file.read_bytes()
    with pytest.raises(sm.InputError, match=words):
        sm.save(make(), file)
    assert file.read_bytes() == before
    assert list(file.parent.iterdir()) == [file]


def test_only_a_saved_problem_is_replaced(file):
    np.savez(file, measurements=A)
    with pytest.raises(sm.InputError, match="not a saved problem, so it is kept"):
        sm.save(FORMS["lp"](), file)
    assert np.array_equal(np.load(file)["measurements"], A)
    with pytest.raises(sm.InputError, match="no header"):
        sm.load(file)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda header, _: header.update(version=2), "has format 2.*Upgrade"),
        (lambda header, _: header.update(form="Sudoku"), "holds a Sudoku"),
        (lambda header, _: header["arguments"].update(lam=-1), "problem.npz: lam"),
        (lambda header, _: header["arguments"].pop("b"), "damaged"),
        (lambda _, arrays: arrays.pop("array0"), "lacks the array"),
        (lambda _, arrays: arrays.update(array0=np.array([{}])), "pickled objects, which are never loaded"),
        (lambda _, arrays: arrays.update(array1=arrays["array1"] + 99), "damaged"),
        (lambda header, _: header["arguments"]["A"]["shape"].update(items=[10**12, 6]), "limit"),
    ],
)
def test_a_changed_file_gets_a_clear_error(change, words, file):
    sm.save(FORMS["sparse-complex-lasso"](), file)
    rewrite(file, change)
    with pytest.raises(sm.InputError, match=words):
        sm.load(file)


def test_a_cut_off_file_is_refused_wherever_it_ends(file):
    whole = (STORED / "qp.npz").read_bytes()
    for length in range(0, len(whole), 97):
        file.write_bytes(whole[:length])
        with pytest.raises(sm.InputError, match="damaged"):
            sm.load(file)


def test_the_limit_holds_for_arrays_and_for_operators(file):
    for matrix in (np.ones((1, 4096)), ops.dct(4096, [0])):
        sm.save(sm.Lasso(matrix, [1], 1), file)
        with pytest.raises(sm.InputError, match="limit of 10,000 bytes"):
            sm.load(file, max_bytes=10_000)
        assert sm.load(file, max_bytes=100_000).A.shape == (1, 4096)


def test_an_array_shorter_than_its_shape_is_refused_before_it_is_allocated(file):
    member = io.BytesIO()
    np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("sparsemodel.npy", member.getvalue())
    with pytest.raises(sm.InputError, match="shorter than its shape"):
        sm.load(file)
