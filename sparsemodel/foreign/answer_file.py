"""What a program wrote, as iterates with their times. Nothing in it is taken on trust."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Iterate
from sparsemodel.io.files import read_bytes
from sparsemodel.io.matrices import named_arrays

MAX_BYTES = 2**31
COUNT = "count_"  # begins the name of each count of the program's own


@dataclass(frozen=True, eq=False)
class Answer:
    last: Iterate  # whose `steps` are all the iterations
    way: list[Array]  # the point after each iteration, if they were kept
    times: Array | None  # the seconds up to each of those
    seconds: float | None


def read_answer(path: Path, form: Form) -> Answer:
    """It raises InputError with the end of a sentence that begins "its answer"."""
    fields = _fields(read_bytes(path, MAX_BYTES))
    if not fields.keys() & {"x", "ray", "stopped"}:
        raise InputError(f"has no array x; it holds {shorten(sorted(fields))}")
    x, dual, ray = (_numbers(fields, name) for name in ("x", "dual", "ray"))
    if x is not None and np.size(x) == 0 and fields.keys() & {"ray", "stopped"}:
        x = None
    way = [] if x is None else _way(_numbers(fields, "iterates"), x)
    times = _numbers(fields, "times") if way else None
    if times is not None and not (times.size == len(way) and _never_falls(times := times.ravel())):
        raise InputError(f"needs as `times` {len(way)} seconds that never fall, one for each iterate")
    iterations = _amount(fields, "iterations")
    counts = {name.removeprefix(COUNT): _amount(fields, name) or 0.0 for name in fields if name.startswith(COUNT)}
    stopped = "".join(map(str, np.ravel(fields.get("stopped", "converged")))).strip()
    steps = max(len(way), 1) if iterations is None else int(iterations)
    last = Iterate(x, _like(dual, form), _like(ray, form), stopped=stopped, steps=steps, counts=counts)
    return Answer(last, way, times, _amount(fields, "seconds"))


def _fields(content: bytes) -> dict[str, Any]:
    if content.startswith(b"# Created by Octave"):
        raise InputError("is in Octave's own text format; write it with save('-v7', ...)")
    try:
        arrays = named_arrays(content, Path("it"), MAX_BYTES)
    except Exception as error:  # the parsers of NumPy and SciPy raise many kinds
        raise InputError(f"cannot be read ({shorten(error, 120)})") from None
    if arrays is not None:
        return arrays
    try:
        numbers = np.array(content.decode("utf-8-sig").split(), float)
    except ValueError:
        numbers = np.zeros(0)
    if not numbers.size:
        raise InputError(f"is no .mat or .npz file, nor plain numbers; it begins {shorten(repr(content[:40])[1:])}")
    return {"x": numbers}


def _numbers(fields: dict[str, Any], name: str) -> Any:
    value: Any = fields.get(name)
    if sp.issparse(value):
        value.check_format(full_check=True)  # compiled code would trust the indices
        if 8 * math.prod(value.shape) > MAX_BYTES:
            raise InputError(f"has a sparse {name} of shape {value.shape}, which is too large")
        value = value.toarray()
    if value is not None and value.dtype.kind not in "biufc":
        raise InputError(f"has no numbers in {name}")
    return value


def _amount(fields: dict[str, Any], name: str) -> float | None:
    value = _numbers(fields, name)
    if value is not None and not (value.size == 1 and _never_falls(value.ravel())):
        raise InputError(f"needs as {name} one number that is not negative, and has {shorten(value.ravel(), 40)}")
    return None if value is None else float(value.item())


def _never_falls(values: Array) -> bool:
    return values.dtype.kind != "c" and bool(
        np.isfinite(values).all() and (np.diff(values * 1.0, prepend=0) >= 0).all()
    )


def _way(iterates: Array | None, x: Array) -> list[Array]:
    """They lie along the last axis, as the columns of a matrix, or along the first. In a square, x tells which."""
    if iterates is None or not iterates.size:
        return []
    iterates = np.atleast_2d(iterates)
    fitting = [list(stack) for stack in (np.moveaxis(iterates, -1, 0), iterates) if stack[0].size == x.size]
    if not fitting:
        raise InputError(f"has iterates of shape {iterates.shape}; they need a column of {x.size} for each iteration")
    return min(fitting, key=lambda way: not np.array_equal(way[-1].ravel(), x.ravel()))


def _like(dual: Array | None, form: Form) -> Array | None:
    """MATLAB has no vectors, only columns and rows."""
    if dual is None or not dual.size:
        return None
    return dual.ravel() * 1.0 if dual.size in dual.shape and np.ndim(form.zeros()) < 2 else dual * 1.0
