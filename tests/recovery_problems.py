"""Seeded recovery problems, small matrices with known constants, and brute force that owes nothing to the library."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import scipy.linalg

from l1_problems import gaussian

T = np.array([[1, 0, 0.6], [0, 1, 0.8]])
M = np.array([[1, -0.5, -0.5], [0, 3**0.5 / 2, -(3**0.5) / 2]])
K = np.array([[1, 0, 1 / 3], [0, 1, 1 / 3]])
HD = np.hstack([np.eye(4), scipy.linalg.hadamard(4) / 2])
SX = (5 / 4) ** 0.5 * scipy.linalg.null_space(np.ones((1, 5))).T

NEED_K = ["cosamp", "subspace-pursuit", "thresholding", "iht", "htp"]
NONCONVEX = ["sl0", "isp", "ipp", "l0soft", "scsa", "imat", "ide", "irls-lp"]
NEED_NO_K = ["mp", "omp", "gomp", "amp", *NONCONVEX]
HEURISTICS = NEED_K + NEED_NO_K


def planted(seed, m, n, s, field=float):
    """A with unit columns, and x with normal non-zeros."""
    rng = np.random.default_rng(seed)
    A, x = gaussian(rng, (m, n), field), np.zeros(n, field)
    x[rng.choice(n, s, replace=False)] = gaussian(rng, s, field)
    return A / np.linalg.norm(A, axis=0), x


def exact_squares(A, b):
    """For each size, the least squared residual of real data, in rational arithmetic."""
    columns, b = [[Fraction(v) for v in column] for column in A.T.tolist()], [Fraction(v) for v in b.tolist()]

    def dot(u, v):
        return sum(p * q for p, q in zip(u, v, strict=True))

    def without(v, basis):
        for q in basis:
            factor = dot(q, v) / dot(q, q)
            v = [p - factor * w for p, w in zip(v, q, strict=True)]
        return v

    bases, least = {(): []}, [dot(b, b)]
    for size in range(1, len(columns) + 1):
        supports = list(combinations(range(len(columns)), size))
        for S in supports:
            q = without(columns[S[-1]], bases[S[:-1]])
            bases[S] = bases[S[:-1]] + [q] * any(q)
        least.append(min(dot(r := without(b, bases[S]), r) for S in supports) if least[-1] else 0)
    return least


def least_residual(A, b, k):
    fits = (A[:, S] @ np.linalg.lstsq(A[:, S], b)[0] for S in map(list, combinations(range(A.shape[1]), k)))
    return min(np.linalg.norm(b - fit) for fit in fits)
