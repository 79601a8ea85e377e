"""A linear or quadratic program as free MPS."""

import math
from collections.abc import Iterator

import scipy.sparse as sp

from sparsemodel.forms.program.qp import QP


def mps_lines(p: QP) -> Iterator[str]:
    """The columns are C1, C2, ... and the rows R1, R2, ..., in the order of `p.A`. Every digit is kept."""
    yield from ("NAME PROBLEM", *(["OBJSENSE", "    MAX"] if p.maximize else []), "ROWS", " N COST")
    yield from (f" {'L' if i < p.b_ub.size else 'E'} R{i + 1}" for i in range(p.b.size))
    yield "COLUMNS"
    A = sp.csc_array(p.A.matrix)
    for j, cost in enumerate(p.q.tolist()):
        yield f"    C{j + 1} COST {cost!r}"  # even if it is 0, so that every column is there
        yield from (f"    C{j + 1} R{i + 1} {entry!r}" for i, entry in _column(A, j))
    yield "RHS"
    if p.constant:
        yield f"    RHS COST {-p.constant!r}"
    yield from (f"    RHS R{i + 1} {side!r}" for i, side in enumerate(p.b.tolist()) if side)
    yield "BOUNDS"
    for j, (lower, upper) in enumerate(p.bounds.tolist()):
        yield from _bounds(f"BOUND C{j + 1}", lower, upper)
    P = sp.csc_array(sp.tril(p.P.matrix))
    if P.count_nonzero():
        yield "QUADOBJ"
        yield from (f"    C{j + 1} C{i + 1} {entry!r}" for j in range(p.q.size) for i, entry in _column(P, j))
    yield "ENDATA"


def _column(M: sp.csc_array, j: int) -> Iterator[tuple[int, float]]:
    span = slice(M.indptr[j], M.indptr[j + 1])
    return zip(M.indices[span].tolist(), M.data[span].tolist(), strict=True)


def _bounds(name: str, lower: float, upper: float) -> Iterator[str]:
    if math.isinf(lower):
        yield f" {'FR' if math.isinf(upper) else 'MI'} {name}"
    elif lower or upper < 0:  # readers differ on what a negative upper bound does to a lower one that is not stated
        yield f" LO {name} {lower!r}"
    if math.isfinite(upper):
        yield f" UP {name} {upper!r}"
