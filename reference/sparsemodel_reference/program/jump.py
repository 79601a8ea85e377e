"""The jump from the interior to the optimal face (Mehrotra and Ye, 1993), and across that to a vertex."""

import numpy as np

from sparsemodel_reference.program.central_path import BarrierPath
from sparsemodel_reference.program.loops import max_norm
from sparsemodel_reference.program.model import HELD, Candidate, ScaledQP
from sparsemodel_reference.shared.common import Array


def to_face(path: BarrierPath, active: Array) -> Candidate | None:
    """The nearest pair at which the active slacks and the other multipliers are 0, if it is optimal."""
    model, kkt, k, n = path.model, path.kkt, path.model.k, path.x.size
    columns, signs, limits = model.sides
    x, y, at = path.x.copy(), path.y.copy(), active[k:]
    x[columns[at]] = (signs * limits)[at]
    y[:k] *= active[:k]
    moving = np.ones(n + y.size, bool)
    moving[columns[at]], moving[n : n + k] = False, active[:k]

    # Weighted as the iterate is, so that what is small moves little and keeps its sign.
    weights = np.where(moving, 1e-3 * np.concatenate(path.weights()), HELD)
    kkt.factor(weights[:n], weights[n:], path.exchange)
    sizes, error = np.repeat([path.size_y, path.size_x], [n, y.size]), np.inf
    for attempt in range(10):
        residual = np.concatenate([model.Px(x) + model.q + model.Aty(y), model.Ax(x) - model.b])
        before, error = error, max_norm(residual * moving / sizes)
        if error <= 1e-16 or attempt == 9 or not error < before / 2:
            break
        step = kkt.solve(residual * moving) * moving
        x, y = x - step[:n], y - step[n:]

    primal = max(max_norm(x - model.clip(x)), max_norm(model.signed(residual[n:])))
    dual = max(max_norm(y - model.signed(y)), (signs * residual[columns])[at].max(initial=0.0))
    error = max(error, primal / path.size_x, dual / path.size_y)
    if not error <= 1e-11:
        return None
    gap = np.abs(np.append(x, y)) @ np.abs(residual * moving)
    return Candidate(model.clip(x), model.signed(y), max(error, gap / path.scale))


def to_vertex(model: ScaledQP, x: Array, largest_face: float) -> Array:
    """From an optimal x of a linear program, along its face until as many constraints hold as can."""
    from scipy.linalg import null_space

    free, k = np.flatnonzero((x > model.lower) & (x < model.upper)), model.k
    slack = model.b - model.Ax(x)
    loose = np.zeros(slack.size, bool)
    loose[:k] = slack[:k] > 1e-11 * max_norm(x)
    surely_wide = free.size > slack.size - loose.sum()
    if free.size == 0 or free.size > (largest_face if surely_wide else largest_face / 5):
        return x
    A = model.A[:, free].toarray()
    N = null_space(np.vstack([A[~loose], model.q[free]]), rcond=1e-13)
    # Everything that must stay within limits: the free variables, then the loose rows.
    values, moves = np.concatenate([x[free], -slack[loose]]), np.vstack([N, A[loose] @ N])
    lower = np.concatenate([model.lower[free], np.full(loose.sum(), -np.inf)])
    upper = np.concatenate([model.upper[free], np.zeros(loose.sum())])
    while moves.shape[1]:
        d, moves = moves[:, 0] / max_norm(moves[:, 0]), moves[:, 1:]
        d[np.abs(d) < 1e-11] = 0
        limit = np.where(values - lower <= upper - values, lower, upper)
        steps = np.where(d != 0, (limit - values) / d, np.inf)
        i = int(np.argmin(np.abs(steps)))
        if abs(steps[i]) <= 1e6 * max(max_norm(x), 1.0):  # else the face is a line, or as good as one
            values += steps[i] * d
            values[i] = limit[i]
            moves -= np.outer(d / d[i], moves[i])
            moves[i] = 0
    vertex = x.copy()
    vertex[free] = values[: free.size]
    for bound in (model.lower, model.upper):
        vertex = np.where(np.abs(vertex - bound) <= 1e-14 * max_norm(x), bound, vertex)
    return vertex
