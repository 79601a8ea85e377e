"""Two load cases on 204,857 bars, against each backend on all the bars and against member adding in CVXPY."""

import math
import multiprocessing
import time
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

import sparsemodel as sm
from harness import Timing, show, timed

PATIENCE = 60  # times our seconds: a peer that needs more is stopped, as is one that another has beaten
SETTINGS = {
    "Clarabel": {"solver": "CLARABEL", "tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6},
    "ECOS": {"solver": "ECOS", "abstol": 1e-6, "reltol": 1e-6, "feastol": 1e-6},
    "HiGHS, interior": {"solver": "HIGHS", "highs_options": {"solver": "ipm", "run_crossover": "off"}},
    "HiGHS, simplex": {"solver": "HIGHS"},
    "SCS": {"solver": "SCS", "eps": 1e-6},
    "OSQP": {"solver": "OSQP", "eps_abs": 1e-6, "eps_rel": 1e-6, "max_iter": 10**6},
}


def cantilever() -> sm.TrussLayout:
    wall = [(0, y) for y in range(20)]
    return sm.TrussLayout.grid((41, 20), wall, [{(40, 0): (0, -1)}, {(20, 0): (0, -2)}])


def on_bars(B: Any, lengths: np.ndarray, loads: np.ndarray, settings: dict[str, Any]) -> tuple[float, np.ndarray]:
    """The least volume, and the virtual displacements."""
    areas, forces = cp.Variable(lengths.size), [cp.Variable(lengths.size) for _ in loads]
    balances = [B @ q == f for q, f in zip(forces, loads, strict=True)]
    limits = [limit for q in forces for limit in (q <= areas, -q <= areas)]
    volume = cp.Problem(cp.Minimize(lengths @ areas), balances + limits).solve(**settings)
    return volume, -np.array([balance.dual_value for balance in balances])


def by_adding(B: Any, lengths: np.ndarray, loads: np.ndarray, settings: dict[str, Any]) -> tuple[float, np.ndarray]:
    """After He, Gilbert and Song (2019): each round is solved afresh, and the most overstrained twentieth is added.

    The search for those is one product with the matrix here, so that the time is the method's and not a loop's.
    """
    is_chosen = lengths < 1.5
    while True:
        volume, u = on_bars(B[:, is_chosen], lengths[is_chosen], loads, settings)
        strains = np.where(is_chosen, 0, np.abs(B.T @ u.T).sum(axis=1) / lengths)
        over = np.count_nonzero(strains > 1.0001)
        if not over:
            return volume, u
        count = min(over, math.ceil(max(np.count_nonzero(~is_chosen) / 20, over) / 20))
        is_chosen[np.argsort(-strains)[:count]] = True


def peer(method: Any, settings: dict[str, Any], pipe: Any) -> None:
    """It is handed the matrix for nothing."""
    layout = cantilever()
    data = layout.columns(None), layout.lengths, layout.f
    pipe.send("ready")
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        volume, _ = method(*data, settings)
    pipe.send((time.perf_counter() - began, volume))


def within(seconds: float, method: Any, settings: dict[str, Any], optimum: float) -> Timing:
    """In a process of its own, which can be stopped."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=peer, args=(method, settings, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        seconds, volume = ours.recv() if ours.poll(seconds) else (seconds, math.inf)
    except EOFError:  # the backend failed
        volume = math.inf
    process.kill()
    process.join()
    return Timing(seconds, abs(volume / optimum - 1))


def run() -> None:
    optimum = sm.solve(cantilever(), tol=1e-8, progress=False).certificate.bound
    ours = timed(lambda: sm.solve(cantilever(), progress=False).volume, lambda volume: abs(volume / optimum - 1))
    for note, method, names in (
        ("member adding in CVXPY", by_adding, list(SETTINGS)[:3]),  # it needs the duals of an interior point
        ("all the bars", on_bars, list(SETTINGS)),
    ):
        peers: dict[str, Timing] = {}
        for name in names:
            limit = min([PATIENCE * ours.seconds, *(other.seconds for other in peers.values() if other.reached)])
            peers[name] = within(limit, method, SETTINGS[name], optimum)
        show("Cantilever of 41 x 20 nodes, 204,857 bars, two load cases", ours, peers, note)
