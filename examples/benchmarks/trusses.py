"""A bridge of 194,810 bars against CVXPY with ECOS, and ground structures that CVXPY cannot take."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import cvxpy as cp
import numpy as np

import sparsemodel as sm
from harness import Timing, show, timed


def bridge() -> sm.Truss:
    return sm.Truss.bridge(16, 50, [0, 16, 33, 49])


def against_ecos() -> None:
    truss = bridge()
    A, f, v = truss.columns(None), truss.f, sm.solve(truss, progress=False).dual
    bound = f @ v / np.abs(A.T @ v).max()

    def error(x: np.ndarray) -> float:
        return max(abs(1 - bound / np.abs(x).sum()), np.linalg.norm(A @ x - f) / np.linalg.norm(f))

    ours = timed(lambda: sm.solve(bridge(), progress=False).x, error)
    # ECOS takes most of a minute, so it runs once, at the accuracy itself, and is handed the matrix for nothing.
    began, x = time.perf_counter(), cp.Variable(truss.bar_count)
    cp.Problem(cp.Minimize(cp.norm1(x)), [A @ x == f]).solve("ECOS", abstol=1e-6, reltol=1e-6, feastol=1e-6)
    ecos = Timing(time.perf_counter() - began, error(x.value))
    show("Bridge of 16 x 50 nodes, 194,810 bars", ours, {"ECOS": ecos}, 20)


def cantilever(side: int) -> str:
    sm.solve(sm.Truss.cantilever(5, 9), "member-adding")  # loads the compiled code
    began = time.perf_counter()
    result = sm.solve(sm.Truss.cantilever(side, side), progress=False)
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    proof = f"{result.status}, gap {result.certificate.gap:.0e}"
    return f"\n{result.form.describe()}\n  {proof}, {seconds:.1f} s, {peak:.2f} GB at the process's peak"


def run() -> None:
    for side, target in ((50, " (target under 2 GB)"), (100, "")):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            print(fresh.submit(cantilever, side).result() + target, flush=True)
    against_ecos()
