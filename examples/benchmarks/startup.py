"""What the first answer costs in a new process: right after installation, and with the compiled code cached."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

SOLVE = "import sparsemodel as sm; sm.solve(sm.Lasso([[1, 0, 0.6], [0, 1, 0.8]], [0.6, 0.8], 0.1))"


def seconds(program: str, **environment: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", program], check=True, env=os.environ | environment)
    return time.perf_counter() - began


def run() -> None:
    with tempfile.TemporaryDirectory() as cache:
        first = seconds(SOLVE, NUMBA_CACHE_DIR=cache)
        later = statistics.median(seconds(SOLVE, NUMBA_CACHE_DIR=cache) for _ in range(5))
    peer = statistics.median(seconds("import cvxpy") for _ in range(5))
    print(f"\nImport and one small solve: {first:.1f} s the first time, then {later:.2f} s")
    print(f"  import cvxpy: {peer:.2f} s; ours takes {later / peer:.2f} times as long")
