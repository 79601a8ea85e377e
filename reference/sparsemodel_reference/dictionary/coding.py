"""The half of learning in which the dictionary is fixed: a sparse code for each signal."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.recovery import batch
from sparsemodel_reference.shared.columns import frozen
from sparsemodel_reference.shared.common import Array, kernel
from sparsemodel_reference.shared.options import require

CHUNK = 512  # signals whose dense codes stay in the cache


def code(D: Array, Y: Array, k: int, coder: str = "omp", seed: int = 0) -> sp.csc_array:
    """X with at most k non-zeros in a column and DX ≈ Y, by the solver named `coder`. D has unit columns."""
    require(isinstance(coder, str), "coder", coder, "the name of a solver for SparseApproximation")
    if coder != "omp":
        return _by_name(D, Y, k, coder, seed)
    return _carefully(D, Y, k) if np.iscomplexobj(Y) else _batch_omp(D, Y, k)


def _batch_omp(D: Array, Y: Array, k: int) -> sp.csc_array:
    """The loop of `omp`, without a dense matrix of all the codes."""
    U, Ut, ones = frozen(np.ascontiguousarray(D)), frozen(np.ascontiguousarray(D.T)), frozen(np.ones(D.shape[1]))
    G, signals = frozen(batch.gram(U, Ut)), Y.shape[1]
    chosen, values = np.zeros((signals, k), np.int32), np.zeros((signals, k))

    def fill(first: int) -> None:
        part = slice(first, first + CHUNK)
        Bt = frozen(np.ascontiguousarray(Y[:, part].T))
        Xt, again = np.zeros((len(Bt), len(Ut))), np.zeros(len(Bt), bool)
        batch.code_rows(U, Ut, G, Bt, ones, k, 0.0, Xt, again)
        if again.any():
            Xt[again] = _carefully(D, Bt[again].T, k).T.toarray()
        _pack(Xt, chosen[part], values[part])

    fill(0)  # here, where the driver can tell compiling from solving
    with ThreadPoolExecutor(batch.cores()) as pool:
        list(pool.map(fill, range(CHUNK, signals, CHUNK)))
    X = sp.csc_array((values.ravel(), chosen.ravel(), k * np.arange(signals + 1)), shape=(len(Ut), signals))
    X.eliminate_zeros()
    return X


@kernel
def _pack(Xt: Array, chosen: Array, values: Array) -> None:
    for signal in range(Xt.shape[0]):
        used = 0
        for j in range(Xt.shape[1]):
            if Xt[signal, j] != 0:
                chosen[signal, used], values[signal, used] = j, Xt[signal, j]
                used += 1


def _carefully(D: Array, Y: Array, k: int) -> sp.csc_array:
    """The same pursuit without the Gram matrix, which squares the condition number."""
    size = np.abs(Y).max() or 1.0  # a few signals may be far smaller than a form allows all to be
    return size * sm.DictionaryLearning(Y / size, D.shape[1], k).codes(D)


def _by_name(D: Array, Y: Array, k: int, coder: str, seed: int) -> sp.csc_array:
    def solved(b: Array) -> Array:
        # Nothing is spent on proofs, unless the coder is itself a search.
        problem = sm.SparseApproximation(D, b, k, budget=1e9 if coder == "exhaustive" else 0)
        with warnings.catch_warnings(action="ignore", category=sm.UnprovenWarning):
            result = sm.solve(problem, coder, progress=False, seed=seed)
        if result.stopped == "interrupted":
            raise KeyboardInterrupt
        if result.x is None or result.status == "inaccurate":
            raise sm.SparseModelError(f"The coder {coder!r} failed: {result.certificate.reason}") from result.error
        return result.x

    able = [solver.name for solver in sm.solvers(sm.SparseApproximation(D, Y[:, :2], k))]
    return sp.csc_array(solved(Y) if coder in able else np.column_stack([solved(y) for y in Y.T]))
