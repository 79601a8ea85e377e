"""Penalised models in plain CVXPY. Each takes lam, a number or a Parameter, and the rows to fit."""

import cvxpy as cp
import numpy as np

rng = np.random.default_rng(1)
M, N = 60, 20
A, WIDE = rng.standard_normal((M, N)), rng.standard_normal((M, 300))
PLANTED = np.repeat([0, 1.0, 0, -1], 5) * (np.arange(N) < 17)
B = A @ PLANTED + 2 + 0.5 * rng.standard_normal(M)
LABELS = 1.0 * (rng.logistic(size=M) < A @ PLANTED + 0.5)
COUNTS = rng.poisson(np.exp(0.3 * A @ PLANTED + 1))
CLASSES = np.eye(3)[np.argmax(2 * A[:, :3] + rng.gumbel(size=(M, 3)), axis=1)]
TASKS = np.outer(B - 2, [1, 2, -1]) + rng.standard_normal((M, 3))

x, c, wide = cp.Variable(N), cp.Variable(), cp.Variable(300)
W, D = cp.Variable((N, 3)), cp.Variable((1, 3))


def _scores(rows):
    return A[rows] @ W + np.ones((len(rows), 1)) @ D


def _residuals(rows):
    return B[rows] - A[rows] @ x - c


# Each is the mean over the rows, so that the same lam suits a part of them.
LOSSES = {
    "squares": lambda rows: cp.sum_squares(_residuals(rows)) / len(rows),
    "root": lambda rows: cp.norm(_residuals(rows)) / np.sqrt(len(rows)),
    "huber": lambda rows: cp.sum(cp.huber(_residuals(rows))) / len(rows),
    "quantile": lambda rows: cp.sum(cp.abs(_residuals(rows)) + 0.6 * _residuals(rows)) / len(rows),
    "logistic": lambda rows: cp.sum(cp.logistic(z := A[rows] @ x + c) - cp.multiply(LABELS[rows], z)) / len(rows),
    "margins": lambda rows: cp.sum(cp.logistic(cp.multiply(1 - 2 * LABELS[rows], A[rows] @ x + c))) / len(rows),
    "hinge": lambda rows: cp.sum(cp.pos(1 - cp.multiply(2 * LABELS[rows] - 1, A[rows] @ x + c))) / len(rows),
    "poisson": lambda rows: (cp.sum(cp.exp(z := A[rows] @ x + c)) - COUNTS[rows] @ z) / len(rows),
    "wide": lambda rows: cp.norm1(WIDE[rows] @ wide + c - 3 * WIDE[rows, 0] - B[rows] / 3) / len(rows),
    "tasks": lambda rows: cp.sum_squares(A[rows] @ W - TASKS[rows]) / (3 * len(rows)),
    "classes": lambda rows: (
        (cp.sum(cp.log_sum_exp(_scores(rows), axis=1)) - cp.sum(cp.multiply(CLASSES[rows], _scores(rows)))) / len(rows)
    ),
}

L1, GROUPS = cp.norm1(x), sum(cp.norm(x[i : i + 5]) for i in range(0, N, 5))
MODELS = {
    "lasso": ("squares", L1, []),
    "elastic net": ("squares", L1 + cp.sum_squares(x), []),
    "sparse group": ("squares", L1 + GROUPS, []),
    "overlapping groups": ("squares", sum(cp.norm(x[i : i + 10]) for i in (0, 5, 10)), []),
    "fused": ("squares", L1 + 2 * cp.tv(x), []),
    "total variation": ("squares", cp.tv(x), []),
    "bends": ("squares", cp.norm1(cp.diff(x, 2)), []),
    "sorted": ("squares", cp.dotsort(cp.abs(x), np.linspace(2, 1, N)), []),
    "zero sum": ("squares", L1, [cp.sum(x) == 0]),
    "turnover": ("squares", cp.norm1(x - 1 / N), [cp.sum(x) == 1, x >= -0.1]),
    "square root": ("root", L1, []),
    "huber": ("huber", cp.sum(x), [x >= 0]),
    "quantile": ("quantile", L1, []),
    "logistic": ("logistic", L1, []),
    "margins": ("margins", L1, []),
    "hinge": ("hinge", L1, []),
    "poisson": ("poisson", GROUPS, []),
    "wide": ("wide", cp.norm1(wide), []),
    "tasks": ("tasks", cp.sum(cp.norm(W, 2, axis=1)), []),
    "low rank": ("tasks", cp.normNuc(W), []),
    "classes": ("classes", cp.sum(cp.abs(W)), []),
}


def stated(name, lam, rows=range(M)):
    loss, penalty, constraints = MODELS[name]
    return cp.Problem(cp.Minimize(LOSSES[loss](np.array(rows)) + lam * penalty), constraints)


def with_parameter(name):
    return stated(name, cp.Parameter(nonneg=True))
