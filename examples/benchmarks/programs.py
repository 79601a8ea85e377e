"""The Netlib and Maros-Mészáros problems, against Clarabel and HiGHS.

Run as a script, it shows instead how many of them each solver proves: python examples/benchmarks/programs.py [SECONDS]
"""

import csv
import math
import os
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import clarabel
import highspy
import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from harness import TOL, Timing, show

LONGER = 0.005  # seconds, from which the fixed cost of a call no longer decides
PEER_LIMIT = 2.0  # seconds
TOLERANCES = (1e-6, 1e-7, 1e-8, 1e-10)


class Known(NamedTuple):
    name: str
    problem: sm.QP
    optimum: float  # NaN if it is infeasible

    def error(self, x: np.ndarray | None) -> float:
        """Of the objective, and of the constraints against the largest of their terms."""
        p = self.problem
        if x is None or x.size != p.q.size or not np.isfinite(x).all():
            return math.inf
        excess = p.A @ x - p.b
        violation = np.concatenate([excess, -excess[p.b_ub.size :], p.lower - x, x - p.upper]).max()
        terms = max((abs(p.A.matrix) @ np.abs(x)).max(), np.abs(x).max(), 1e-300)
        return max(abs(p.objective(x) - self.optimum) / (abs(self.optimum - p.constant) or 1), violation / terms)


def collection(name: str) -> Iterator[Known]:
    folder = Path(os.environ.get("SPARSEMODEL_TEST_DATA", "")) / name
    if not (folder / "optima.csv").exists():
        print(f"\n{name}: skipped, since SPARSEMODEL_TEST_DATA has no such folder")
        return
    with (folder / "optima.csv").open() as table:
        for row in csv.DictReader(table):
            # Some of Netlib's published values have only six digits, and some of HiGHS's for the QPs are wrong.
            value = row["highs" if name == "netlib" else "published"].replace("infeasible", "nan")
            yield Known(row["name"], sm.read_mps(folder / row["file"]), float(value))


def ours(p: sm.QP) -> np.ndarray | None:
    """From the arrays, so that nothing is kept from one call to the next."""
    data = (p.q, p.A_ub.matrix, p.b_ub, p.A_eq.matrix, p.b_eq, p.bounds)
    result = sm.solve(sm.LP(*data) if isinstance(p, sm.LP) else sm.QP(p.P.matrix, *data))
    return result.x if result.status == "optimal" else None


def for_clarabel(p: sm.QP) -> Callable[[float], np.ndarray]:
    eye, fixed = sp.eye_array(p.q.size, format="csr"), p.lower == p.upper
    below, above = np.isfinite(p.lower) & ~fixed, np.isfinite(p.upper) & ~fixed
    A = sp.vstack([p.A_eq.matrix, eye[fixed], p.A_ub.matrix, -eye[below], eye[above]], format="csc")
    b = np.concatenate([p.b_eq, p.lower[fixed], p.b_ub, -p.lower[below], p.upper[above]])
    P, equal = sp.triu(p.P.matrix, format="csc"), p.b_eq.size + int(fixed.sum())

    def call(tol: float) -> np.ndarray:
        settings, cones = (
            clarabel.DefaultSettings(),
            [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(b.size - equal)],
        )
        settings.verbose, settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = False, tol, tol, tol
        return np.array(clarabel.DefaultSolver(P, p.q, A, b, cones, settings).solve().x)

    return call


def for_highs(p: sm.QP) -> Callable[[float], np.ndarray]:
    model, A, P = highspy.HighsModel(), p.A.matrix, sp.tril(p.P.matrix, format="csc")
    lp, hessian = model.lp_, model.hessian_
    (lp.num_row_, lp.num_col_), lp.col_cost_, lp.col_lower_, lp.col_upper_ = A.shape, p.q, p.lower, p.upper
    lp.row_lower_, lp.row_upper_ = np.append(np.full(p.b_ub.size, -np.inf), p.b_eq), p.b
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    if P.nnz:
        hessian.dim_, hessian.start_, hessian.index_, hessian.value_ = p.q.size, P.indptr, P.indices, P.data

    def call(tol: float) -> np.ndarray:
        solver = highspy.Highs()
        solver.silent()
        solver.setOptionValue("time_limit", PEER_LIMIT)
        for side in ("primal", "dual"):
            solver.setOptionValue(f"{side}_feasibility_tolerance", tol)
        solver.passModel(model)
        solver.run()
        return np.array(solver.getSolution().col_value)

    return call


def measured(calls: list[Callable[[], Any]], known: Known) -> Timing:
    """The first call that is accurate enough, or else the last: the median of five runs, or of one that is long."""
    for call in calls:
        if (error := known.error(call())) <= TOL:
            break
    times: list[float] = []
    while len(times) < 5 and sum(times) < 1:
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return Timing(statistics.median(times), error)


def mean(timings: list[Timing]) -> Timing:
    """Geometric. A miss counts at the time that it took, and is listed apart."""
    seconds = statistics.geometric_mean(timing.seconds for timing in timings)
    return Timing(seconds, max(timing.error for timing in timings if timing.reached))


def run() -> None:
    every: list[dict[str, Timing]] = []
    groups = {}
    for name in ("netlib", "maros-meszaros"):
        groups[name] = []
        for known in collection(name):
            row = {"ours": measured([partial(ours, known.problem)], known)}
            for peer, call in (("Clarabel", for_clarabel(known.problem)), ("HiGHS", for_highs(known.problem))):
                row[peer] = measured([partial(call, tol) for tol in TOLERANCES], known)
            cells = (f"{who} {1e3 * t.seconds:7.2f} ms{' ' if t.reached else '*'}" for who, t in row.items())
            print(f"  {known.name:<10}", *cells, sep="  ", flush=True)
            groups[name].append(row)
        every += groups[name]
    longer = [row for row in every if row["Clarabel"].seconds >= LONGER]
    for name, rows in (groups | {"both": every, f"from {LONGER} s in Clarabel": longer}).items():
        if rows:
            means = {who: mean([row[who] for row in rows]) for who in rows[0]}
            missed = ", ".join(f"{who} {sum(not row[who].reached for row in rows)}" for who in means)
            title = f"{name}, {len(rows)} problems: geometric mean"
            show(title, means["ours"], {"Clarabel": means["Clarabel"]}, f"missed: {missed}")
            print(f"  ratio to HiGHS: {means['HiGHS'].seconds / means['ours'].seconds:.2f}x")


def survey(seconds: float) -> None:
    groups = [list(collection(name)) for name in ("netlib", "maros-meszaros", "netlib-infeasible")]
    warnings.simplefilter("ignore", sm.UnprovenWarning)
    for solver in sm.solvers(sm.QP([[1]], [1])):
        counts, unproven, wrong = [], [], []
        for group in groups:
            counts.append(0)
            for known in group:
                takes = solver.name in [entry.name for entry in sm.solvers(known.problem)]
                result = sm.solve(known.problem, solver.name, time_limit=seconds) if takes else None
                if result is None or not result.certificate.passed:
                    unproven.append(f"{known.name} ({result.stopped if result else 'refused'})")
                elif result.status == "infeasible" if math.isnan(known.optimum) else known.error(result.x) <= 1.1 * TOL:
                    counts[-1] += 1
                else:
                    wrong.append(known.name)
        print(f"{solver.name}: proves {counts}; wrong: {wrong}; unproven: {', '.join(unproven) or 'none'}", flush=True)


if __name__ == "__main__":
    survey(float(sys.argv[1]) if sys.argv[1:] else 3.0)
