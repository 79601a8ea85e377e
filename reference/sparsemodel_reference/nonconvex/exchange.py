"""The moves of stepwise regression, for a count of non-zeros: add an entry, drop one, or both, and refit the rest.

On a quadratic, one inverse gives what every such move would gain. Efroymson (1960); Hazimeh and Mazumder (2020).
"""

from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.nonconvex.model import FLAT, RIDGE, LocalModel
from sparsemodel_reference.shared.common import Array

TRIES = 4  # the model ranks the moves only roughly, unless the loss is a quadratic and no bound is met
DEPENDENT = 1e-10  # of a column's squared length: so little of it outside the span of the others is none


def exchanges(model: LocalModel, prices: Array, is_limited: Array, has_room: bool) -> Iterator[Array]:
    """The most promising neighbours of the model's centre, best first.

    `prices` is what each entry costs if it is not 0, and NaN if it is not counted. Without room, one that `is_limited`
    enters only in place of another.
    """
    x, table = model.centre, model.table
    may_be_zero = ~np.isnan(prices) & (table.lower <= 0) & (table.upper >= 0)
    is_free = (table.lower < x) & (x < table.upper) & ((x != 0) | np.isnan(prices))
    inside, outside = np.flatnonzero(is_free | (may_be_zero & (x != 0))), np.flatnonzero(may_be_zero & (x == 0))
    H, k = model.hessian(np.concatenate([inside, outside])), inside.size
    if not k or not np.isfinite(H).all():
        return
    M = sm.linalg.factorise(H[:k, :k] + FLAT * np.eye(k), ridge=RIDGE).solve(np.eye(k))
    C, diagonal = M @ H[:k, k:], H.diagonal()[k:]
    beyond = np.maximum(diagonal - np.sum(H[:k, k:] * C, axis=0), DEPENDENT * diagonal + FLAT)

    # Row i drops entry i, and column j adds entry j. The last row drops none, and the last column adds none.
    stiffness = 1 / M.diagonal()
    slopes = model.gradient[outside] - np.vstack([C * (stiffness * x[inside])[:, None], np.zeros(outside.size)])
    curvatures = beyond + np.vstack([C**2 * stiffness[:, None], np.zeros(outside.size)])
    entering = np.clip(-slopes / curvatures, table.lower[outside], table.upper[outside])
    changes = np.zeros((k + 1, outside.size + 1))
    changes[:, :-1] = np.where(entering != 0, entering * (slopes + curvatures * entering / 2) + prices[outside], np.inf)
    changes[:-1] += np.where(may_be_zero[inside], stiffness * x[inside] ** 2 / 2 - prices[inside], np.inf)[:, None]
    changes[-1, -1] = np.inf
    if not has_room:
        changes[np.ix_(np.append(~is_limited[inside], True), np.append(is_limited[outside], False))] = np.inf

    for place in np.argsort(changes, axis=None, kind="stable")[:TRIES]:
        i, j = np.unravel_index(place, changes.shape)
        if not np.isfinite(changes[i, j]):
            return
        new = x.copy()
        if j < outside.size:
            new[outside[j]] = entering[i, j]
            new[inside] -= C[:, j] * entering[i, j]
        if i < k:
            new[inside] -= M[:, i] * stiffness[i] * new[inside[i]]
            new[inside[i]] = 0
        yield np.clip(new, table.lower, table.upper)
