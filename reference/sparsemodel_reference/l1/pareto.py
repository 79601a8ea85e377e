"""LASSO solvers at work on other problems: as the inner solver of a method, and along the Pareto curve."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import Array, balanced, inner, norm

LassoSolver = Callable[[sm.Lasso, Array, float], Iterator[sm.Iterate]]
"""Takes the problem, a start and a tolerance."""

FASTEST_FALL = 5.0  # of lam, in one step


def until_solved(solver: LassoSolver, lasso: sm.Lasso, x0: Array, tol: float) -> Iterator[Array]:
    """The solver's points, up to the first that is proven or the last that it has."""
    for iterate in solver(lasso, x0.copy(), tol):
        yield iterate.x
        if iterate.stopped or (iterate.check and lasso.certificate(iterate.x, iterate.dual, tol, careful=False)):
            return


def on_pareto_curve(p: Any, solver: LassoSolver, tol: float) -> Iterator[sm.Iterate]:
    """Basis pursuit, BPDN or LassoBall, by finding the lam at which the LASSO has the same solution.

    While the support stays the same, x is linear in lam. So the next lam is where the line through the last two
    solutions meets the constraint, kept inside a bracket.
    """
    p, rows = balanced(p)
    lasso = sm.Lasso(p.A, p.b, 0.0, p.weights, nonneg=p.nonneg)
    low, high = 0.0, lasso.lam_max or norm(lasso.correlations) / (p.weights.max() or 1.0)
    lam, x, before = high, p.zeros(), None
    least = 1e-15 * high

    def dual(r: Array, lam: float) -> Array:
        return rows * r / (1.0 if isinstance(p, sm.LassoBall) else lam)

    for _ in range(200):
        for point in until_solved(solver, lasso.with_lam(lam), x, tol / 100):
            x = point.copy()
            yield sm.Iterate(x)
        r = p.b - p.A @ x
        yield sm.Iterate(x, y := dual(r, lam), check=True, steps=0)
        too_tight = p.l1_norm(x) < p.tau if isinstance(p, sm.LassoBall) else norm(r) > p.sigma
        low, high = (low, lam) if too_tight else (lam, high)

        guess, slope = 0.0, p.zeros()
        if before is not None:
            slope, r_slope = (x - before[1]) / (lam - before[0]), (r - before[2]) / (lam - before[0])
            guess = _meeting(p, lam, x, r, slope, r_slope)
            if (np.abs(np.sign(x) - np.sign(before[1])) < 0.5).all():
                there = dual(r + (guess - lam) * r_slope, guess) if guess or isinstance(p, sm.LassoBall) else y
                yield sm.Iterate(x + (guess - lam) * slope, there, check=True)
        before = lam, x, r
        if low == 0:
            lam = guess if high / FASTEST_FALL < guess < high else high / FASTEST_FALL
        else:
            lam = guess if low < guess < high else np.sqrt(low * high)
        if not low < lam < high or lam < least:
            break
    yield sm.Iterate(x, y, stopped="stalled", steps=0)


def _meeting(p: Any, lam: float, x: Array, r: Array, slope: Array, r_slope: Array) -> float:
    """Where the line meets the constraint; 0 if it does not."""
    if isinstance(p, sm.LassoBall):
        growth = inner(p.weights * np.sign(x), slope)
        return max(lam + (p.tau - p.l1_norm(x)) / growth, 0.0) if growth < 0 else 0.0
    if p.sigma == 0 or not r_slope.any():
        return 0.0
    nearest = -inner(r_slope, r) / norm(r_slope) ** 2
    spare = p.sigma**2 - norm(r + nearest * r_slope) ** 2
    return max(lam + nearest + np.sqrt(spare) / norm(r_slope), 0.0) if spare > 0 else 0.0
