"""An affine CVXPY expression read as an `AffineMap`, in a time that is in proportion to its size."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from sparsemodel import clock, linalg
from sparsemodel import cvxpy_internals as internals
from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.operators.deferred import Repeated, held
from sparsemodel.operators.filters import Filter, RunningSum
from sparsemodel.symbolic.entries import Entries
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.maps import AffineMap
from sparsemodel.symbolic.source import Source

Read = TypeVar("Read")

PARTS: dict[str, Callable[[Array], Array]] = {"real": np.real, "imag": np.imag, "conj": np.conj}


class _Reading:
    """What has been read of one problem. A node that stands in several places is read once."""

    def __init__(self, source: Source) -> None:
        self.source, self.own = source, set(map(id, source.nodes))
        self.memos: dict[Any, dict[int, Any]] = {}
        self.numbers: dict[tuple[int, ...], Array] = {}


_reading: ContextVar[_Reading] = ContextVar("reading")


@contextmanager
def reading(source: Source) -> Iterator[None]:
    """`read_affine` works inside this block."""
    token = _reading.set(_Reading(source))
    try:
        yield
    finally:
        _reading.reset(token)


def constant(node: Any) -> Any:
    """The value of a constant node: a sparse matrix or an array. A Parameter's is a copy, since users write to it."""
    if internals.kind(node) == "constant":
        return node.value if sp.issparse(node.value) else np.asarray(node.value)
    value = internals.value_at(node, {})
    value = value if sp.issparse(value) else np.asarray(value)
    return value.copy() if node.parameters() else value


def dense_constant(node: Any) -> Array:
    value = constant(node)
    return value.toarray() if sp.issparse(value) else value


def split_product(node: Any) -> tuple[Any, Any]:
    """The (constant, other) sides of an elementwise product."""
    left, right = node.args
    if not (left.is_constant() or right.is_constant()):
        raise Unrecognised(f"{shorten(node)} multiplies variables")
    return (left, right) if left.is_constant() else (right, left)


def read_affine(node: Any) -> AffineMap:
    return once(_read, node)


def once(read: Callable[[Any], Read], node: Any) -> Read:
    """`read(node)`, which is kept for as long as the Parameters in the node stay as they are."""
    known = _reading.get()
    if id(node) not in known.own:
        return read(node)
    if read not in known.memos:
        known.memos[read] = known.source.memo(read) if known.source.parameters else {}
    if id(node) not in known.memos[read]:
        known.memos[read][id(node)] = read(node)
    return known.memos[read][id(node)]


def _read(node: Any) -> AffineMap:
    clock.spend()
    kind = internals.kind(node)
    if node.size == 0:
        raise Unrecognised(f"{shorten(node)} is empty")
    if kind == "variable":
        return AffineMap.of(_reading.get().source.unknowns.entries(node))
    if node.is_constant():
        return AffineMap((), dense_constant(node).reshape(-1, order="F"))
    if kind in ("add", "multiply", "divide") and any(argument.size != node.size for argument in node.args):
        raise Unrecognised(f"{shorten(node)} combines different shapes")
    if kind == "add":
        return AffineMap.sum(list(map(read_affine, node.args)))
    if kind == "negate":
        return read_affine(node.args[0]).times(-1.0)
    if kind == "multiply":
        factor, other = split_product(node)
        return read_affine(other).rows_times(dense_constant(factor))
    if kind == "divide":
        return read_affine(node.args[0]).rows_times(1 / dense_constant(node.args[1]))
    if takes_part(node, kind):
        return read_affine(node.args[0]).part(PARTS[kind], _reading.get().source.unknowns)
    M, arguments = linear_map(node, kind)
    stacked = AffineMap.stacked(list(map(read_affine, arguments)))
    return stacked if M is None else stacked.after(M)


def takes_part(node: Any, kind: str) -> bool:
    """Whether the node is a part of a complex expression in real unknowns."""
    return kind in PARTS and node.args[0].is_complex() and _reading.get().source.unknowns.dtype.kind != "c"


def linear_map(node: Any, kind: str) -> tuple[Any, list[Any]]:
    """A node that is linear in some of its arguments, as (M, those): it equals M @ their entries, one after another.

    M is a matrix, an operator, `Entries`, or None for the identity.
    """
    if kind == "matmul" and node.args[0].is_constant():
        return _on_each_column(constant(node.args[0]), node.args[1], node), node.args[1:]
    if kind == "matmul" and node.args[1].is_constant():
        return _on_each_row(constant(node.args[1]), node), node.args[:1]
    if kind == "operator":
        A = node.operator
        return _on_each_column(A if A.storage == "matrix-free" else A.matrix, node.args[0], node), node.args
    if kind == "sum":
        return summing(node), node.args
    if kind in ("rearrange", "broadcast"):
        return _rearranging(node), node.args
    if kind == "cumsum" and node.args[0].ndim and (node.axis is not None or node.args[0].ndim == 1):
        return RunningSum(node.shape, node.axis or 0), node.args
    if kind == "convolve":
        return Filter(dense_constant(node.args[0]).ravel(), node.args[1].size), node.args[1:]
    if kind == "kron":
        return _kronecker(node)
    if kind == "tagged" or (kind in ("conj", "real") and node.args[0].is_real()):
        return None, node.args
    if kind == "trace" and node.args[0].ndim == 2:
        n = node.args[0].shape[0]
        return Entries(np.zeros(n, int), (n + 1) * np.arange(n), np.ones(n), 1), node.args
    if kind in ("linear", "cumsum", "trace", "imag") and (found := _differentiated(node)) is not None:
        return found
    raise Unrecognised(f"sparsemodel has no specialised solver for {shorten(node)}")


def summing(node: Any) -> Entries:
    """The matrix that sums a node's argument along the node's axes."""
    argument = node.args[0]
    kept = np.empty(argument.shape, bool).any(axis=node.axis, keepdims=True).shape
    targets = np.broadcast_to(_numbered(kept) - 1, argument.shape).ravel(order="F")
    return Entries.of(targets, np.arange(targets.size), np.ones(targets.size), node.size)


def _numbered(shape: tuple[int, ...]) -> Array:
    """1, 2, 3, ... in column-major order. Each of a large variable's many slices needs them, so they are kept."""
    known = _reading.get().numbers
    if shape not in known:
        known[shape] = np.arange(1, math.prod(shape) + 1).reshape(shape, order="F")
    return known[shape]


def _rearranging(node: Any) -> Entries | None:
    """The atom itself moves numbered entries around, and so shows where they land. It fills the rest with 0."""
    numbered, count = [], 0
    for argument in node.args:
        numbered.append(_numbered(argument.shape) + count if count else _numbered(argument.shape))
        count += argument.size
    landed = node.numeric(numbered)
    sources = np.asarray(landed.toarray() if sp.issparse(landed) else landed, int).reshape(-1, order="F") - 1
    return None if sources.size == count and (sources == np.arange(count)).all() else Entries.picking(sources)


def _kronecker(node: Any) -> tuple[Entries, list[Any]]:
    """Each entry of the product is one entry of the varying side, times one of the constant side."""
    varied = split_product(node)[1]
    sources = np.kron(*(_numbered(a.shape) if a is varied else np.ones(a.shape, int) for a in node.args)) - 1
    factors = np.kron(*(np.ones(a.shape) if a is varied else dense_constant(a) for a in node.args))
    return Entries.of(np.arange(node.size), sources.ravel(order="F"), factors.ravel(order="F"), node.size), [varied]


def _differentiated(node: Any) -> tuple[Any, list[Any]] | None:
    """Any other real linear atom of one argument, by CVXPY's Jacobian, which is held against the atom's value."""
    import cvxpy as cp

    varied = [argument for argument in node.args if not argument.is_constant()]
    if len(varied) != 1 or any(argument.is_complex() for argument in node.args):
        return None
    probe = cp.Variable(varied[0].shape)
    probe.value = np.random.default_rng(0).standard_normal(probe.shape)
    copy = node.copy([probe if argument is varied[0] else argument for argument in node.args])
    try:
        jacobian, value = copy.grad[probe], np.ravel(copy.value, order="F")
        M = sp.csr_array(jacobian.T if sp.issparse(jacobian) else np.reshape(jacobian, (probe.size, node.size)).T)
    except (NotImplementedError, TypeError, ValueError, KeyError):
        return None
    v = np.ravel(probe.value, order="F")
    agrees = M.shape == (value.size, v.size) and (np.abs(M @ v - value) <= 1e-12 * (abs(M) @ np.abs(v)).max()).all()
    return (M, varied) if agrees else None


def _on_each_column(C: Any, X: Any, node: Any) -> Any:
    """The matrix of X ↦ C @ X."""
    return _repeated(C.reshape(1, -1) if len(C.shape) < 2 else C, math.prod(X.shape[1:]), node, left=True)


def _on_each_row(C: Any, node: Any) -> Any:
    """The matrix of X ↦ X @ C."""
    return _repeated(C.reshape(1, -1) if C.ndim < 2 else C.T, math.prod(node.args[0].shape[:-1]), node, left=False)


def _repeated(C: Any, copies: int, node: Any, left: bool) -> Any:
    if any(argument.ndim > 2 for argument in node.args):
        raise Unrecognised(f"{shorten(node)} is a batch of products")
    if copies == 1:
        return C
    repeated = Repeated(held(C), copies, left)
    # With an entry per row it is no larger than a vector, and may pick out entries of the variable.
    may_select = repeated.storage == "sparse" and linalg.entries(repeated) <= repeated.shape[0]
    return repeated.matrix if may_select else repeated
