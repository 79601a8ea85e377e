"""What `sm.solve(problem)` costs beside `problem.solve()`: models that are solved again, and models built in loops."""

import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

import sparsemodel as sm
from harness import Timing, show

RESOLVES, REPEATS = 200, 3

Solve = Callable[[cp.Problem], Any]
Loop = tuple[cp.Problem, Callable[[], None]]  # a problem, and what changes its Parameters after a solve


def control(vectorised: bool, limit: float, states: int = 8, inputs: int = 3, horizon: int = 20) -> Loop:
    """Model predictive control of a disturbed plant, with inputs up to `limit`. A wide one seldom binds."""
    rng = np.random.default_rng(0)
    A, B = np.linalg.qr(rng.standard_normal((states, states)))[0], rng.standard_normal((states, inputs))
    start = cp.Parameter(states, value=3 * rng.standard_normal(states))
    x, u = cp.Variable((states, horizon + 1)), cp.Variable((inputs, horizon))
    cost, constraints = 0, [x[:, 0] == start]
    if vectorised:
        cost = cp.sum_squares(x) + 0.1 * cp.sum_squares(u)
        constraints += [x[:, 1:] == A @ x[:, :-1] + B @ u, cp.abs(u) <= limit]
    for t in range(0 if vectorised else horizon):
        cost += cp.sum_squares(x[:, t + 1]) + 0.1 * cp.sum_squares(u[:, t])
        constraints += [x[:, t + 1] == A @ x[:, t] + B @ u[:, t], cp.norm_inf(u[:, t]) <= limit]

    def advance() -> None:
        start.value = x.value[:, 1] + rng.standard_normal(states)

    return cp.Problem(cp.Minimize(cost), constraints), advance


def lasso(m: int = 100, n: int = 300) -> Loop:
    """Each b measures another sparse signal."""
    rng = np.random.default_rng(0)
    A, b, x = rng.standard_normal((m, n)), cp.Parameter(m), cp.Variable(n)

    def measure() -> None:
        b.value = A[:, rng.choice(n, 10, replace=False)] @ rng.standard_normal(10) + 0.1 * rng.standard_normal(m)

    measure()
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + 10 * cp.norm1(x))), measure


def battery(hours: int = 8760) -> cp.Problem:
    """A store that buys when power is cheap. Its level is the running sum of what it has bought."""
    rng = np.random.default_rng(0)
    price = 50 + 20 * np.sin(2 * np.pi * np.arange(hours) / 24) + 10 * rng.standard_normal(hours)
    bought = cp.Variable(hours)
    level = cp.cumsum(bought)
    return cp.Problem(cp.Minimize(price @ bought + cp.norm1(bought)), [level >= 0, level <= 4, cp.abs(bought) <= 1])


def scalars(count: int) -> cp.Problem:
    """A Variable and a term for each item, and one budget for all."""
    rng = np.random.default_rng(0)
    xs = [cp.Variable() for _ in range(count)]
    cost = sum(cp.square(x - wish) for x, wish in zip(xs, rng.standard_normal(count), strict=True))
    return cp.Problem(cp.Minimize(cost), [sum(xs) == 1])


def _once(solve: Solve, problem: cp.Problem) -> Timing:
    began = time.perf_counter()
    solve(problem)
    seconds = time.perf_counter() - began
    return Timing(seconds, 0.0 if problem.status == cp.OPTIMAL else np.inf)


def _median(timings: list[Timing]) -> Timing:
    return Timing(statistics.median(each.seconds for each in timings), max(each.error for each in timings))


def solved_again(solve: Solve, build: Callable[[], Loop]) -> Timing:
    problem, change = build()
    timings = []
    for _ in range(RESOLVES):
        timings.append(_once(solve, problem))
        change()
    return _median(timings[1:])


def solved_first(solve: Solve, build: Callable[[], cp.Problem]) -> Timing:
    return _median([_once(solve, build()) for _ in range(1 + REPEATS)][1:])


ROWS: list[tuple[str, Any, Any]] = [
    *(
        (f"control, {how}, {limits} limits, solved again", solved_again, partial(control, how == "vectorised", limit))
        for how in ("vectorised", "built in a loop")
        for limits, limit in (("tight", 0.5), ("wide", 2.0))
    ),
    ("LASSO 100 x 300, solved again for a new b", solved_again, lasso),
    ("cumsum in constraints over 8,760 steps", solved_first, battery),
    ("800 scalar Variables, a term each", solved_first, partial(scalars, 800)),
    ("3,200 scalar Variables, a term each", solved_first, partial(scalars, 3200)),
]
PEERS = {"problem.solve()": cp.Problem.solve, "with Clarabel": partial(cp.Problem.solve, solver=cp.CLARABEL)}


def run() -> None:
    """The peers run at their own tolerances, and are taken at their word."""
    with warnings.catch_warnings(action="ignore"):
        for name, measure, build in ROWS:
            peers = {peer: measure(solve, build) for peer, solve in PEERS.items()}
            show(name, measure(sm.solve, build), peers)
