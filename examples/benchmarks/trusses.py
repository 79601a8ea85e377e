"""A bridge of 194,810 bars against CVXPY with ECOS, and ground structures that CVXPY cannot take."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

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
    show("Bridge of 16 x 50 nodes, 194,810 bars", ours, {"ECOS": ecos})


def cantilever(side: int) -> str:
    sm.solve(sm.Truss.cantilever(5, 9), "member-adding")  # loads the compiled code
    began = time.perf_counter()
    result = sm.solve(sm.Truss.cantilever(side, side), progress=False)
    seconds = time.perf_counter() - began
    proof = f"{result.status}, gap {result.certificate.gap:.0e}, {result.support.size:,} members"
    return f"\n{result.form.describe()}\n  {proof}, {seconds:.1f} s, peak memory of the process {peak_memory()}"


def peak_memory() -> str:
    """From Linux's own count. That of getrusage would start at the parent's peak."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return f"{int(found[1]) * 1024 / 1e9:.2f} GB" if found else "not known"


def run() -> None:
    for side in (30, 50, 60):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            print(fresh.submit(cantilever, side).result(), flush=True)
    against_ecos()
