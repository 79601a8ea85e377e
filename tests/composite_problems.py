"""Seeded random CVXPY problems over the known terms, with near misses mixed in."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

ROWS, COLUMNS = 3, 4  # of the matrix variable


def _losses(rng, m):
    w, labels, tau = rng.uniform(0.2, 2, m), rng.choice([-1.0, 1.0], m), rng.uniform(0.1, 0.9)
    counts, root = rng.poisson(2, m), rng.standard_normal((m + 2, m))
    return {
        "squares": lambda e, b: cp.sum_squares(e - b) / 2,
        "weighted squares": lambda e, b: w @ cp.square(b - e),
        "huber": lambda e, b: cp.sum(cp.huber(e - b, 0.5)),
        "logistic": lambda e, b: cp.mean(cp.logistic(-cp.multiply(labels, e))),
        "absolute": lambda e, b: cp.norm1(e - b),
        "hinge": lambda e, b: cp.sum(cp.pos(1 - cp.multiply(labels, e))),
        "quantile": lambda e, b: cp.sum(cp.maximum(tau * (b - e), (tau - 1) * (b - e))),
        "scalene": lambda e, b: cp.sum(cp.scalene(e - b, tau, 1 - tau)),
        "poisson": lambda e, b: cp.sum(cp.exp(e) - cp.multiply(counts, e)),
        "quadratic form": lambda e, b: cp.quad_form(e, root.T @ root / m) + b @ e,
        "length": lambda e, b: cp.norm(e - b),
        "worst": lambda e, b: cp.norm_inf(e - b),
    }


def _penalties(rng, v, X):
    w = rng.uniform(0, 2, v.size)
    found = {
        "l1": lambda: cp.norm1(v),
        "weighted l1": lambda: w @ cp.abs(v),
        "l2": lambda: cp.norm(v),
        "ridge": lambda: cp.sum_squares(v),
        "max": lambda: cp.norm(v, "inf"),
        "groups": lambda: sum(cp.norm(v[i : i + 3]) for i in range(0, v.size, 3)),
        "overlapping groups": lambda: sum(cp.norm(v[i : i + 3]) for i in range(0, v.size - 2, 2)),
        "variation": lambda: cp.tv(v),
        "barrier": lambda: -0.1 * cp.sum(cp.log(2 - v) + cp.log1p(v)),
        "running sums": lambda: cp.norm1(cp.cumsum(v)),
    }
    if X is not None:
        found |= {
            "rows": lambda: cp.mixed_norm(X, 2, 1),
            "columns": lambda: cp.sum(cp.norm(X, 2, axis=0)),
            "nuclear": lambda: cp.normNuc(X),
            "image variation": lambda: cp.tv(X),
            "frobenius": lambda: cp.norm(X, "fro"),
        }
    return found


def _constraints(rng, v):
    """A point near v = 1/n meets each, but for the simplex with a ball."""
    n = v.size
    G, inside = rng.standard_normal((3, n)), np.full(n, 1 / n)
    return {
        "box": lambda: [v >= -0.3, v <= rng.uniform(0.3, 1, n)],
        "sign": lambda: [v >= 0],
        "some signs": lambda: [v[::2] >= 0],
        "affine": lambda: [G[:2] @ v == G[:2] @ inside],
        "half-space": lambda: [G[0] @ v <= G[0] @ inside],
        "polyhedron": lambda: [G @ v >= G @ inside - 0.1],
        "simplex": lambda: [cp.sum(v) == 1, v >= 0],
        "l1 ball": lambda: [cp.norm1(v) <= 1.2],
        "l2 ball": lambda: [cp.norm(v) <= 0.8],
        "ellipsoid": lambda: [cp.sum_squares(G @ (v - inside)) <= 0.1],
        "max ball": lambda: [cp.abs(v) <= 0.4],
        "slab": lambda: [cp.norm_inf(G @ (v - inside)) <= 0.2],
    }


def _further_losses(rng, m):
    labels, w, k = rng.choice([-1.0, 1.0], m), rng.uniform(0.2, 2, m // 2), rng.uniform(1, m - 1)
    pairs = lambda e: cp.reshape(e[: m // 2 * 2], (m // 2, 2), order="C")  # noqa: E731
    classes = np.eye(2)[rng.integers(2, size=m // 2)]
    return {
        "squared hinge": lambda e, b: cp.sum_squares(cp.pos(1 - cp.multiply(labels, e))),
        "squared shortfall": lambda e, b: cp.sum(cp.square(cp.neg(e - b))) + cp.sum_squares(e - b) / 10,
        "softmax": lambda e, b: cp.sum(cp.log_sum_exp(pairs(e), axis=1)) - cp.sum(cp.multiply(classes, pairs(e))),
        "weighted softmax": lambda e, b: w @ cp.log_sum_exp(pairs(cp.multiply(labels, e - b)).T, axis=0) + cp.norm(e),
        "log-sum-exp": lambda e, b: cp.log_sum_exp(cp.hstack([e - b, b - e])),
        "largest": lambda e, b: cp.max(cp.hstack([e - b, (b - e) / 2])),
        "largest of three": lambda e, b: cp.sum(cp.maximum(e - b, b - e, 0.3)),
        "largest in rows": lambda e, b: cp.sum(cp.norm(pairs(e - b), "inf", axis=1)),
        "largest errors": lambda e, b: cp.sum_largest(cp.abs(e - b), k),
        "cvar": lambda e, b: cp.cvar(e - b, 0.7) + cp.sum_squares(e) / m,
        "power": lambda e, b: cp.sum(cp.power(cp.abs(e - b), 1.5)),
        "fourth power": lambda e, b: cp.sum((e - b) ** 4) / 10,
        "squared absolute": lambda e, b: cp.square(cp.norm1(e - b)) / m,
    }


def _further_penalties(rng, v, X):
    n = v.size
    w, prior = rng.uniform(0, 2, n), rng.uniform(0.5, 2, n)
    found = {
        "sorted l1": lambda: cp.dotsort(cp.abs(v), w),
        "sorted": lambda: cp.dotsort(v, w - 1) + cp.norm(v),
        "largest two": lambda: cp.sum_largest(v, 2) - cp.sum_smallest(v, 2),
        "range": lambda: cp.max(v) - cp.min(v),
        "softmax of x": lambda: cp.log_sum_exp(v) + cp.sum_squares(v),
        "squared l1": lambda: cp.square(cp.norm1(v)),
        "exclusive": lambda: sum(cp.sum(cp.abs(v[i : i + 2])) ** 2 for i in range(0, n, 2)),
        "entropy": lambda: -cp.sum(cp.entr(v + 0.5)),
        "divergence": lambda: cp.sum(cp.kl_div(v + 0.5, prior)),
        "relative entropy": lambda: cp.sum(cp.kl_div(v[1:] + 1, v[:-1] + 1)) + cp.sum_squares(v),
        "inverse": lambda: cp.sum(cp.inv_pos(v + 1)) + cp.norm1(v),
        "root": lambda: -prior @ cp.sqrt(v + 1) + cp.sum_squares(v),
        "cube": lambda: cp.sum(cp.power(v + 1, 3)),
        "fused": lambda: cp.tv(v) + cp.norm1(v),
    }
    if X is not None:
        found |= {
            "spectral norm": lambda: cp.norm(X, 2),
            "log det": lambda: cp.norm1(v) - cp.log_det(X[:, :3] + np.eye(3)),
        }
    return found


def _further_constraints(rng, v, X):
    n = v.size
    G, g = rng.standard_normal((3, n)), rng.standard_normal(n) / n
    found = {
        "rising": lambda: [cp.diff(v) >= 0],
        "falling": lambda: [v[1:] <= v[:-1]],
        "cone": lambda: [cp.norm(G @ v) <= g @ v + 0.5],
        "cone of x": lambda: [cp.SOC(v[0] + 0.2, v[1:])],
        "cones": lambda: [cp.norm(cp.vstack([v[1:], v[:-1]]), 2, axis=0) <= 0.4],
        "balls in a loop": lambda: [cp.norm(v[i % n] + G @ v) <= 1 + i / 3 for i in range(5)],
        "boxes in a loop": lambda: [cp.norm_inf(v[i % n] + G @ v) <= 1 + i / 3 for i in range(5)],
    }
    return found if X is None else found | {"semidefinite": lambda: [X[:, 1:] + 0.1 * np.eye(3) >> 0]}


def _near_misses(v, X):
    found = {
        "3-norm": lambda: cp.norm(v, 3),
        "cubed l1": lambda: cp.power(cp.norm1(v), 3),
        "squared larger of two": lambda: cp.sum_squares(cp.maximum(v, 0.1)),
        "largest squares": lambda: cp.sum_largest(cp.square(v), 2),
        "log-sum-exp of magnitudes": lambda: cp.log_sum_exp(cp.abs(v)),
        "huber of a norm": lambda: cp.huber(cp.norm(v), 0.5),
    }
    if X is not None:
        found |= {"induced 1-norm": lambda: cp.norm(X, 1), "largest row": lambda: cp.max(cp.norm(X, 2, axis=1))}
    return found


def random_problem(seed, units=1.0, cost=1.0, further=False):
    """(problem, its parts in words, whether it is a near miss). The variables are in `units`.

    With `further`, it has ranks, entropies, powers, sequences or cones.
    """
    rng, words = np.random.default_rng(seed), []

    def pick(choices):
        words.append(list(choices)[rng.integers(len(choices))])
        return choices[words[-1]]

    X = cp.Variable((ROWS, COLUMNS)) / units if rng.random() < 0.3 else None
    v = cp.Variable(rng.integers(4, 12)) / units if X is None else cp.vec(X, order="F")
    m = int(rng.integers(5, 25))
    A = rng.standard_normal((m, v.size)) * 10 ** rng.uniform(-0.5, 0.5, v.size) / 2
    A = sp.csr_array(A * (rng.random(A.shape) < 0.5)) if rng.random() < 0.25 else A
    e = A @ v + (cp.Variable() if rng.random() < 0.25 else 0)
    total = pick((_further_losses if further and rng.random() < 0.6 else _losses)(rng, m))(e, rng.standard_normal(m))
    for i in range(rng.integers(1, 3)):
        penalties = _further_penalties if further and i == 0 else _penalties
        total = total + 10 ** rng.uniform(-1.5, 0.3) * pick(penalties(rng, v, X))()
    if further and rng.random() < 0.5:
        constraints = pick(_further_constraints(rng, v, X))()
    else:
        constraints = [c for _ in range(rng.choice(3, p=[0.4, 0.45, 0.15])) for c in pick(_constraints(rng, v))()]
    if missed := not further and rng.random() < 0.12:
        total = total + 0.3 * pick(_near_misses(v, X))()
    total = cost * total + cost * rng.choice([0, 0, 100.0])
    objective = cp.Minimize(total) if rng.random() < 0.8 else cp.Maximize(-total)
    return cp.Problem(objective, constraints), ", ".join(words), missed
