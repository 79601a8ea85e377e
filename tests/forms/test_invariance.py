"""A verdict does not depend on how a problem is written."""

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm

DISGUISES = ["units of a variable", "units of a row", "origin", "idle constraint"]
N = 5


def planted_sum(rng, v, best):
    """(objective, constraints as pairs of sides) with the optimum `best`: a linear term cancels a subgradient there."""
    A, G = rng.standard_normal((7, N)), rng.standard_normal((2, N))
    r = rng.standard_normal(7) * (rng.random(7) < 0.7)
    e = A @ v - (A @ best - r)
    losses = [
        (cp.sum_squares(e), 2 * r),
        (cp.sum(cp.huber(e, 0.5)), 2 * r.clip(-0.5, 0.5)),
        (cp.norm1(e), np.where(r == 0, 0.3, np.sign(r))),
        (cp.sum(cp.logistic(e)), 1 / (1 + np.exp(-r))),
        (cp.norm(e), r / np.linalg.norm(r)),
    ]
    loss, slope = losses[rng.integers(len(losses))]
    limits = [
        ([(v[:2], best[:2])], np.array([1, 2, 0, 0, 0])),
        ([(G @ v, G @ best + np.array([0, 1]))], G[0]),
        ([(G @ v, G @ best), (-G @ v, -G @ best)], G[0] - G[1]),
        ([(cp.norm(v - best + G[0]), np.linalg.norm(G[0]))], G[0]),
    ]
    sides, normal = limits[rng.integers(len(limits))]
    linear = A.T @ slope + normal + np.sign(best)
    return loss + cp.norm1(v) + cp.sum_squares(v - best) - linear @ v, sides


def planted_cones(rng, v, best):
    A, r = rng.standard_normal((3, 4, N)), rng.standard_normal((3, 4))
    e = [A[i] @ (v - best) + r[i] for i in range(3)]
    sides = [
        (cp.norm(e[0], 3), np.linalg.norm(r[0], 3)),
        (cp.log_sum_exp(e[1]), np.log(np.exp(r[1]).sum())),
        (cp.sum_squares(e[2]) - v[0], r[2] @ r[2] - best[0]),
    ]
    normals = [
        A[0].T @ (r[0] * np.abs(r[0])),
        A[1].T @ np.exp(r[1]),
        2 * A[2].T @ r[2] - np.eye(N)[0],
    ]
    return cp.sum_squares(v - best) - sum(normals) @ v, sides


def planted_program(rng, v, best):
    G = rng.standard_normal((N + 2, N))
    room, y = np.repeat([0.0, 1.0], [N, 2]), np.append(rng.uniform(0.5, 2, N), [0, 0])
    return cp.sum_squares(v - best) * rng.integers(2) - (y @ G) @ v, [(G @ v, G @ best + room)]


def written(planted, seed, disguise=None):
    """(problem, its optimum, a map from plain points to its own). The last variable is free in [0, 1]."""
    rng, x = np.random.default_rng(seed), cp.Variable(N + 1)
    best, big = rng.standard_normal(N), 10.0 ** rng.choice([-8, -5, 5, 8])
    units = np.where(np.arange(N + 1) == seed % (N + 1), big if disguise == "units of a variable" else 1.0, 1.0)
    shift = 1e6 * (disguise == "origin")
    v = cp.multiply(x - shift, 1 / units)
    cost, sides = planted(rng, v[:N], best)
    sides += [(v[N], 1), (-v[N], 0)]
    rows = np.where(np.arange(len(sides)) == seed % len(sides), big if disguise == "units of a row" else 1.0, 1.0)
    constraints = [row * left <= row * right for row, (left, right) in zip(rows, sides, strict=True)]
    if disguise == "idle constraint":
        constraints.append([v <= 1e12, cp.norm(v) <= 1e9, cp.sum(v) >= -1e10][seed % 3])
    return cp.Problem(cp.Minimize(cost), constraints), np.append(best, 0.5), lambda point: point * units + shift


def wrong_points(problem, best, rng):
    """Points that are worse than the optimum, or outside a constraint, by far more than tol."""
    (x,) = problem.variables()
    x.value = best
    optimum = problem.objective.value
    moves = [size * np.append(rng.standard_normal(N), 0) for size in (1e-3, 1e-2, 1)]
    for point in [*(best + move for move in moves), best + 0.51 * np.eye(N + 1)[N]]:
        x.value = point
        violation = max(np.max(constraint.violation()) for constraint in problem.constraints)
        if violation > 1e-3 or abs(problem.objective.value - optimum) > 1e-4 * max(abs(optimum), 1):
            yield point


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 40))])
@pytest.mark.parametrize("disguise", DISGUISES)
@pytest.mark.parametrize("planted", [planted_sum, planted_cones, planted_program])
def test_no_wrong_point_of_a_planted_problem_passes(planted, disguise, seed):
    plain, best, _ = written(planted, seed)
    assert sm.certify(plain, best).passed
    problem, _, moved = written(planted, seed, disguise)
    assert sm.certify(problem, moved(best)).passed
    points = list(wrong_points(plain, best, np.random.default_rng(seed)))
    assert len(points) >= 2
    assert not any(sm.certify(problem, moved(point)).passed for point in points)


def named(name, seed, disguise=None):
    """(form, a map from plain points to its own). Each disguise is applied as far as the form can express it."""
    rng = np.random.default_rng(seed)
    m, n = (5, 9) if name in ("BasisPursuit", "BPDN") else (12, 6)
    A, b, y = rng.standard_normal((m, n)), rng.standard_normal(m), rng.standard_normal(30).cumsum()
    big, level = 10.0 ** rng.choice([-8, 8]), 1e6 * (disguise == "origin")
    units = np.where(np.arange(n) == 1, big if disguise == "units of a variable" else 1.0, 1.0)
    rows = np.where(np.arange(m) == 1, big if disguise == "units of a row" else 1.0, 1.0)
    shift = np.where(np.arange(n) == 0, level, 0.0)  # of the entry that has no weight
    w, B, c, D = (np.arange(n) > 0) / units, A / units, b + A @ shift, np.diff(np.eye(n)[1:], axis=0)
    tau = 1e12 if disguise == "idle constraint" else 1e3
    forms = {
        "LeastSquares": lambda: sm.LeastSquares(B, c),
        "Lasso": lambda: sm.Lasso(B, c, 0.5, w),
        "LassoBall": lambda: sm.LassoBall(B, c, 0.3, w),
        "idle LassoBall": lambda: sm.LassoBall(B, c, tau, w),
        "BasisPursuit": lambda: sm.BasisPursuit(rows[:, None] * B, rows * c, w),
        "BPDN": lambda: sm.BPDN(B, c, 0.3, w),
        "GeneralizedLasso": lambda: sm.GeneralizedLasso(B, c, D / units, 0.5),
    }
    if name in forms:
        return forms[name](), lambda x: x * units + shift
    if name == "Dantzig":
        return sm.Dantzig(A / units[1], c, 0.5 / units[1], np.arange(n) > 0), lambda x: (x + shift) * units[1]
    if name == "Truss":
        t = sm.Truss.cantilever(4, 3)
        return t.with_data(nodes=t.nodes + level, loads=t.loads * units[1]), lambda x: x * units[1]
    if name == "TrendFilter":
        return sm.TrendFilter(y * units[1] + level, 2 * units[1]), lambda x: x * units[1] + level
    return sm.HodrickPrescott(y * units[1] + level, 20), lambda x: x * units[1] + level


FORMS = ["LeastSquares", "Lasso", "LassoBall", "idle LassoBall", "BasisPursuit", "BPDN", "Dantzig"]
FORMS += ["GeneralizedLasso", "TrendFilter", "HodrickPrescott", "Truss"]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", FORMS)
def test_no_wrong_point_of_a_named_form_passes(name, seed):
    plain, rng = named(name, seed)[0], np.random.default_rng(seed)
    statement = plain.to_cvxpy()
    optimum = statement.problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    best = statement.x.value
    points = [best + size * rng.standard_normal(best.size) for size in (1e-3, 1e-2, 1e-1, 1)]
    points = [x for x in [*points, 0.99 * best] if abs(plain.objective(x) - optimum) > 1e-5 * optimum]
    assert len(points) >= 3
    for disguise in DISGUISES:
        form, moved = named(name, seed, disguise)
        assert not any(sm.certify(form, moved(x)).passed for x in points), disguise
        assert sm.solve(form).status == "optimal", disguise
