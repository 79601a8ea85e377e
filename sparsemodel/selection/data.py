"""Predictors, responses and weights, and the same in fewer rows where least squares cannot tell the difference."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array
from sparsemodel.selection.folds import Split, from_labels

PANEL = 32  # columns that a QR factorisation takes at a time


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
    """The mean, plus and minus each row of a triangular root of the covariance."""
    from scipy.linalg.lapack import dgeqrt

    X, y, w = data
    table = np.empty((len(X), X.shape[1] + 1), order="F")
    table[:, :-1], table[:, -1] = X, y
    origin, size = table[w.argmax()].copy(), table.shape[1]  # so that a constant stays exactly that
    table -= origin
    table -= (mean := w @ table / w.sum())
    table *= np.sqrt(w / w.sum())[:, None]
    root = math.sqrt(size) * np.triu(dgeqrt(min(PANEL, size), table, overwrite_a=True)[0][:size])
    rows = origin + (mean + np.vstack([root, -root]))
    return Data(rows[:, :-1], rows[:, -1], np.full(2 * size, w.sum() / (2 * size)))
