"""The choice that `auto` makes, on a grid of problems, against our own solvers, the peers and plain CVXPY."""

import itertools
import math
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import lasso_peers
import sparsemodel as sm
from l1_data import SEED, sparse_vector

SHAPES = [(40, 100), (4000, 200), (700, 700), (200, 4000)]
LAYOUTS = ["by rows", "by columns", "30% full", "2% full"]
COLUMNS = ["independent", "correlated", "unequal"]
SOLVERS = ["lars", "working-set", "cd", "in-crowd", "fista", "spg", "douglas-rachford", "admm", "ipm"]


def matrix(rng: np.random.Generator, shape: tuple[int, int], layout: str, columns: str) -> Any:
    """Correlated neighbours agree by 0.95, and unequal lengths span three powers of ten."""
    A = rng.standard_normal(shape[::-1]).T
    if columns == "correlated":
        for left, column in zip(A.T, A.T[1:], strict=False):
            column[:] = 0.95 * left + math.sqrt(1 - 0.95**2) * column
    if columns == "unequal":
        A *= 10 ** rng.uniform(-3, 0, shape[1])
    if layout.endswith("full"):  # ten neighbours share a pattern, so that they can still be correlated
        kept = rng.random((shape[0], shape[1] // 10)) < float(layout.split("%")[0]) / 100
        return sp.csr_array(A * np.repeat(kept, 10, axis=1))
    return np.ascontiguousarray(A) if layout == "by rows" else A


def problems() -> Iterator[tuple[str, partial]]:
    """Each call builds its form anew, so that no solve inherits another's work."""
    for shape, layout, columns in itertools.product(SHAPES, LAYOUTS, COLUMNS):
        rng = np.random.default_rng(SEED)
        A = matrix(rng, shape, layout, columns)
        signal = A @ sparse_vector(rng, shape[1], min(shape) // 10)
        noise = rng.normal(scale=0.1 * signal.std(), size=shape[0])
        b, name = signal + noise, f"{shape[0]} x {shape[1]}, {layout}, {columns}"
        for divisor in (3, 30, 1000):
            yield f"Lasso, {name}, lam_max/{divisor}", partial(sm.Lasso, A, b, np.abs(A.T @ b).max() / divisor)
        yield f"BPDN, {name}", partial(sm.BPDN, A, b, np.linalg.norm(noise))
        if shape[0] < shape[1]:
            yield f"BasisPursuit, {name}", partial(sm.BasisPursuit, A, signal)


def seconds(build: Callable[[], Any], solver: str, budget: float = math.inf) -> float:
    """The least of a few runs; infinity if there is no proof within the budget."""
    times: list[float] = []
    while len(times) < 2 or (len(times) < 7 and sum(times) < 0.1):
        began = time.perf_counter()
        late = None if budget == math.inf else lambda _, end=began + budget: time.perf_counter() > end
        if sm.solve(build(), solver, callback=late).status != "optimal":
            break
        times.append(time.perf_counter() - began)
    return min(times, default=math.inf)


def plain_cvxpy(build: Callable[[], Any], budget: float) -> float:
    """With its default solver and accuracy. If compiling alone is over the budget, that time stands for the whole."""
    problem = build().to_cvxpy().problem
    began = time.perf_counter()
    data, chain, _ = problem.get_problem_data(None)
    if time.perf_counter() - began < budget:
        chain.solve_via_data(problem, data)
    return time.perf_counter() - began


def best_peer(lasso: sm.Lasso, A: Any, ours: float) -> tuple[str, float]:
    """One that is not accurate by the time that it takes thrice as long as we do is given up, and counts at that."""
    found = lasso_peers.timings(A, np.array(lasso.b), lasso.lam, patience=3 * ours, enough=0.05)
    times = {name: min(timing.seconds if timing.reached else math.inf, 3 * ours) for name, timing in found.items()}
    return min(times.items(), key=lambda item: item[1], default=("none", math.inf))


def run(only: str = "") -> None:
    print("\nauto on a grid. Shown are the problems on which another solver is 1.5 times as fast, or more")
    behind_own, behind_cvxpy, behind_peers = [], [], []
    for A in (np.eye(3, order="F"), np.eye(3), sp.eye_array(3, format="csr")):  # some peers compile at their first call
        lasso_peers.timings(A, np.ones(3), 0.1, enough=0.0)
    for name, build in problems():
        if only not in name:
            continue
        with warnings.catch_warnings(action="ignore"):
            result, takers = sm.solve(build()), {entry.name for entry in sm.solvers(build())}
            ours = seconds(build, "auto")
            others = {each: seconds(build, each, ours) for each in SOLVERS if each in takers - {result.solver}}
            best = min(others, key=others.__getitem__)
            behind_own.append(max(ours / others[best], 1.0))
            behind_cvxpy.append(ours / plain_cvxpy(build, ours))
            peer, theirs = best_peer(build(), build.args[0], ours) if build.func is sm.Lasso else ("none", math.inf)
            behind_peers += [ours / theirs] if theirs < math.inf else []
        if not max(behind_own[-1], behind_cvxpy[-1], ours / theirs) < 1.5:
            rival = f"{best} {behind_own[-1]:.1f}x, {peer} {ours / theirs:.1f}x, CVXPY {behind_cvxpy[-1]:.1f}x"
            print(f"  {name}: {result.solver} {ours:.4f} s, {result.support.size} non-zeros; {rival}", flush=True)
    rivals = {"the best of our own": behind_own, "the best peer": behind_peers, "plain CVXPY, at most": behind_cvxpy}
    for label, ratios in ((label, ratios) for label, ratios in rivals.items() if ratios):
        summary = f"median {statistics.median(ratios):.2f}, worst {max(ratios):.2f}"
        counts = f"at most 1x on {sum(r <= 1 for r in ratios)}, 2x on {sum(r <= 2 for r in ratios)} of {len(ratios)}"
        print(f"  time over {label}: {summary}; {counts}")
