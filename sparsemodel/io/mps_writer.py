"""A linear or quadratic program as free MPS. Every digit is kept."""

import gzip
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel import checks
from sparsemodel.errors import InputError
from sparsemodel.forms.program.qp import QP
from sparsemodel.io.files import as_path, replacing, require_writable
from sparsemodel.io.mps import SECTIONS, UNSUPPORTED, is_named_mps
from sparsemodel.reductions.compiled import Compiled

NO_LIMIT = 1e30


class MpsRow(NamedTuple):
    """A row of the problem's A, times `sign`, of the type `kind`."""

    index_in_A: int
    sign: float
    kind: str
    side: float
    width: float | None = None  # of a range


def write_mps(problem: Any, path: str | Path) -> None:
    """Write an `LP` or a `QP`, or a CVXPY problem that is one, as free MPS. A name that ends in .gz is gzipped.

    Ranges and the senses of rows are written as they were stated. Names are kept, with `_` for what the format forbids.
    """
    path, form = as_path(path), _as_program(problem) if checks.is_cvxpy_problem(problem) else problem
    if not isinstance(form, QP):
        raise InputError(
            f"An MPS file holds an LP or a QP without integers, and this {type(problem).__name__} is none. "
            "Use save for any form, or pass form.to_cvxpy().problem if that has only linear constraints."
        )
    require_writable(path)
    if path.exists() and path.stat().st_size and not is_named_mps(path):
        raise InputError(f"{path} exists and is not named like an MPS file, so it is kept. End the name in .mps.")
    content = "".join(f"{line}\n" for line in mps_lines(form, as_stated=True)).encode()
    with replacing(path) as stream:
        stream.write(gzip.compress(content) if path.suffix.lower() == ".gz" else content)


def _as_program(problem: Any) -> QP | None:
    """With the sense and the constant of its objective."""
    compiled = Compiled(problem)
    if not isinstance(p := compiled.shown(compiled.plain), QP):
        return None
    sense, rows = compiled.sense, (p.A_ub, p.b_ub, p.A_eq, p.b_eq, p.bounds)
    constant = sense * (p.constant + compiled.statement.evaluator.constant)
    return QP(sense * p.P.matrix, sense * p.q, *rows, constant=constant, maximize=sense < 0)


def mps_lines(p: QP, as_stated: bool = False) -> Iterator[str]:
    """Unless `as_stated`, the columns are C1, C2, ... and the rows R1, R2, ..., which are those of `p.A` in order."""
    rows = _as_stated(p) if as_stated else _as_held(p)
    column_names = (as_stated and p.column_names) or [f"C{j + 1}" for j in range(p.q.size)]
    row_names = (as_stated and p.row_names) or [f"R{i + 1}" for i in range(p.b.size)]
    columns, names = _legal(column_names), _legal(row_names[row.index_in_A] for row in rows)
    # Some readers take a set that is named like a row or a column for that.
    cost, sides, ranges, bounds = _legal(["COST", "SIDES", "WIDTHS", "BOUND"], taken={*columns, *names})

    yield from ("NAME PROBLEM", *(["OBJSENSE", "    MAX"] if p.maximize else []), "ROWS", f" N {cost}")
    yield from (f" {row.kind} {name}" for row, name in zip(rows, names, strict=True))
    yield "COLUMNS"
    chosen = sp.csr_array(p.A.matrix)[[row.index_in_A for row in rows]]
    A = sp.csc_array(chosen * np.reshape([row.sign for row in rows], (-1, 1)))
    for j, (column, entry) in enumerate(zip(columns, p.q.tolist(), strict=True)):
        yield f"    {column} {cost} {entry!r}"  # even if it is 0, so that every column is there
        yield from (f"    {column} {names[i]} {entry!r}" for i, entry in _column(A, j))
    yield "RHS"
    if p.constant:
        yield f"    {sides} {cost} {-p.constant!r}"
    yield from (f"    {sides} {name} {row.side!r}" for row, name in zip(rows, names, strict=True) if row.side)
    if any(row.width for row in rows):
        yield "RANGES"
        yield from (f"    {ranges} {name} {row.width!r}" for row, name in zip(rows, names, strict=True) if row.width)
    yield "BOUNDS"
    for column, (lower, upper) in zip(columns, p.bounds.tolist(), strict=True):
        yield from _bounds(f"{bounds} {column}", lower, upper)
    P = sp.csc_array(sp.tril(sp.csc_array(p.P.matrix)))
    if P.count_nonzero():
        yield "QUADOBJ"
        yield from (f"    {columns[j]} {columns[i]} {entry!r}" for j in range(p.q.size) for i, entry in _column(P, j))
    yield "ENDATA"


def _as_held(p: QP) -> list[MpsRow]:
    return [MpsRow(i, 1.0, "L" if i < p.b_ub.size else "E", min(side, NO_LIMIT)) for i, side in enumerate(p.b.tolist())]


def _as_stated(p: QP) -> list[MpsRow]:
    """The two sides of a range become one row again, in an order from which the problem is read back as it is."""
    rows = _as_held(p)
    if p.row_signs is None or p.row_names is None:
        return rows
    A, names, signs = sp.csr_array(p.A.matrix), p.row_names, p.row_signs.tolist()
    upper = {names[row.index_in_A]: row for row in rows if row.kind == "L" and signs[row.index_in_A] > 0}
    stated: dict[int, list[MpsRow]] = {}
    waiting: list[MpsRow] = []  # the last range, before which the lower sides that precede it go
    for row in reversed(rows):
        i = row.index_in_A
        if signs[i] > 0:
            stated.setdefault(i, [row])
            continue
        turned = MpsRow(i, -1.0, "G" if row.kind == "L" else "E", -row.side)
        other = upper.pop(names[i], None) if turned.kind == "G" else None
        if other and not (A[[i]] + A[[other.index_in_A]]).count_nonzero() and (both := _range(turned, other)):
            waiting = stated[other.index_in_A] = [both]
        elif waiting and turned.kind == "G":
            waiting.insert(0, turned)
        else:
            stated[i] = [turned]
    return [row for i in sorted(stated) for row in stated[i]]


def _range(lower: MpsRow, upper: MpsRow) -> MpsRow | None:
    """With a width from which the other side follows exactly, if there is one."""
    width = upper.side - lower.side
    for near in (width, math.nextafter(width, 0), math.nextafter(width, math.inf)) if width > 0 else ():
        if upper.side - near == lower.side:
            return upper._replace(width=near)
        if lower.side + near == upper.side:
            return lower._replace(width=near)
    return None


def _legal(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Each a single word that is no keyword, begins no comment, and differs from all the others."""
    legal, seen = list[str](), set(taken)
    for given in names:
        word = (
            re.sub(r"^[$*]|[\s'\"]", "_", "".join(letter if letter.isprintable() else "_" for letter in given)) or "_"
        )
        name = word = f"{word}_" if word.upper() in {*SECTIONS, *UNSUPPORTED} else word[:250]
        place = len(legal)
        while name in seen:
            place += 1
            name = f"{word}_{place}"
        legal.append(name)
        seen.add(name)
    return legal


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
