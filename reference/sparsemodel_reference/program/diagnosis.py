"""What a method does when it finds no optimum: it solves two linear programs that always have one.

The dual of the least total violation is a ray that proves infeasibility, if that violation is not 0. The steepest
direction that no constraint blocks proves unboundedness, if it descends.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.program.loops import max_norm
from sparsemodel_reference.program.model import Candidate, Prepared, ScaledQP
from sparsemodel_reference.shared.common import Array

Method = Callable[[ScaledQP], Iterator[Candidate]]

NEARLY_SOLVED = 1e-7
RUNAWAY = 1e9  # the size of x, in balanced units, that suggests divergence


def diagnose(prepared: Prepared, method: Method) -> Iterator[sm.Iterate]:
    """The rays that the method finds, for the driver to check, and empty iterates between them."""
    model, n = prepared.model, prepared.model.q.size
    feasible, least = None, np.inf
    for point, promising in _promising(method(_least_violation(model))):
        yield sm.Iterate(None, steps=point.steps)
        x = model.clip(point.x[:n])
        violation = max_norm(model.signed(model.Ax(x) - model.b)) / max(max_norm(x), 1e-3)
        if violation < min(least, NEARLY_SOLVED):
            feasible, least = x, violation
        if promising and model.infeasibility_error(point.y) < 1e-2:
            yield prepared.infeasible(point.y)
        if least <= 1e-15:
            break
    if feasible is None:
        return
    ray = None
    for point, promising in _promising(method(_steepest_ray(model))):
        yield sm.Iterate(None, steps=point.steps)
        if promising and model.unboundedness_error(point.x) < 1e-2:
            yield prepared.unbounded(feasible, ray := point.x)
    if ray is None:
        return
    # The ray was refused. Its starting point may have drifted too far out to be shown feasible, so take the shortest.
    for point, promising in _promising(method(replace(model, P=sp.eye_array(n, format="csc"), q=np.zeros(n)))):
        yield sm.Iterate(None, steps=point.steps)
        if promising:
            yield prepared.unbounded(point.x, ray)


def _promising(points: Iterator[Candidate]) -> Iterator[tuple[Candidate, bool]]:
    """Each point, and whether it is nearly optimal and much more so than the last such. A check costs much."""
    bar = NEARLY_SOLVED
    for point in points:
        yield point, point.error <= bar
        if point.error <= 1e-15:
            return
        bar = point.error / 30 if point.error <= bar else bar


def _least_violation(model: ScaledQP) -> ScaledQP:
    (m, n), k = model.A.shape, model.k
    rows = np.concatenate([np.arange(m), np.arange(k, m)])
    size = rows.size
    elastic = sp.csc_array((np.repeat([-1.0, 1.0], [m, m - k]), (rows, np.arange(size))), shape=(m, size))
    return ScaledQP(
        sp.csc_array((n + size, n + size)),
        np.repeat([0.0, 1.0], [n, size]),
        sp.hstack([model.A, elastic], format="csc"),
        model.b,
        k,
        np.append(model.lower, np.zeros(size)),
        np.append(model.upper, np.full(size, np.inf)),
    )


def _steepest_ray(model: ScaledQP) -> ScaledQP:
    n = model.q.size
    curved = model.P[:, np.flatnonzero(np.diff(model.P.indptr))].T
    curved = sp.diags_array(1 / np.maximum(abs(curved) @ np.ones(n), 1e-300)) @ curved
    lower, upper = np.where(np.isinf(model.lower), -1.0, 0.0), np.where(np.isinf(model.upper), 1.0, 0.0)
    # A variable with two bounds has no part in a ray. Out of the rows and with a price, it goes to 0 by itself.
    boxed = lower == upper
    A = sp.csc_array(sp.vstack([model.A, curved]) @ sp.diags_array(1.0 * ~boxed))
    q: Array = np.where(boxed, 1.0, model.q / (max_norm(model.q[~boxed]) or 1.0))
    return ScaledQP(sp.csc_array((n, n)), q, A, np.zeros(A.shape[0]), model.k, lower, upper + boxed)


def run(prepared: Prepared, method: Method, tol: float) -> Iterator[sm.Iterate]:
    """A method's points, and the rays that they suggest. The diagnosis comes once they look divergent, or end."""
    model, bar, previous, slow, hints = prepared.model, 1e-7, None, 0, 0
    diagnosis = diagnose(prepared, method)
    for point in method(model):
        yield prepared.iterate(point, tol)
        slow = slow + 1 if previous is None or point.error > max(tol, previous.error / 2) else 0
        if previous is not None and slow % 3 == 2:
            y = min(point.y, point.y - previous.y, key=model.infeasibility_error)
            infeasible = model.infeasibility_error(y) * max(max_norm(point.x), 1.0)
            unbounded = model.unboundedness_error(point.x - previous.x) * max(max_norm(point.y), 1.0)
            if infeasible < bar:
                yield prepared.infeasible(y)
                bar = infeasible / 100
            hints += min(infeasible, unbounded) < 1e-3 or max_norm(point.x) > max(RUNAWAY, max_norm(previous.x))
            if hints >= 2:
                yield from diagnosis
        previous = point
    yield from diagnosis


def solve(prepared: Prepared, method: Method, tol: float) -> Iterator[sm.Iterate]:
    """A method's iterates, and then the diagnosis. The driver stops it as soon as something is proven."""
    yield from prepared.without_freedom()
    yield from run(prepared, method, tol)
    yield sm.Iterate(None, stopped="stalled", steps=0)
