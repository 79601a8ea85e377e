"""Seeded random CVXPY problems with sparse solutions: a loss, a penalty, and perhaps a few constraints."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def _matrices(rng, m, n):
    G = rng.standard_normal((m, n))
    return {
        "gaussian": lambda: G,
        "correlated": lambda: G + 3 * rng.standard_normal((m, 1)),
        "walks": lambda: np.cumsum(G, axis=0) / np.sqrt(m),
        "uneven": lambda: G * 10 ** rng.uniform(-1.5, 1.5, n),
        "repeated and empty columns": lambda: np.where(np.arange(n) == 1, 0, G[:, np.arange(n) % (n - 2)]),
        "sparse": lambda: sp.csr_array(G * (rng.random((m, n)) < 0.1)),
    }


def _losses(rng, e, signal):
    b = signal + 0.3 * rng.standard_normal(signal.shape)
    labels, w = np.where(b > 0, 1.0, -1.0), rng.uniform(0.2, 2, b.shape)
    found = {
        "squares": lambda: cp.sum_squares(b - e) / 2,
        "weighted squares": lambda: cp.sum(cp.multiply(w, cp.square(e - b))),
        "length": lambda: np.linalg.norm(b) * cp.norm(e - b, "fro" if b.ndim > 1 else 2),
        "huber": lambda: cp.sum(cp.huber(e - b, 0.3)),
        "logistic": lambda: 2 * cp.sum(cp.logistic(-cp.multiply(labels, e))),
        "poisson": lambda: cp.sum(cp.exp(e) - cp.multiply(rng.poisson(np.exp(b.clip(-3, 3))), e)),
        "squared hinge": lambda: cp.sum_squares(cp.pos(1 - cp.multiply(labels, e))),
    }
    if b.ndim > 1:
        classes = np.eye(b.shape[1])[b.argmax(axis=1)]
        found["softmax"] = lambda: 3 * (cp.sum(cp.log_sum_exp(e, axis=1)) - cp.sum(cp.multiply(classes, e)))
    return found


def _penalties(rng, X, v, lam):
    """Each with the constraints that may go with it."""
    n, G = v.size, rng.standard_normal((3, v.size))
    rows = X if X.ndim > 1 else cp.reshape(v, (n // 4, 4), order="F")
    linear = {
        "free": lambda: [],
        "nothing": lambda: [],
        "signs": lambda: [v >= 0],
        "zero sum": lambda: [cp.sum(v) == 0],
        "equations": lambda: [(G * [[1], [1e3], [1e-3]]) @ v == [0.3, 100, 0]],
        "inequalities": lambda: [G @ v >= [0.1, -0.1, -100]],
    }
    bounded = {
        "box": lambda: [v >= -0.05, v <= 0.1],
        "simplex": lambda: [v >= 0, cp.sum(v) == 1],
        "capped simplex": lambda: [v >= 0, cp.sum(v) == 1, v <= 0.2],
        "budget": lambda: [v >= 0, cp.sum(v) <= 0.5],
    }
    return {
        "l1": lambda: (lam * cp.norm1(v), linear | bounded),
        "weighted l1": lambda: (lam * rng.uniform(0.3, 2, n) @ cp.abs(v), linear | bounded),
        "elastic": lambda: (lam * (cp.norm1(v) + cp.sum_squares(v)), linear | bounded),
        "ridge": lambda: (lam * cp.sum_squares(v), bounded),
        "none": lambda: (0, bounded),
        "groups": lambda: (lam * cp.sum(cp.norm(rows, axis=1)), linear),
        "sparse groups": lambda: (lam * (cp.sum(cp.norm(rows, axis=1)) + cp.norm1(v)) / 2, linear),
        "sorted": lambda: (cp.dotsort(cp.abs(v), lam * np.linspace(1, 0.3, n)), linear),
    }


def sparse_problem(seed, size=1, units=1.0, cost=1.0):
    """(problem, its parts in words). The variables are in `units`, and `size` multiplies the lengths."""
    rng, words = np.random.default_rng(seed), []

    def pick(choices):
        words.append(list(choices)[rng.integers(len(choices))])
        return choices[words[-1]]()

    m, n = size * int(rng.integers(15, 50)), 4 * size * int(rng.integers(3, 20))
    A, tasks = pick(_matrices(rng, m, n)), pick({"vector": tuple, "one": tuple, "matrix": lambda: (3,)})
    X = cp.Variable((n, *tasks)) / units
    intercept = pick({"": lambda: 0, "intercept": lambda: np.ones((m, 1)) @ cp.Variable((1, *tasks)) / units})
    signal = A @ (rng.standard_normal(X.shape).T * (np.arange(n) < 4 + n // 20)).T
    signal /= signal.std() or 1.0
    loss = pick(_losses(rng, A @ X + intercept, signal))
    lam = np.abs(A.T @ signal).max() * 10 ** rng.uniform(-2, -0.5)
    penalty, constraints = pick(_penalties(rng, X, cp.vec(X, order="F"), lam))
    problem = cp.Problem(cp.Minimize(cost * (loss + penalty)), pick(constraints))
    return problem, f"{m} x {n}, " + ", ".join(filter(None, words))
