"""Predictors, responses and weights, and the same in fewer rows where least squares cannot tell the difference."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, positive
from sparsemodel.selection.folds import Split, from_labels

LEAST_EIGENVALUE = 1e-5  # of the correlations, above which sums of squares from them keep ten digits


class Data(NamedTuple):
    X: Any
    y: Array
    w: Array

    def on(self, rows: Array) -> Data:
        return Data(self.X[rows], self.y[rows], self.w[rows])


def condensed(data: Data, splits: list[Split]) -> tuple[Data, list[Split]]:
    """Each fold of tall data as a few rows with its weight, means and covariances, and so with its sums of squares.

    That needs folds which hold out each row once, and train on all the others. Any other data come back as they are.
    """
    (m, n), held_out = data.X.shape, [test for _, test in splits]
    is_tall = not sp.issparse(data.X) and min(map(len, held_out)) > 4 * (n + 1)
    if not (is_tall and all(_cover(m, parts) for parts in [held_out, *splits])):
        return data, splits
    blocks = [_with_same_moments(data.on(rows)) for rows in held_out]
    fold_of = np.repeat(np.arange(len(blocks)), [block.w.size for block in blocks])
    return Data(*map(np.concatenate, zip(*blocks, strict=True))), from_labels(fold_of, len(blocks))


def _cover(count: int, parts: Any) -> bool:
    return bool((np.bincount(np.concatenate(parts), minlength=count) == 1).all())


def _with_same_moments(data: Data) -> Data:
    """The mean, plus and minus each row of a root of the covariance."""
    X, y, w = data
    table = np.column_stack([X, y])
    origin, size = table[w.argmax()].copy(), table.shape[1]  # so that a constant stays exactly that
    table -= origin
    table -= (mean := w @ table / w.sum())
    table *= np.sqrt(w / w.sum())[:, None]
    root = math.sqrt(size) * _root(table)
    rows = origin + (mean + np.vstack([root, -root]))
    return Data(rows[:, :-1], rows[:, -1], np.full(2 * size, w.sum() / (2 * size)))


def _root(table: Array) -> Array:
    """A square R with RᵀR = tableᵀ·table. That product is several times quicker than QR, and less exact."""
    gram = table.T @ table
    lengths = np.sqrt(gram.diagonal())
    units = positive(lengths)
    values, vectors = np.linalg.eigh(gram / np.outer(units, units) + np.diag(lengths == 0))
    if values[0] < LEAST_EIGENVALUE:
        return np.asarray(np.linalg.qr(table, mode="r"))
    return np.sqrt(values)[:, None] * vectors.T * lengths
