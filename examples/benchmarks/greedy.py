"""Orthogonal matching pursuit for one signal and for many, against scikit-learn and SPAMS."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from harness import show, timed
from l1_data import SEED, gaussian_sensing


def peers(A: np.ndarray, b: np.ndarray, k: int) -> dict[str, Callable[[], Any]]:
    """Each gets its arrays in the layout that it prefers."""
    calls: dict[str, Callable[[], Any]] = {}
    D, B = np.asfortranarray(A), np.asfortranarray(b)
    if find_spec("sklearn"):
        from sklearn.linear_model import orthogonal_mp

        calls["scikit-learn"] = lambda: orthogonal_mp(D, B, n_nonzero_coefs=k, precompute=b.ndim == 2)
    if find_spec("spams") and b.ndim == 2:
        import spams

        calls["SPAMS"] = lambda: spams.omp(B, D, L=k)
    return calls


def run() -> None:
    A, b, planted = gaussian_sensing(1000, 5000, 100)

    def distance(x: np.ndarray) -> float:
        return float(np.linalg.norm(x - planted) / np.linalg.norm(planted))

    ours = timed(lambda: sm.solve(sm.SparseApproximation(A, b, k=100)).x, distance)
    others = {name: timed(call, distance) for name, call in peers(A, b, 100).items()}
    show("OMP, Gaussian 1000 x 5000, 100 non-zeros", ours, others)

    rng = np.random.default_rng(SEED)
    D, B = rng.standard_normal((64, 256)), np.asfortranarray(rng.standard_normal((64, 20_000)))
    D /= np.linalg.norm(D, axis=0)

    def unfinished(X: Any) -> float:
        """How far the residuals are from orthogonal to the chosen atoms, of which there must be 10."""
        X = X.toarray() if sp.issparse(X) else X
        return float(np.abs(D.T @ (B - D @ X))[X != 0].max()) if (np.count_nonzero(X, axis=0) == 10).all() else np.inf

    ours = timed(lambda: sm.solve(sm.SparseApproximation(D, B, k=10)).x, unfinished)
    others = {name: timed(call, unfinished) for name, call in peers(D, B, 10).items()}
    # SPAMS's omp picks the atom that lowers the residual most, which is a close relative of this rule.
    show("OMP of 20,000 signals, 64 x 256 dictionary, 10 atoms each", ours, others)
