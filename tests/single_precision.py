"""Operators that compute in single precision."""

import numpy as np
import pylops
from scipy.sparse.linalg import LinearOperator


def in_single(matrix):
    kind = np.complex64 if matrix.dtype.kind == "c" else np.float32
    M = matrix.astype(kind)
    return LinearOperator(M.shape, lambda x: M @ x.astype(kind), lambda y: M.conj().T @ y.astype(kind), dtype=kind)


def sampled_dct(dtype):
    rows = np.sort(np.random.default_rng(0).choice(64, 30, replace=False))
    return pylops.Restriction(64, rows, dtype=dtype) @ pylops.signalprocessing.DCT(64, dtype=dtype).H
