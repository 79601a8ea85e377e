"""The LASSO, against specialised libraries."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from harness import Timing, at_loosest, show, timed
from l1_data import correlated, lasso_gap, measured, scattered

TOLERANCES = 10.0 ** -np.arange(3, 13)


def coordinate_descent(A: Any, b: np.ndarray, lam: float, tol: float) -> np.ndarray:
    from sklearn.linear_model import Lasso

    return Lasso(lam / b.size, fit_intercept=False, tol=tol, max_iter=100_000, copy_X=False).fit(A, b).coef_


def lars(A: Any, b: np.ndarray, lam: float, _: float) -> np.ndarray:
    from sklearn.linear_model import LassoLars

    return LassoLars(lam / b.size, fit_intercept=False, fit_path=False, max_iter=100_000).fit(A, b).coef_.ravel()


def celer(A: Any, b: np.ndarray, lam: float, tol: float) -> np.ndarray:
    from celer import Lasso

    return Lasso(lam / b.size, fit_intercept=False, tol=tol).fit(sp.csc_matrix(A) if sp.issparse(A) else A, b).coef_


def skglm(A: Any, b: np.ndarray, lam: float, tol: float) -> np.ndarray:
    from skglm import Lasso

    return Lasso(lam / b.size, fit_intercept=False, tol=tol).fit(sp.csc_matrix(A) if sp.issparse(A) else A, b).coef_


def spams(A: Any, b: np.ndarray, lam: float, _: float) -> np.ndarray:
    from spams import lasso

    return lasso(np.asfortranarray(b[:, None]), D=A, lambda1=lam, mode=2).toarray().ravel()


# For each peer: its package, its call, and whether it is a homotopy, which has no tolerance and needs a dense matrix.
PEERS: dict[str, tuple[str, Callable[..., np.ndarray], bool]] = {
    "scikit-learn CD": ("sklearn", coordinate_descent, False),
    "scikit-learn LARS": ("sklearn", lars, True),
    "celer": ("celer", celer, False),
    "skglm": ("skglm", skglm, False),
    "SPAMS": ("spams", spams, True),
}

# Each with the ratio that we aim for.
PROBLEMS: list[tuple[str, Callable[[], Any], float]] = [
    ("dense 1000 x 5000, lam_max/10", partial(correlated, 1000, 5000, 50, 0.1), 3),
    ("dense 1000 x 5000, lam_max/100", partial(correlated, 1000, 5000, 50, 0.01), 2),
    ("sparse 20,000 x 200,000, lam_max/50", partial(scattered, 20_000, 200_000, 200, 0.02), 2),
    ("leukemia, lam_max/100", partial(measured, "leukemia", 0.01), 1.5),
    ("riboflavin, lam_max/1000", partial(measured, "riboflavin", 0.001), 1.5),
    ("gasoline, lam_max/1000", partial(measured, "gasoline", 0.001), 0.5),
]

# The first three at ten times the size.
LARGER: list[tuple[str, Callable[[], Any]]] = [
    ("dense 1000 x 50,000, lam_max/10", partial(correlated, 1000, 50_000, 50, 0.1)),
    ("dense 1000 x 50,000, lam_max/100", partial(correlated, 1000, 50_000, 50, 0.01)),
    ("sparse 200,000 x 2,000,000, lam_max/50", partial(scattered, 200_000, 2_000_000, 2000, 0.02)),
]


def our_cost(A: Any, b: np.ndarray, lam: float) -> tuple[Timing, str]:
    """The time, and a note of it in passes, which are products with Aᵀ, and of the memory allocated beside the data."""
    ours = timed(lambda: sm.solve(sm.Lasso(A, b, lam)).x, partial(lasso_gap, A, b, lam))
    transposed = A.T
    passes = ours.seconds / timed(lambda: transposed @ b, lambda _: 0.0).seconds
    tracemalloc.start()
    result = sm.solve(sm.Lasso(A, b, lam))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    data = A.data.nbytes + A.indices.nbytes + A.indptr.nbytes if sp.issparse(A) else A.nbytes
    memory = f"{peak / 1e6:.1f} MB beside {data / 1e6:.1f} MB of data"
    return ours, f"{result.solver}, {result.support.size} non-zeros, {passes:.0f} passes, {memory}"


def compare(name: str, target: float, A: Any, b: np.ndarray, lam: float) -> None:
    gap = partial(lasso_gap, A, b, lam)
    ours, note = our_cost(A, b, lam)
    peers = {
        peer: at_loosest(partial(call, A, b, lam), TOLERANCES[: 1 if homotopy else None], gap)
        for peer, (package, call, homotopy) in PEERS.items()
        if find_spec(package) and not (homotopy and sp.issparse(A))
    }
    show(f"LASSO, {name}", ours, peers, target, note)


def run() -> None:
    for name, make, target in PROBLEMS:
        if data := make():
            compare(name, target, *data)
    for name, make in LARGER:
        ours, note = our_cost(*make())
        show(f"LASSO, {name}", ours, {}, None, note)
