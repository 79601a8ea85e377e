"""Series, and their trends worked out without the library."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm


def walk(n, seed=0):
    return np.cumsum(np.random.default_rng(seed).standard_normal(n))


def slopes_under_noise(n, seed=0):
    rng = np.random.default_rng(seed)
    piece = np.cumsum(rng.random(n) < 0.01)
    return np.cumsum(rng.uniform(-0.5, 0.5, piece[-1] + 1)[piece]) + 20 * rng.standard_normal(n)


def uneven(n, seed=1):
    return np.cumsum(np.random.default_rng(seed).uniform(0.2, 1.8, n))


def differences(x, t, order):
    """Dx by its definition, for a vector, for the columns of a matrix, or for exact fractions."""
    x = np.diff(x, axis=0)
    for j in range(1, order + 1):
        x = np.diff((x.T * (j / (t[j:] - t[:-j]))).T, axis=0)
    return x


def by_cvxpy(y, lam, order, t=None, w=1.0):
    """The optimum and the trend. The times may repeat, and y may hold NaN."""
    times, place = np.unique(np.arange(len(y)) if t is None else t, return_inverse=True)
    x, w = cp.Variable(times.size), w * ~np.isnan(y)
    fit = cp.sum_squares(cp.multiply(np.sqrt(w), np.nan_to_num(y) - x[place]))
    problem = cp.Problem(cp.Minimize(fit / 2 + lam * cp.norm1(differences(np.eye(times.size), times, order) @ x)))
    problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return problem.value, x.value[place]


def exact(*parts):
    """The sum of arrays of doubles, without rounding."""
    return sum(np.array([Fraction(value) for value in part]) for part in parts)


def exact_gap(y, t, lam, order, x, v):
    """The relative duality gap of the fractions x and v, without any rounding."""
    y, t, lam = exact(y), exact(t), Fraction(lam)
    theta = v = v * min(1, lam / np.abs(v).max())
    for j in range(order, -1, -1):
        theta = -np.diff(np.concatenate([[0], theta, [0]]))
        theta = theta * (j / (t[j:] - t[:-j])) if j else theta
    primal = ((y - x) ** 2).sum() / 2 + lam * np.abs(differences(x, t, order)).sum()
    return float(1 - ((theta * y).sum() - (theta**2).sum() / 2) / primal)


def assert_all_agree(problem, optimum, required):
    """Those `required` must arrive. The others, which a badly conditioned conversion slows, must not be wrong."""
    names = [solver.name for solver in sm.solvers(problem) if solver.family != "backend"]
    report = sm.crosscheck(problem, names, max_iter=200, time_limit=None)
    assert report.truth.objective == pytest.approx(optimum, rel=2e-6, abs=0) and report.truth.certificate.passed
    assert {str(row.verdict) for row in report.rows} <= {"agrees", "unconverged"}, report
    for name in required:
        assert sm.solve(problem, name).objective == pytest.approx(optimum, rel=2e-6, abs=0), name


LOSSES = {
    "squared": lambda y, fit, _: cp.square(y - fit) / 2,
    "huber": lambda y, fit, settings: cp.huber(y - fit, settings["delta"]) / 2,
    "absolute": lambda y, fit, _: cp.abs(y - fit),
    "quantile": lambda y, fit, settings: cp.maximum(*((settings["quantile"] - k) * (y - fit) for k in (0, 1))),
    "poisson": lambda y, fit, _: cp.exp(fit) - cp.multiply(y, fit),
}
VARIANTS = {
    "huber": {"loss": "huber", "delta": 2.5},
    "absolute": {"loss": "absolute"},
    "quantile": {"loss": "quantile", "quantile": 0.8},
    "poisson": {"loss": "poisson"},
    "increasing": {"monotone": "increasing"},
    "decreasing": {"monotone": "decreasing", "loss": "huber", "delta": 2.0},
    "season": {"period": 6},
    "drifting": {"period": 6, "drift": 0.2, "loss": "huber", "delta": 1.0},
    "two seasons": {"period": (4, 6), "loss": "poisson"},
}


def counts(n, seed=0):
    """They rise, fall and rise again, with a season of 6. Every loss takes them."""
    level = np.interp(np.arange(n), np.linspace(0, n, 4), [2, 3, 2.4, 3.3]) + np.resize(
        [0.3, 0, -0.2, 0.1, -0.3, 0.1], n
    )
    return np.random.default_rng(seed).poisson(np.exp(level)) * 1.0


def variant_by_cvxpy(y, lam, order, t=None, w=1.0, **settings):
    """The optimum, the trend at the distinct times and the season, from the definition. The times are whole steps."""
    times, place = np.unique(np.arange(len(y)) if t is None else t, return_inverse=True)
    x, steps = cp.Variable(times.size), (times[place] - times[0]).astype(int)
    cost, constraints, season = lam * cp.norm1(differences(np.eye(times.size), times, order) @ x), [], 0 * x[place]
    for period in np.atleast_1d(settings.get("period", [])).astype(int):
        cycles = steps // period if settings.get("drift") else 0 * steps
        levels = cp.Variable((cycles.max() + 1, period))
        season += levels[cycles, steps % period]
        constraints.append(cp.sum(levels, axis=1) == 0)
        if settings.get("drift"):
            cost += cp.sum_squares(levels[1:] - levels[:-1]) / (2 * settings["drift"])
    if "monotone" in settings:
        constraints.append(cp.diff(x) >= 0 if settings["monotone"] == "increasing" else cp.diff(x) <= 0)
    losses = LOSSES[settings.get("loss", "squared")](np.nan_to_num(y), x[place] + season, settings)
    problem = cp.Problem(cp.Minimize(cost + (w * ~np.isnan(y)) @ losses), constraints)
    problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return problem.value, x.value, season.value
