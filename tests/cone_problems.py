"""Seeded CVXPY problems that only a conic form holds."""

import cvxpy as cp
import numpy as np


def cone_models(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 9))
    A, b, c, w = (
        rng.standard_normal((2 * n, n)),
        rng.standard_normal(2 * n),
        rng.standard_normal(n),
        rng.uniform(0.1, 1, n),
    )
    S, E = np.cov(rng.standard_normal((n, 3 * n))), rng.standard_normal((n, n))
    x, X, Z = cp.Variable(n), cp.Variable((n, n), symmetric=True), cp.Variable((n, n))
    robust = [cp.norm(A[i : i + 3] @ x) <= 1 + 0.3 * A[-i] @ x for i in range(n)]
    models = {
        "second-order": (c @ x, [*robust, cp.norm(x) <= 9]),
        "idle cones": (cp.norm(A @ x - b, 3), [cp.norm(x) <= 100, cp.log_sum_exp(x) <= 50]),
        "apex": (cp.norm(A @ x - b, 3) + 2 * cp.norm(x[:2]) * n + cp.norm(x[2:]), []),
        "log-sum-exp": (cp.log_sum_exp(A @ x - b) + cp.norm1(x), []),
        "entropy": (-cp.sum(cp.entr(x)), [cp.sum(x) == 1, A[:2] @ x == A[:2] @ w / w.sum()]),
        "relative entropy": (cp.sum(cp.rel_entr(x, w)) + 3 * c @ x, [x <= 0.5]),
        "geometric mean": (-cp.geo_mean(x), [np.abs(A) @ x <= 1]),
        "reciprocals": (w @ cp.inv_pos(x), [cp.sum(x) <= 10]),
        "roots": (-w @ cp.sqrt(x), [cp.sum(x) == 5]),
        "cubes": (w @ cp.power(cp.pos(x - c), 3) + c @ x, [cp.abs(x) <= 2]),
        "quadratic constraints": (cp.sum_squares(x - 3), [cp.quad_form(x, S) <= 1, cp.sum_squares(A @ x) <= x[0] + 4]),
        "ratio": (cp.quad_over_lin(A @ x - b, x[0] + 3) + x[0], [x >= -1]),
        "power cones": (cp.sum(cp.power(cp.abs(A @ x - b), 1.4, approx=False)), []),
        "eigenvalue": (cp.trace(E @ X), [X >> 0, cp.trace(X) == 1]),
        "cut": (cp.trace(E @ X), [X >> 0, cp.diag(X) == 1]),
        "correlation": (cp.sum_squares(X - E), [X >> 0, cp.diag(X) == 1]),
        "graphical": (cp.trace(S @ X) - cp.log_det(X) + 0.1 * cp.sum(cp.abs(X)), []),
        "spectral": (cp.norm(Z - E, 2) + 0.2 * cp.sum(cp.abs(Z)), []),
        "largest eigenvalue": (cp.lambda_max(E + E.T + cp.diag(x)), [cp.sum(x) == 0]),
        "zero": (cp.norm(A @ (x - c), 3), []),
        "feasibility": (0, [cp.norm(x - c) <= 1, cp.log_sum_exp(x) <= 9, x[0] == c[0]]),
    }
    return {name: cp.Problem(cp.Minimize(cost), constraints) for name, (cost, constraints) in models.items()}
