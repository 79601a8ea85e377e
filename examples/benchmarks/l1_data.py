"""The l1 problems of the benchmarks, and duality gaps that owe nothing to the library."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

SEED = int(os.environ.get("SPARSEMODEL_BENCH_SEED", "0"))


def sparse_vector(rng: np.random.Generator, n: int, k: int) -> np.ndarray:
    values = rng.standard_normal(k)
    return np.bincount(rng.choice(n, k, replace=False), values, n)


def with_lam(A: Any, b: np.ndarray, fraction: float) -> tuple[Any, np.ndarray, float]:
    return A, b, fraction * np.abs(A.T @ b).max()


def correlated(m: int, n: int, k: int, fraction: float, rho: float = 0.6) -> tuple[Any, np.ndarray, float]:
    """Neighbouring columns correlate by rho, and the signal is three times the noise."""
    rng = np.random.default_rng(SEED)
    A = np.asfortranarray(rng.standard_normal((m, n)))
    for left, column in zip(A.T, A.T[1:], strict=False):
        column[:] = rho * left + np.sqrt(1 - rho**2) * column
    signal, noise = A @ sparse_vector(rng, n, k), rng.standard_normal(m)
    return with_lam(A, signal + np.linalg.norm(signal) / np.linalg.norm(noise) / 3 * noise, fraction)


def scattered(m: int, n: int, k: int, fraction: float) -> tuple[Any, np.ndarray, float]:
    """Twenty entries in each column."""
    rng = np.random.default_rng(SEED)
    rows, starts = rng.integers(m, size=20 * n, dtype=np.int32), 20 * np.arange(n + 1, dtype=np.int32)
    A = sp.csc_array((rng.standard_normal(20 * n), rows, starts), shape=(m, n))
    A.sum_duplicates()
    return with_lam(A, A @ sparse_vector(rng, n, k) + 0.1 * rng.standard_normal(m), fraction)


def measured(name: str, fraction: float) -> tuple[Any, np.ndarray, float] | None:
    """A public data set, centred and with unit columns; None if it is not there."""
    folder = Path(os.environ.get("SPARSEMODEL_TEST_DATA", "")) / "regression"
    if (folder / f"{name}.npz").exists():
        with np.load(folder / f"{name}.npz") as archive:
            table = np.column_stack([archive["y"], archive["X"]]).astype(float)
    elif (folder / f"{name}.csv").exists():
        table = np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1)
    else:
        print(f"\n{name}: skipped, since SPARSEMODEL_TEST_DATA has no regression/{name}")
        return None
    table -= table.mean(axis=0)
    A = table[:, 1:] / np.linalg.norm(table[:, 1:], axis=0)
    return with_lam(np.asfortranarray(A), table[:, 0].copy(), fraction)


def gaussian_sensing(m: int, n: int, k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(SEED)
    A = rng.standard_normal((m, n))
    A, x = A / np.linalg.norm(A, axis=0), sparse_vector(rng, n, k)
    return A, A @ x, x


def cosine_sensing(n: int) -> tuple[LinearOperator, np.ndarray, float]:
    """A quarter of the DCT, as a plain SciPy operator, of a signal with n/50 non-zeros; (A, b, sigma)."""
    rng = np.random.default_rng(SEED)
    rows = np.sort(rng.choice(n, n // 4, replace=False))
    A = LinearOperator(
        (rows.size, n),
        lambda x: scipy.fft.dct(x.ravel(), norm="ortho")[rows],
        lambda y: scipy.fft.idct(np.bincount(rows, y.ravel(), n), norm="ortho"),
        dtype=float,
    )
    noise = rng.normal(scale=1e-3, size=rows.size)
    return A, A @ sparse_vector(rng, n, n // 50) + noise, float(np.linalg.norm(noise))


def lasso_gap(A: Any, b: np.ndarray, lam: float, x: np.ndarray) -> float:
    r = b - A @ x
    theta, primal = r / max(1.0, np.abs(A.T @ r).max() / lam), r @ r / 2 + lam * np.abs(x).sum()
    return float(1 - (b @ theta - theta @ theta / 2) / primal)


def bpdn_gap(A: Any, b: np.ndarray, sigma: float, x: np.ndarray) -> float:
    r = b - A @ x
    dual = (b @ r - sigma * np.linalg.norm(r)) / np.abs(A.T @ r).max()
    return float(max(abs(1 - dual / np.abs(x).sum()), np.linalg.norm(r) / sigma - 1))
