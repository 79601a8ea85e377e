"""The first solve of the small problems in CVXPY's own tests, as a multiple of the time that CVXPY takes."""

import contextlib
import io
import pickle
import tempfile
import time
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm

SMALL = 0.1  # seconds that CVXPY may take


def _collected() -> list[bytes]:
    """Each convex problem that the tests solve, as it was before."""
    problems, solve, depth = [], cp.Problem._solve, 0

    def noting(problem: cp.Problem, *arguments: Any, **options: Any) -> Any:
        nonlocal depth
        if not depth and problem.is_dcp() and not any(map(options.get, ("gp", "nlp"))):
            with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
                problems.append(pickle.dumps((problem.objective, problem.constraints)))
        depth += 1
        try:
            return solve(problem, *arguments, **options)
        finally:
            depth -= 1

    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        patch.setattr(cp.Problem, "_solve", noting)
        with contextlib.redirect_stdout(io.StringIO()):
            pytest.main(["-q", "-p", "no:cacheprovider", "--hypothesis-seed=0", "--pyargs", "cvxpy.tests"])
    return problems


def _seconds(solve: Callable[[cp.Problem], Any], stated: bytes) -> float:
    problem = cp.Problem(*pickle.loads(stated))
    began = time.perf_counter()
    solve(problem)
    return time.perf_counter() - began


def run() -> None:
    problems, ratios = _collected(), []
    with warnings.catch_warnings(action="ignore"):
        for stated in problems:
            try:
                theirs = _seconds(cp.Problem.solve, stated)
            except BaseException as error:  # some tests hold problems on which a solver fails, or panics
                if isinstance(error, KeyboardInterrupt):
                    raise
                continue
            if theirs <= SMALL:
                ours = _seconds(sm.solve, stated)
                ours = min(ours, _seconds(sm.solve, stated)) if ours < 10 * SMALL else ours
                ratios.append(ours / min(theirs, _seconds(cp.Problem.solve, stated)))
    median, high = np.percentile(ratios, [50, 99])
    print(f"\nfirst solve of {len(ratios)} small problems, over CVXPY's time")
    print(f"  median {median:.2f}x, 99th percentile {high:.1f}x", flush=True)
