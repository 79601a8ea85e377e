"""A problem as the file that a program reads: the form's fields by their names, and the settings of the run."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import prox
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, argument_names, given_arguments
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.program.qp import QP
from sparsemodel.forms.truss.form import Truss
from sparsemodel.forms.truss.layout.form import TrussLayout
from sparsemodel.io.mps_writer import mps_lines
from sparsemodel.names import public_name
from sparsemodel.operators import Operator

FORMATS = ("mat", "npz", "mps")
LABELS = ("index", "name", "column_names", "row_names", "row_signs")  # of the named forms; no solver needs them


def write_problem(path: Path, form: Form, settings: Mapping[str, Any], sparse: bool) -> None:
    """In the format that the name ends in."""
    if path.suffix == ".mps":
        assert isinstance(form, QP)
        with path.open("w", encoding="ascii") as text:
            text.writelines(f"{line}\n" for line in mps_lines(form))
        return
    fields = fields_of(form)
    if shared := min(fields.keys() & settings.keys(), default=None):
        raise InputError(f"{shared!r} names both a field of the problem and a setting of the run. Rename the option.")
    plain = _plain("the problem", fields | dict(settings), sparse)
    if path.suffix == ".npz":
        np.savez(path, **dict(_flat("", plain)))
    else:
        from scipy.io import savemat

        savemat(path, _for_matlab(plain), oned_as="column", long_field_names=True)


def fields_of(form: Form) -> dict[str, Any]:
    left_out = LABELS if public_name(type(form)) else ()
    inherited = argument_names(QP) if isinstance(form, QP) else []  # a program for QP gets P and q with an LP too
    names = [name for name in (*inherited, *given_arguments(form)) if name not in left_out]
    names += ["A", "f"] if isinstance(form, Truss) else []
    fields = {name: getattr(form, name) for name in names}
    if isinstance(form, TrussLayout):
        fields |= {"B": form.columns(None), "W": form.weights(None), "f": form.f, "costs": form.costs}
    return fields


def _plain(name: str, value: Any, sparse: bool) -> Any:
    """Text, arrays of doubles and sparse matrices, in dicts and lists. What is None is left out."""
    if isinstance(value, Term):
        parts = {"weight": value.weight, "A": value.A, "b": value.b, "shape": np.array(value.shape)}
        return _plain(name, {"f": value.function} | parts, sparse)
    if isinstance(value, prox.Function):
        if not value.is_built_in:
            raise InputError(f"the function {value!r} is Python code, which a file cannot hold")
        parameters = {key: getattr(value, key) for key in inspect.signature(type(value)).parameters}
        return _plain(name, {"name": type(value).__name__} | parameters, sparse)
    if isinstance(value, Mapping):
        return {str(key): _plain(str(key), part, sparse) for key, part in value.items() if part is not None}
    if isinstance(value, Operator) or sp.issparse(value):
        matrix = value.tomatrix() if isinstance(value, Operator) else value
        if sparse and sp.issparse(matrix):
            return sp.csc_array(matrix) * 1.0
        if reason := Operator.too_large(*matrix.shape) if sp.issparse(matrix) else None:
            raise InputError(f"{reason}. With sparse=True it gets {name} as a sparse matrix")
        value = matrix.toarray() if sp.issparse(matrix) else matrix
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple) and not all(isinstance(part, numbers.Number) for part in value):
        return [_plain(name, part, sparse) for part in value]
    if (array := np.asarray(value)).dtype.kind not in "biufc":
        raise InputError(f"{name} holds a {type(value).__name__}, and a file holds only numbers and text")
    # Whole numbers are doubles too, since MATLAB rounds whatever it computes from an integer.
    return array.astype(complex if array.dtype.kind == "c" else float)


def _flat(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A .npz file has no nesting, so the parts of a thing are named as in terms.0.A."""
    if sp.issparse(value):
        value = {"data": value.data, "indices": value.indices, "indptr": value.indptr, "shape": value.shape}
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flat(f"{name}.{key}" if name else str(key), part)
    else:
        yield name, np.asarray(value, order="C")


def _for_matlab(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _for_matlab(part) for key, part in value.items()}
    if isinstance(value, list):
        cells = np.empty(len(value), object)
        for i, part in enumerate(value):
            cells[i] = _for_matlab(part)
        return cells
    # An empty vector would become 0 x 0, which does not fit the product with a matrix that has no rows.
    return value[:, None] if isinstance(value, np.ndarray) and value.ndim == 1 else value
