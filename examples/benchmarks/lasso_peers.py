"""The specialised libraries for the LASSO, each with the settings that may be its best."""

import os
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from harness import LONG, Timing, at_loosest
from l1_data import lasso_gap

TOLERANCES = 10.0 ** -np.arange(3, 13)


def coordinate_descent(A: Any, b: np.ndarray, lam: float, tol: float, gram: bool = False) -> np.ndarray:
    from sklearn.linear_model import Lasso

    model = Lasso(lam / b.size, fit_intercept=False, precompute=gram, tol=tol, max_iter=100_000, copy_X=False)
    return model.fit(A, b).coef_


def lars(A: Any, b: np.ndarray, lam: float, _: float) -> np.ndarray:
    from sklearn.linear_model import LassoLars

    return LassoLars(lam / b.size, fit_intercept=False, fit_path=False, max_iter=100_000).fit(A, b).coef_.ravel()


def celer(A: Any, b: np.ndarray, lam: float, tol: float) -> np.ndarray:
    from celer import Lasso

    return Lasso(lam / b.size, fit_intercept=False, tol=tol).fit(sp.csc_matrix(A) if sp.issparse(A) else A, b).coef_


def skglm(A: Any, b: np.ndarray, lam: float, tol: float) -> np.ndarray:
    from skglm import Lasso

    return Lasso(lam / b.size, fit_intercept=False, tol=tol).fit(sp.csc_matrix(A) if sp.issparse(A) else A, b).coef_


def skglm_on_gram(A: Any, b: np.ndarray, lam: float, tol: float) -> np.ndarray:
    from skglm import penalties, solvers

    solver = solvers.GramCD(max_iter=100_000, tol=tol, fit_intercept=False)
    return solver.solve(sp.csc_matrix(A) if sp.issparse(A) else A, b, None, penalties.L1(lam / b.size))[0]


def spams(A: Any, b: np.ndarray, lam: float, _: float) -> np.ndarray:
    from spams import lasso

    return lasso(np.asfortranarray(b[:, None]), D=np.asfortranarray(A), lambda1=lam, mode=2).toarray().ravel()


class Peer(NamedTuple):
    package: str
    call: Callable[..., np.ndarray]
    is_homotopy: bool = False  # it then has no tolerance, and needs a dense matrix
    forms_gram: bool = False  # which is tried only on a tall matrix


PEERS = {
    "scikit-learn CD": Peer("sklearn", coordinate_descent),
    "scikit-learn Gram": Peer("sklearn", partial(coordinate_descent, gram=True), forms_gram=True),
    "scikit-learn LARS": Peer("sklearn", lars, is_homotopy=True),
    "celer": Peer("celer", celer),
    "skglm": Peer("skglm", skglm),
    "skglm Gram": Peer("skglm", skglm_on_gram, forms_gram=True),
    "SPAMS": Peer("spams", spams, is_homotopy=True),
}


def timings(A: Any, b: np.ndarray, lam: float, patience: float = 10 * LONG, enough: float = 1.0) -> dict[str, Timing]:
    """Of those that are installed. One that has taken `patience` seconds is not tried at a finer tolerance."""
    gap, found = partial(lasso_gap, A, b, lam), {}
    for name, peer in PEERS.items():
        suits = not (peer.is_homotopy and sp.issparse(A)) and not (peer.forms_gram and A.shape[0] < A.shape[1])
        if suits and find_spec(peer.package):
            tolerances = TOLERANCES[:1] if peer.is_homotopy else TOLERANCES
            found[name] = at_loosest(partial(peer.call, A, b, lam), tolerances, gap, patience, enough)
    return found


def adelie(A: Any, b: np.ndarray, lam: float) -> dict[str, Timing]:
    """It needs NumPy 1, so it runs in the Python that SPARSEMODEL_BENCH_ADELIE names, if that is set."""
    python = os.environ.get("SPARSEMODEL_BENCH_ADELIE")
    if not python or sp.issparse(A):
        return {}
    with tempfile.TemporaryDirectory() as folder:
        np.savez(problem := Path(folder, "lasso.npz"), A=A, b=b, lam=lam)
        printed = subprocess.check_output([python, Path(__file__).with_name("lasso_by_adelie.py"), problem], text=True)
    return {"adelie": Timing(*map(float, printed.split()))}
