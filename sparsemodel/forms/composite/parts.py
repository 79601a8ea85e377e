"""A term on some of its rows."""

import copy
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import prox
from sparsemodel.arrays import Array
from sparsemodel.forms.composite.term import Term
from sparsemodel.operators import Operator
from sparsemodel.operators.deferred import Beside, Chained, Repeated, held


def per_entry(term: Term, entries: Array) -> prox.Function:
    """An entrywise function, or a sum of the lengths of groups, on these entries of the flat argument."""
    f: Any = term.function
    if isinstance(f, prox.Groups):
        labels = np.arange(term.b.size) % term.shape[0] if f.labels is None else f.labels
        groups, labels = np.unique(labels[entries], return_inverse=True)
        return prox.Groups(labels, f.weights[groups] if np.ndim(f.weights) else f.weights)
    data = {name: v for name, v in vars(f).items() if isinstance(v, np.ndarray) and v.shape == term.shape}
    if not data:
        return f
    other = copy.copy(f)
    vars(other).update({name: term.per_entry(value)[entries] for name, value in data.items()}, shape=entries.shape)
    return other


def rows_of(A: Operator, rows: Array, lanes: int = 1) -> Operator:
    """These rows of each of the equal parts, or `lanes`, that stand one under another. X ↦ CX stays such a map."""
    if isinstance(A, Repeated) and A.copies == lanes and A._order == "F":
        return Repeated(rows_of(A.C, rows), lanes, left=True)
    if isinstance(A, Beside):
        return Beside([rows_of(part, rows, lanes) for part in A._parts])
    if isinstance(A, Chained):
        return Chained([rows_of(A._parts[0], rows, lanes), *A._parts[1:]], A.factor)
    entries = in_lanes(rows, A.shape[0] // lanes, lanes)
    if A.storage == "matrix-free":
        return held(sp.eye_array(A.shape[0], format="csr")[entries]) @ A
    return held(A.matrix.T.take(entries, axis=1).T if A.storage == "dense" else A.matrix[entries])


def in_lanes(rows: Array, height: int, lanes: int) -> Array:
    """The flat positions of these rows of a matrix that is held column by column."""
    return (height * np.arange(lanes)[:, None] + rows).ravel()
