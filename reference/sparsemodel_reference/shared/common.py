"""What all the families share."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numba
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

import sparsemodel as sm

Array = NDArray[Any]
Solve = Callable[[Array], Array]
Function = TypeVar("Function", bound=Callable[..., Any])
Problem = TypeVar("Problem")

EPS = float(np.finfo(float).eps)
SINGLE_EPS = float(np.finfo(np.float32).eps)

EVERYTHING = ("weights", "nonneg", "l2", "per-entry", "complex", "matrix-free")
WITH_A_MATRIX = tuple(feature for feature in EVERYTHING if feature != "matrix-free")
ANY_SERIES = ("sample-weights", "times")
ANY_COMPOSITE = ("complex", "matrix-free")

SLICE = 2e8
"""Multiplications that a kernel does before it comes back, so that limits and Ctrl-C act: about 0.1 s."""

_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def kernel(function: Function) -> Function:
    """Compiled on first use and cached. Sums may be reordered, but infinities keep their meaning."""
    return numba.njit(**_OPTIONS)(function)


def leaf(function: Function) -> Function:
    """A kernel that allocates nothing, and so can skip counting references, which costs more than a short loop."""
    return numba.njit(_nrt=False, forceinline=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A leaf that only kernels call. It needs no way in from Python, which is most of what compiling it would cost."""
    options = {**_OPTIONS, "cache": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(_nrt=False, forceinline=True, **options)(function)


def inner(u: Array, v: Array) -> float:
    return float(np.vdot(u, v).real)


def norm(v: Array) -> float:
    return math.sqrt(inner(v, v))


def without_zeros(sizes: Array) -> Array:
    """Sizes that are safe to divide by: one that is zero becomes the largest."""
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)


def with_matrix(p: Problem) -> Problem:
    """The problem with its operator written out, if that has no matrix."""
    form: Any = p
    return p if form.A.matrix is not None else replace(form, A=form.A.toarray())


def balanced(p: Problem) -> tuple[Problem, Any]:
    """The problem with equations of like sizes, and the factors that make its dual points those of p."""
    form: Any = p
    rows = getattr(form, "row_scales", None)
    return (p, 1.0) if rows is None else (form.balanced, rows)


def announce_svd(shape: tuple[int, ...]) -> None:
    sm.linalg.announce(15.0 * shape[0] * shape[1] * min(shape))


def above_noise(s: Array, shape: tuple[int, ...], roundoff: float) -> Array:
    """Which singular values, largest first, of a matrix with columns of equal size are more than rounding error."""
    return s > (4 * np.sqrt(max(shape)) * EPS + roundoff) * s[0]


def dense(M: Any) -> Array:
    return M.toarray() if sp.issparse(M) else M


def scaled(M: Any, rows: Array, columns: Array) -> Any:
    """diag(rows)·M·diag(columns)."""
    return sp.diags_array(rows) @ M @ sp.diags_array(columns) if sp.issparse(M) else rows[:, None] * M * columns


def scaled_columns(M: Any, factors: Array) -> Any:
    """M·diag(factors), for M in CSC."""
    return sp.csc_array((M.data * np.repeat(factors, np.diff(M.indptr)), M.indices, M.indptr), M.shape)


def gram(B: Any) -> Any:
    """BᴴB, for a dense or a sparse B."""
    if isinstance(B, np.ndarray):
        sm.linalg.announce(B.size * B.shape[1] / 2)
    return B.conj().T @ B


def conjugate_gradients(H: Callable[[Array], Array], r: Array, share: float, most: int, inverse: Any = 1.0) -> Array:
    """An x with Hx ≈ r, to that share of r. `inverse` is a diagonal preconditioner. Hestenes and Stiefel (1952)."""
    x, d = np.zeros_like(r), inverse * r
    size = inner(r, d)
    enough = share**2 * size
    for _ in range(most):
        sm.linalg.announce()
        if size <= enough or (curvature := inner(d, Hd := H(d))) <= 0:
            break
        x, r = x + size / curvature * d, r - size / curvature * Hd
        previous, size = size, inner(r, z := inverse * r)
        d = z + size / previous * d
    return x
