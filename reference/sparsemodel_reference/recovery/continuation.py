"""What the non-convex methods share: the projection, the falling threshold, and the step to exact zeros."""

from collections.abc import Callable, Iterator

import numpy as np

from sparsemodel_reference.recovery.basis import pruned
from sparsemodel_reference.recovery.shrinkage import Shrinkage
from sparsemodel_reference.recovery.task import Task, kept, largest
from sparsemodel_reference.shared.common import Array, norm
from sparsemodel_reference.shared.options import require_between, require_count
from sparsemodel_reference.shared.resolvent import Factored, Iterative, resolvent_of


class Projection:
    """Onto ‖Ax - b‖ ≤ sigma: in closed form for a tight frame, by an SVD where that is affordable, or iteratively."""

    def __init__(self, task: Task) -> None:
        A, self.task = task.A, task
        m, n = A.shape
        if "resolvent" not in A.shared:
            factored = A.A.storage == "dense" and m * n * min(m, n) <= 2e10 and not A.frame_bound
            A.shared["resolvent"] = Factored(A.toarray()) if factored else resolvent_of(A)
        self._G = Iterative(A) if isinstance(A.shared["resolvent"], Iterative) else A.shared["resolvent"]
        self.metric = self._G.metric
        self.start = task.zeros()  # the shortest least-squares solution
        for _ in range(4 if isinstance(self._G, Iterative) else 1):
            self.start = self.with_multiplier(self.start, 0.0)[0]
        self.peak = float(np.abs(self.start).max())

    def __call__(self, v: Array) -> Array:
        return self.with_multiplier(v, self.task.sigma)[0]

    def with_multiplier(self, v: Array, sigma: float) -> tuple[Array, Array]:
        """The projection is v + metric·Aᴴy. This gives both it and y."""
        A = self.task.A
        y = self._G.project(self.task.b - A @ v, sigma)
        return v + self.metric * (A.H @ y), y


def thresholds(first: float, decay: float, floor: float) -> Iterator[float]:
    """From `first`, times `decay` each time, down to the share `floor` of it. Nothing in it depends on units."""
    require_between("decay", decay, 0, 1)
    require_between("floor", floor, 0, 1)
    share = 1.0
    while share > floor and first > 0:
        yield first * share
        share *= decay


def require_steps(inner: int, extrapolation: float) -> None:
    require_count("inner", inner)
    require_between("extrapolation", extrapolation, 0, 1, closed=True)


def shrink_and_project(
    project: Callable[[Array], Array],
    shrink: Shrinkage,
    x: Array,
    levels: Iterator[float],
    inner: int,
    extrapolation: float,
) -> Iterator[Array]:
    """x ← P(T(x + extrapolation·(x - previous), t)), `inner` times for each t."""
    require_steps(inner, extrapolation)
    previous = x
    for t in levels:
        for _ in range(inner):
            previous, x = x, project(shrink(x + extrapolation * (x - previous) if extrapolation else x, t))
        yield x


def finished(task: Task, points: Iterator[Array], refit: bool) -> Iterator[Array]:
    """The points, within the limit k if there is one, and then a last one with exact zeros."""
    x = task.zeros()
    for x in points:
        yield kept(x, task.k) if task.limited else x
    if refit:
        yield pruned(task, task.fit(largest(x, task.k)) if task.limited else _shortest_fit(task, x))


def _shortest_fit(task: Task, x: Array) -> Array:
    """Least squares on as few of the largest entries of x as reach sigma, found by doubling and then halving."""
    order, too_few = np.argsort(-np.abs(x), kind="stable"), 0
    count = max(int(np.count_nonzero(np.abs(x) > 1e-4 * np.abs(x).max())), 1)

    def attempt(count: int) -> Array | None:
        z = task.fit(order[:count])
        return z if norm(task.b - task.A @ z) <= 2 * task.enough(z) - task.sigma else None

    count = min(count, task.k)
    while (best := attempt(count)) is None:
        if count >= x.size:
            return x
        too_few, count = count, min(2 * count, x.size)
    middle = count - 1  # the first guess is often right
    while count - too_few > 1:
        if (z := attempt(middle)) is None:
            too_few = middle
        else:
            best, count = z, middle
        middle = (too_few + count) // 2
    return best
