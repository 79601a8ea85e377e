"""Prints adelie's seconds and duality gap on a saved LASSO: python lasso_by_adelie.py FILE"""

import logging
import sys
from functools import partial

import adelie
import numpy as np

from harness import at_loosest
from l1_data import lasso_gap


def solve(A: np.ndarray, b: np.ndarray, lams: np.ndarray, tol: float) -> np.ndarray:
    options = {"intercept": False, "early_exit": False, "progress_bar": False}
    state = adelie.grpnet(A, adelie.glm.gaussian(b), lmda_path=lams / b.size, tol=tol, **options)
    return state.betas[-1].toarray().ravel()


if __name__ == "__main__":
    logging.disable()  # of the paths that do not converge
    with np.load(sys.argv[1]) as saved:
        A, b, lam = np.asfortranarray(saved["A"]), saved["b"], float(saved["lam"])
    # It screens along a path, so it is given the quickest of three.
    paths = [np.geomspace(lam, np.abs(b @ A).max(), count, endpoint=False)[::-1] for count in (1, 3, 10)]
    tolerances, gap = 10.0 ** -np.arange(10, 25), partial(lasso_gap, A, b, lam)
    timings = [at_loosest(partial(solve, A, b, lams), tolerances, gap, patience=1, enough=0.3) for lams in paths]
    best = min(timings, key=lambda timing: (not timing.reached, timing.seconds))
    print(best.seconds, best.error)
