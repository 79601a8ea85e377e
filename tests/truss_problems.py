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


ELL = [(0, 0), (6, 0), (6, 2), (2, 2), (2, 6), (0, 6)]
WINDOW = [(2.5, 0.5), (3.5, 0.5), (3.5, 1.5), (2.5, 1.5)]


def bracket(**options):
    """An L that hangs from its top, with a hole in its foot."""
    cases = [{(6, 1): (0, -1)}, {(6, 2): (-2, 0)}]
    return sm.TrussLayout.grid((7, 7), [(0, 6), (1, 6), (2, 6)], cases, outline=ELL, holes=[WINDOW], **options)


def on_a_wall(shape=(7, 4), cases=None, **options):
    columns, rows = shape
    cases = cases or [{columns - 1: (0, -1)}, {columns * rows - 1: (1.5, 0.5)}]
    return sm.TrussLayout.grid(shape, range(0, columns * rows, columns), cases, **options)


def weights_on_nodes(layout, bars):
    """For each bar, the force of its weight per area in each direction of each node."""
    W = np.zeros((len(bars), *layout.nodes.shape))
    for k, ends in enumerate(bars):
        W[k, ends, -1] = -layout.self_weight * np.linalg.norm(np.subtract(*layout.nodes[ends])) / 2
    return W


def least_volume(layout, bars=None):
    """By CVXPY, over these bars or over every pair of nodes. The units must be near 1."""
    bars = np.column_stack(np.triu_indices(len(layout.nodes), 1)) if bars is None else bars
    (B, lengths), W = directions_and_lengths(layout, bars), weights_on_nodes(layout, bars)[:, ~layout.supports].T
    areas, constraints = cp.Variable(lengths.size, nonneg=True), []
    for loads in layout.load_cases:
        forces = cp.Variable(lengths.size)
        constraints += [B @ forces == loads[~layout.supports] + W @ areas]
        constraints += [forces <= layout.tension * areas, forces >= -layout.compression * areas]
    return cp.Problem(cp.Minimize((lengths + layout.joint_cost) @ areas), constraints).solve("CLARABEL")


def assert_stands(result):
    """The members balance each case and their weight, within the limits."""
    layout, used = result.form, np.flatnonzero(result.areas)
    bars, areas, forces = result.bars[used], result.areas[used], result.forces[:, used]
    weight = areas @ weights_on_nodes(layout, bars)[:, ~layout.supports]
    for loads, q in zip(layout.load_cases[:, ~layout.supports] + weight, forces, strict=True):
        assert np.abs(directions_and_lengths(layout, bars)[0] @ q - loads).max() <= 1e-9 * np.abs(loads).max()
    assert (forces <= layout.tension * areas * (1 + 1e-12)).all()
    assert (forces >= -layout.compression * areas * (1 + 1e-12)).all()
    assert np.count_nonzero(result.forces) == np.count_nonzero(forces)
