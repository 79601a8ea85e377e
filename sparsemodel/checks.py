"""Users' input made into numbers, or refused with an error that names the argument."""

import difflib
import math
import numbers
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, largest, read_only
from sparsemodel.errors import InputError

# Certificates square products of A and b, and those must stay inside double precision.
SMALLEST, LARGEST = 1e-70, 1e70


def numeric(name: str, value: Any) -> Array:
    """`value` as a float64 or complex128 array, copied only if its type differs."""
    if type(value) is np.ndarray and value.dtype in (np.float64, np.complex128):
        return value
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill or remove them first.")
    if hasattr(value, "is_dcp"):
        raise InputError(f"{name} must be numbers, not a CVXPY expression. Pass its .value, or state it all in CVXPY.")
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if value is None or array.dtype.kind not in "biufcO":
            raise TypeError("it holds no numbers" if value is None else f"its entries are of type {array.dtype}")
        # A frame with columns of several types arrives as objects, and NumPy would drop their imaginary parts.
        mixed = array.dtype.kind == "O" and any(isinstance(entry, complex | np.complexfloating) for entry in array.flat)
        return array.astype(complex if mixed or array.dtype.kind == "c" else float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        remedy = "Pass its .x." if hasattr(value, "certificate") and hasattr(value, "x") else "Convert it first."
        raise InputError(
            f"{name} must be an array of numbers, and this {type(value).__name__} is not ({error}). {remedy}"
        ) from None


def require_finite(name: str, array: Array) -> None:
    if not np.isfinite(array).all():
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0])
        raise not_finite(name, np.atleast_1d(array)[where], where if array.ndim else ())


def not_finite(name: str, value: complex, where: tuple[int, ...]) -> InputError:
    place = f" at index {where[0] if len(where) == 1 else where}" if where else ""
    kind = "NaN" if np.isnan(value) else "infinity"
    return InputError(f"{name} contains {kind}{place}. All data must be finite: remove or replace such entries.")


def require_moderate(name: str, size: float) -> None:
    if size != 0 and not SMALLEST <= size <= LARGEST:
        raise InputError(
            f"{name} has entries of size {size:.0e}, outside the range {SMALLEST:g} to {LARGEST:g} in which answers "
            "can be proven in double precision. Change its units."
        )


def vector(name: str, value: Any, size: int | None = None, per: str = "") -> Array:
    """A read-only copy as a finite vector. A single row or column counts as one. `per` says what sets its size."""
    array = numeric(name, value)
    if sum(length != 1 for length in array.shape) > 1:
        raise InputError(f"{name} must be a vector, but has shape {array.shape}. Pass a single row or column.")
    array = array.flatten()
    if size is not None and array.size != size:
        raise InputError(f"{name} has {array.size} entries, but needs {size}: one per {per}. Check the shapes.")
    require_finite(name, array)
    return read_only(array)


def measurements(name: str, value: Any, rows: int) -> Array:
    """The right-hand side that goes with a matrix A."""
    b = vector(name, value, rows, "row of A")
    require_moderate(name, largest(b))
    return b


def nonnegative_vector(name: str, value: Any, size: int, per: str) -> Array:
    array = vector(name, value, size, per)
    if array.dtype.kind == "c":
        raise InputError(f"{name} must be real. Pass its magnitudes.")
    if (array < 0).any():
        index = int(np.argmax(array < 0))
        raise InputError(f"{name}[{index}] is negative ({array[index]:g}). Use values of 0 or more.")
    return array


def nonnegative(name: str, value: Any) -> float:
    if value is None or isinstance(value, str):
        raise InputError(f"{name} must be one real number, not {value!r}. Pass a number of 0 or more.")
    if not isinstance(value, float):
        array = numeric(name, value)
        if array.size != 1 or array.dtype.kind == "c":
            raise InputError(f"{name} must be one real number, not {_sketch(array)}. Pass a number of 0 or more.")
        value = array.item()
    if not math.isfinite(value):
        raise InputError(f"{name} is {'NaN' if math.isnan(value) else 'infinite'}. Pass a finite number of 0 or more.")
    if value < 0:
        raise InputError(f"{name} is negative ({value:g}). Pass a number of 0 or more.")
    return float(value) + 0.0  # no -0


def tolerance(tol: Any) -> float:
    if not isinstance(tol, numbers.Real) or not 0 < float(tol) < 1:
        raise InputError(f"tol is a relative accuracy above 0 and below 1, not {tol!r}. Try the default, 1e-6.")
    return float(tol)


def seconds(name: str, value: Any) -> float | None:
    """A time limit; None if there is none."""
    return None if value is None or (isinstance(value, float) and value == math.inf) else nonnegative(name, value)


def count(name: str, value: Any, least: int = 0) -> int:
    if not isinstance(value, numbers.Real) or not float(value).is_integer() or float(value) < least:
        raise InputError(f"{name} must be a whole number of {least} or more, not {value!r}.")
    return int(float(value))


def signal_shape(shape: Any) -> tuple[int, ...]:
    """A length, or the shape of an array."""
    lengths = list(shape) if isinstance(shape, tuple | list) and shape else [shape]
    return tuple(count("Each length in shape", length, 1) for length in lengths)


def selection(name: str, chosen: Any, shape: tuple[int, ...]) -> Array:
    """Flat indices, from flat indices or from a boolean mask."""
    size = math.prod(shape)
    array = np.arange(size)[chosen] if isinstance(chosen, slice) else np.asarray(chosen)
    if size > 2 and array.dtype.kind in "iuf" and array.shape in (shape, (size,)) and np.isin(array, (0, 1)).all():
        array = array != 0  # as indices, these would only take the first two entries over and over
    if array.dtype == bool and array.shape in (shape, (size,)):
        array = np.flatnonzero(array)
    if array.ndim != 1 or array.size == 0 or array.dtype.kind not in "iu":
        raise InputError(
            f"{name} must choose one entry or more: pass whole-number indices, or a mask of shape {shape}."
        )
    if (outside := array[(array < -size) | (array >= size)]).size:
        raise InputError(f"{name} has the index {outside[0]}, but there are {size} entries. Count from 0.")
    return array.astype(np.intp) % size


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to a misspelt one, if any is near."""
    typed, words = str(word).lower(), list(known)
    shuffled = [other for other in words if sorted(other) == sorted(typed)]
    nearest = shuffled or difflib.get_close_matches(typed, words, n=1, cutoff=0.5)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def _sketch(array: Array) -> str:
    return f"an array of shape {array.shape}" if array.size != 1 else repr(array.item())


def usable_hint(hint: Any, like: Array) -> Array | None:
    """A solver's dual point or ray as an array like `like`, or None if it is no such thing."""
    try:
        y = numeric("dual", hint)
    except InputError:
        return None
    fits = y.size == like.size and np.can_cast(y.dtype, like.dtype) and np.isfinite(y).all()
    return y.astype(like.dtype, copy=False).reshape(like.shape) if fits else None


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number from 0 on, not {seed!r:.70}.") from None


def is_cvxpy_problem(thing: Any) -> bool:
    """Told without importing CVXPY, which is slow."""
    return "cvxpy" in sys.modules and isinstance(thing, sys.modules["cvxpy"].Problem)
