"""Operators put side by side or on top of each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.operators.base import Operator, on_images
from sparsemodel.operators.convert import operator
from sparsemodel.operators.images import Images


class SideBySide(Operator, trusted=True):
    def __init__(self, blocks: Sequence[Operator]) -> None:
        ends = np.cumsum([block.shape[1] for block in blocks])
        super().__init__((blocks[0].shape[0], ends[-1]), np.result_type(*(block.dtype for block in blocks)))
        self.blocks, self._cuts = blocks, ends[:-1]
        self._parts = blocks

    def matvec(self, x: Array) -> Array:
        parts = zip(self.blocks, np.split(x, self._cuts), strict=True)
        return sum((block.matvec(part) for block, part in parts), np.zeros(self.shape[0], self.dtype))

    def rmatvec(self, y: Array) -> Array:
        return np.concatenate([block.rmatvec(y) for block in self.blocks])


def hstack(blocks: Sequence[Any]) -> Operator:
    """[A₁ A₂ ...]. If every block has a matrix, so has the result."""
    return _stack(blocks, axis=1)


def vstack(blocks: Sequence[Any]) -> Operator:
    """[A₁; A₂; ...]. If every block has a matrix, so has the result."""
    return _stack(blocks, axis=0)


def _stack(blocks: Sequence[Any], axis: int) -> Operator:
    parts = [operator(block, name=f"Block {i}") for i, block in enumerate(blocks)]
    if len({part.shape[1 - axis] for part in parts}) != 1:
        raise InputError(
            f"Blocks of shapes {[part.shape for part in parts]} cannot be stacked. "
            f"Pass one or more, with equally many {'rows' if axis else 'columns'}."
        )
    if len(parts) == 1:
        return parts[0]
    shared = Images.shared_by([part._image_shapes for part in parts])
    images = Images(given=shared.given) if axis else Images(taken=shared.taken)
    if all(part.matrix is not None for part in parts):
        return on_images(operator(join([part.matrix for part in parts], axis)), images)
    if axis:
        return on_images(SideBySide(parts), images)
    return on_images(SideBySide([part.H for part in parts]), images.swapped).H


def on_top(blocks: Sequence[Any]) -> Any:
    """Matrices or operators, stacked into a matrix if all of them are."""
    if len(blocks) == 1:
        return blocks[0]
    return vstack(blocks) if any(isinstance(block, Operator) for block in blocks) else join(blocks, axis=0)


def join(matrices: Sequence[Any], axis: int) -> Any:
    """Dense and sparse matrices joined into one, which is dense if a third of it is stored anyway."""
    if 3 * sum(M.size for M in matrices) >= sum(M.shape[0] * M.shape[1] for M in matrices):
        return np.concatenate([M.toarray() if sp.issparse(M) else M for M in matrices], axis)
    return (sp.hstack if axis else sp.vstack)([sp.csc_array(M) for M in matrices], format="csc")
