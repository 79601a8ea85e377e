"""An affine CVXPY expression read as matrices and an offset, without copying the user's data where that can be."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import clock, linalg
from sparsemodel import cvxpy_internals as internals
from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.operators import Operator, operator
from sparsemodel.operators.blocks import hstack, join
from sparsemodel.operators.deferred import Beside, Chained, Deferred, Repeated, held
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.layout import Layout


@dataclass(frozen=True)
class Block:
    """factor · chain[0] @ chain[1] @ ..., acting on one variable of `width` entries. Products are taken on demand."""

    factor: complex
    chain: tuple[Any, ...]
    width: int

    def product(self) -> Any:
        """The chain multiplied out: a dense or sparse matrix, or an `Operator` if any link is one."""
        if not self.chain:
            return sp.eye_array(self.width, format="csc")
        if any(isinstance(link, Deferred) for link in self.chain):
            return self.chain[0] if len(self.chain) == 1 else Chained([held(link) for link in self.chain])
        if any(isinstance(link, Operator) for link in self.chain):
            return reduce(lambda left, right: left @ right, map(operator, self.chain))
        return reduce(_times, self.chain)

    def matrix(self, unit: complex = 1.0) -> Any:
        """The whole map, divided by `unit`."""
        return self.product() if self.factor == unit else self.product() * (self.factor / unit)

    def __add__(self, other: Block) -> Block:
        left, right = self.matrix(), other.matrix()
        if isinstance(left, Operator) or isinstance(right, Operator):
            left, right = held(left), held(right)
        return Block(1.0, (left + right,), self.width)


def _times(left: Any, right: Any) -> Any:
    """Rows that are only scaled are not worth a sparse product, which would also turn a matrix's memory order."""
    if sp.issparse(left) and not sp.issparse(right) and left.shape == (left.nnz, left.nnz):
        factors = left.diagonal()
        if np.count_nonzero(factors) == left.nnz:
            return factors[:, None] * right
    return left @ right


@dataclass(frozen=True)
class AffineMap:
    """Σ blocks[v] · v + offset, over variable ids v. Entries are in column-major order."""

    blocks: dict[int, Block]
    offset: Array
    last_product: tuple[Any, AffineMap] | None = None  # (M, e) if this was written M @ e

    def times(self, factor: complex) -> AffineMap:
        blocks = {v: Block(factor * block.factor, block.chain, block.width) for v, block in self.blocks.items()}
        last = self.last_product and (self.last_product[0], self.last_product[1].times(factor))
        return AffineMap(blocks, factor * self.offset, last)

    def after(self, M: Any) -> AffineMap:
        """M applied to this."""
        blocks = {v: Block(block.factor, (M, *block.chain), block.width) for v, block in self.blocks.items()}
        return AffineMap(blocks, M @ self.offset if self.offset.any() else np.zeros(M.shape[0]), (M, self))

    def rows_times(self, factors: Any) -> AffineMap:
        factors = uniform(factors)
        return self.after(sp.diags_array(factors, format="csr")) if np.ndim(factors) else self.times(factors)

    def __add__(self, other: AffineMap) -> AffineMap:
        blocks = dict(self.blocks)
        for v, block in other.blocks.items():
            blocks[v] = blocks[v] + block if v in blocks else block
        return AffineMap(blocks, self.offset + other.offset)

    def assemble(self, layout: Layout) -> tuple[complex, Any]:
        """(factor, M) with this = factor · M @ x + offset, for the flat point x."""
        unit = max(self.blocks.values(), key=lambda block: block.width).factor or 1.0
        parts = [
            self.blocks[v.id].matrix(unit) if v.id in self.blocks else sp.csc_array((self.offset.size, v.size))
            for v in layout.variables
        ]
        if len(parts) == 1:
            return unit, parts[0]
        if any(isinstance(part, Deferred) for part in parts):
            return unit, Beside([held(part) for part in parts])
        return unit, hstack(parts) if any(isinstance(part, Operator) for part in parts) else join(parts, axis=1)

    def as_selection(self, layout: Layout) -> tuple[Array, Array] | None:
        """(columns, values) if entry i is values[i] · x[columns[i]] and nothing more; otherwise None."""
        if self.offset.any():
            return None
        columns, values = np.zeros(self.offset.size, int), np.zeros(self.offset.size)
        for v, block in self.blocks.items():
            if block.chain:
                M = block.product()
                if isinstance(M, Operator) or (M != 0).sum() > M.shape[0]:
                    return None
                entries = sp.coo_array(M)
                entries.sum_duplicates()
                entries.eliminate_zeros()
                rows, used, data = entries.row, entries.col, entries.data * block.factor
                if np.unique(rows).size < rows.size:
                    return None
            else:
                rows = used = np.arange(block.width)
                data = np.asarray(block.factor)
            if values[rows].any():
                return None
            values = values.astype(np.result_type(values, data), copy=False)
            columns[rows], values[rows] = used + layout.places[v].start, data
        return columns, values


def uniform(values: Any) -> Any:
    """One number if all entries are equal, and otherwise the entries in column-major order."""
    if not isinstance(values, np.ndarray):
        return values
    first = values.item(0)
    return first if values.size == 1 or (values == first).all() else values.reshape(-1, order="F")


def constant(node: Any) -> Any:
    """The value of a constant node: a sparse matrix or an array."""
    value = node.value
    if value is None:
        raise Unrecognised(f"{shorten(node)} has no value")
    return value if sp.issparse(value) else np.asarray(value)


def dense_constant(node: Any) -> Array:
    value = constant(node)
    return value.toarray() if sp.issparse(value) else value


def split_product(node: Any) -> tuple[Any, Any]:
    """The (constant, other) sides of an elementwise product."""
    left, right = node.args
    if not (left.is_constant() or right.is_constant()):
        raise Unrecognised(f"{shorten(node)} multiplies variables")
    return (left, right) if left.is_constant() else (right, left)


def linear_parts(node: Any, kind: str) -> list[tuple[Any, Any]]:
    """A node that is linear in its arguments, as pairs (M, argument): it equals Σ M @ argument, flattened."""
    if kind == "matmul" and node.args[0].is_constant():
        return [(_on_each_column(constant(node.args[0]), node.args[1], node), node.args[1])]
    if kind == "matmul" and node.args[1].is_constant():
        return [(_on_each_row(constant(node.args[1]), node), node.args[0])]
    if kind == "operator":
        A = node.operator
        return [(_on_each_column(A if A.storage == "matrix-free" else A.matrix, node.args[0], node), node.args[0])]
    if kind == "sum":
        (argument,) = node.args
        kept = np.sum(np.empty(argument.shape, bool), axis=node.axis, keepdims=True).shape
        targets = np.broadcast_to(np.arange(node.size).reshape(kept, order="F"), argument.shape).ravel(order="F")
        return [(_selection(targets, node.size).T, argument)]
    if kind in ("rearrange", "broadcast"):
        # Let the atom itself move numbered entries around, and see where they land.
        ends = np.cumsum([argument.size for argument in node.args])
        numbered = [
            np.arange(end - argument.size, end).reshape(argument.shape, order="F")
            for argument, end in zip(node.args, ends, strict=True)
        ]
        sources = np.asarray(node.numeric(numbered), int).reshape(-1, order="F")
        M = _selection(sources, ends[-1])
        if len(node.args) == 1:
            return [(None if np.array_equal(sources, np.arange(ends[-1])) else M, node.args[0])]
        M = M.tocsc()
        return [(M[:, end - argument.size : end], argument) for argument, end in zip(node.args, ends, strict=True)]
    if kind == "conj" and node.args[0].is_real():
        return [(None, node.args[0])]
    if kind == "tagged":
        return [(None, node.args[0])]
    if kind == "linear" and (parts := _differentiated(node)) is not None:
        return parts
    raise Unrecognised(f"{shorten(node)} is not a term that it knows")


def _differentiated(node: Any) -> list[tuple[Any, Any]] | None:
    """Any other real linear atom of one argument, by CVXPY's Jacobian, which is held against the atom's value."""
    import cvxpy as cp

    varied = [argument for argument in node.args if not argument.is_constant()]
    if len(varied) != 1 or any(argument.is_complex() for argument in node.args):
        return None
    probe = cp.Variable(varied[0].shape)
    probe.value = np.random.default_rng(0).standard_normal(probe.shape)
    copy = node.copy([probe if argument is varied[0] else argument for argument in node.args])
    try:
        jacobian, value = copy.grad[probe], dense_constant(copy).ravel(order="F")
        M = sp.csr_array(jacobian.T if sp.issparse(jacobian) else np.reshape(jacobian, (probe.size, node.size)).T)
    except (NotImplementedError, TypeError, ValueError, KeyError):
        return None
    v = np.ravel(probe.value, order="F")
    agrees = M.shape == (value.size, v.size) and (np.abs(M @ v - value) <= 1e-12 * (abs(M) @ np.abs(v)).max()).all()
    return [(M, varied[0])] if agrees else None


def read_affine(node: Any) -> AffineMap:
    clock.spend()
    kind = internals.kind(node)
    if kind == "variable":
        return AffineMap({node.id: Block(1.0, (), node.size)}, np.zeros(node.size))
    if node.is_constant():
        return AffineMap({}, dense_constant(node).reshape(-1, order="F"))
    if kind == "add":
        return reduce(AffineMap.__add__, map(read_affine, node.args))
    if kind == "negate":
        return read_affine(node.args[0]).times(-1.0)
    if kind == "multiply":
        factor, other = split_product(node)
        return read_affine(other).rows_times(dense_constant(factor))
    if kind == "divide":
        return read_affine(node.args[0]).rows_times(1 / dense_constant(node.args[1]))
    parts = [read_affine(arg) if M is None else read_affine(arg).after(M) for M, arg in linear_parts(node, kind)]
    return reduce(AffineMap.__add__, parts)


def _selection(sources: Array, width: int) -> Any:
    return sp.csr_array((np.ones(sources.size), sources, np.arange(sources.size + 1)), shape=(sources.size, width))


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
