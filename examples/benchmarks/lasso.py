"""The LASSO, against specialised libraries."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import lasso_peers
import sparsemodel as sm
from harness import Timing, show, timed
from l1_data import correlated, lasso_gap, measured, scattered

PROBLEMS: list[tuple[str, Callable[[], Any]]] = [
    ("dense 1000 x 5000, lam_max/10", partial(correlated, 1000, 5000, 50, 0.1)),
    ("dense 1000 x 5000, lam_max/100", partial(correlated, 1000, 5000, 50, 0.01)),
    ("sparse 20,000 x 200,000, lam_max/50", partial(scattered, 20_000, 200_000, 200, 0.02)),
    ("tall 6000 x 500, lam_max/333", partial(correlated, 6000, 500, 50, 0.003, rho=0.8)),
    ("tall 8000 x 600, lam_max/333", partial(correlated, 8000, 600, 50, 0.003, rho=0.8)),
    ("leukemia, lam_max/100", partial(measured, "leukemia", 0.01)),
    ("riboflavin, lam_max/1000", partial(measured, "riboflavin", 0.001)),
    ("gasoline, lam_max/1000", partial(measured, "gasoline", 0.001)),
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


def run() -> None:
    for name, make in PROBLEMS:
        if data := make():
            ours, note = our_cost(*data)
            show(f"LASSO, {name}", ours, lasso_peers.timings(*data) | lasso_peers.adelie(*data), note)
    for name, make in LARGER:
        ours, note = our_cost(*make())
        show(f"LASSO, {name}", ours, {}, note)
