"""Trusses, and their mechanics worked out without the library."""

import cvxpy as cp
import numpy as np

import sparsemodel as sm


def roof(supports=None, **options):
    """Rafters of length 5 that push with 5, and ties of length 4 that pull with 4."""
    nodes, bars = [[0, 0], [4, 0], [8, 0], [4, 3]], [[0, 1], [1, 2], [0, 3], [3, 2], [1, 3]]
    return sm.Truss(nodes, supports or {0: "xy", 2: "y"}, {3: (0, -6)}, bars, **options)


def scattered(dimension, seed, length=1.0, force=1.0, **options):
    rng = np.random.default_rng(seed)
    loads = {node: force * rng.standard_normal(dimension) for node in (5, 6)}
    return sm.Truss(length * rng.random((7, dimension)), range(dimension), loads, **options)


def directions_and_lengths(truss, bars):
    """The matrix that takes bar forces to the loads that they balance in the free directions, and the bars' lengths."""
    spans = truss.nodes[bars[:, 1]] - truss.nodes[bars[:, 0]]
    lengths, B = np.linalg.norm(spans, axis=1), np.zeros((len(bars), *truss.nodes.shape))
    for k, (p, q) in enumerate(bars):
        B[k, q], B[k, p] = spans[k] / lengths[k], -spans[k] / lengths[k]
    return B[:, ~truss.supports].T, lengths


def by_cvxpy(truss):
    """The optimum with every pair of nodes as a bar."""
    B, lengths = directions_and_lengths(truss, np.column_stack(np.triu_indices(len(truss.nodes), 1)))
    forces, f = cp.Variable(lengths.size), truss.loads[~truss.supports]
    cost = lengths @ cp.abs(forces) / np.sqrt(truss.young)
    if truss.lam is None:
        return cp.Problem(cp.Minimize(cost), [B @ forces == f]).solve("CLARABEL")
    return cp.Problem(cp.Minimize(cp.sum_squares(B @ forces - f) + truss.lam * cost)).solve("CLARABEL")
