"""Codes by which a dictionary is judged: a solver's if they hold, or else ones found here, outside every solver."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import EPS, Array
from sparsemodel.forms.dictionary.angles import directions

CHUNK = 1_000_000  # numbers held for the signals that are coded together
DEPENDENT = 1e-8  # an atom with less than this outside the span of those chosen adds only rounding error


def checked(X: Any, shape: tuple[int, int], k: int, dtype: Any) -> sp.csc_array | None:
    """A copy of X, if it is a finite matrix of this shape and field with at most k non-zeros in a column."""
    if not (sp.issparse(X) or isinstance(X, np.ndarray)) or X.shape != shape or not np.can_cast(X.dtype, dtype):
        return None
    codes = sp.csc_array(X, dtype=dtype, copy=True)
    codes.eliminate_zeros()
    return codes if np.isfinite(codes.data).all() and np.diff(codes.indptr).max() <= k else None


def pursued(D: Array, Y: Array, k: int) -> sp.csc_array:
    """Orthogonal matching pursuit, with a row of each array for each signal."""
    U, lengths = directions(D)
    (dim, atoms), signals = D.shape, Y.shape[1]
    chosen, values = np.zeros((signals, k), np.intp), np.zeros((signals, k), Y.dtype)
    step = max(CHUNK // (atoms + k * dim), 1)
    for first in range(0, signals if lengths.any() else 0, step):
        part = slice(first, first + step)
        chosen[part], values[part] = _pursue(U, Y[:, part].T, k)
    values /= np.where(lengths > 0, lengths, 1.0)[chosen]
    X = sp.csc_array((values.ravel(), chosen.ravel(), k * np.arange(signals + 1)), shape=(atoms, signals))
    X.eliminate_zeros()
    X.sort_indices()
    return X


def _pursue(U: Array, B: Array, k: int) -> tuple[Array, Array]:
    """The chosen atoms are QR. A signal that is done gets rows of the identity in R, and so zeros in its code."""
    count, dim = B.shape
    Q, R = np.zeros((count, k, dim), B.dtype), np.zeros((count, k, k), B.dtype)
    chosen, along, residual = np.zeros((count, k), np.intp), np.zeros((count, k), B.dtype), B.copy()
    noise = 8 * np.sqrt(dim) * EPS * np.linalg.norm(B, axis=1)
    for i in range(k):
        scores = np.abs(residual @ U.conj())
        chosen[:, i] = scores.argmax(axis=1)
        q = U.T[chosen[:, i]]
        for _ in range(2):  # once more, for what rounding left
            inside = np.einsum("sid,sd->si", Q[:, :i].conj(), q)
            q = q - np.einsum("sid,si->sd", Q[:, :i], inside)
            R[:, :i, i] += inside
        outside = np.linalg.norm(q, axis=1)
        helps = (outside > DEPENDENT) & (scores[np.arange(count), chosen[:, i]] > noise)
        R[:, i, i] = np.where(helps, outside, 1.0)
        Q[:, i] = q * (helps / R[:, i, i])[:, None]
        along[:, i] = np.einsum("sd,sd->s", Q[:, i].conj(), residual)
        residual -= along[:, i, None] * Q[:, i]
    return chosen, np.linalg.solve(R, along[..., None])[..., 0]
