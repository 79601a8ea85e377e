"""How the points of a method reach the driver, and how its run ends."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.nonconvex.parts import within_bounds
from sparsemodel_reference.nonlinear.units import violations
from sparsemodel_reference.shared.common import Array, inner

COLLAPSED = (1e-12, 1e-6, 1e-3)  # shares of its largest size, below which an entry may be on its way to 0
EVERY = 20  # steps between two looks at those entries


class NonlinearIterate(NamedTuple):
    x: Array
    multipliers: Array | None = None  # of c, and then of h
    is_near: bool = False  # to a solution, by the method's own estimate


def offered(p: sm.Nonlinear, x0: Array, points: Iterable[NonlinearIterate], most: int | None) -> Iterator[sm.Iterate]:
    """The points, and now and then one with exact zeros, which no iteration would ever reach.

    A run along an endless valley ends after the `most` steps.
    """
    last, peaks, stopped = NonlinearIterate(within_bounds(p, x0)), np.abs(x0), "stalled"
    for count, last in enumerate(points, 1):
        peaks = np.maximum(peaks, np.abs(last.x))
        yield sm.Iterate(last.x, _dual(p, last), check=last.is_near)
        if count == most:
            stopped = "iteration_limit"
            break
        if count % EVERY == 0:
            for cleared in _with_zeros(p, last, peaks, COLLAPSED[:2]):
                is_exact = not (
                    p.penalties or p.gradient(cleared.x).any() or violations(p, p.constraints(cleared.x)).any()
                )
                yield replace(cleared, stopped="stalled") if is_exact else cleared
    yield sm.Iterate(last.x, _dual(p, last), check=True, steps=0)
    yield from _with_zeros(p, last, peaks, COLLAPSED)
    yield sm.Iterate(last.x, _dual(p, last), stopped=stopped, steps=0)


def _dual(p: sm.Nonlinear, point: NonlinearIterate) -> Array | None:
    return None if point.multipliers is None else p.dual(point.multipliers)


def _with_zeros(
    p: sm.Nonlinear, point: NonlinearIterate, peaks: Array, shares: tuple[float, ...]
) -> Iterator[sm.Iterate]:
    prices = np.zeros(p.sides[0].size) if point.multipliers is None else np.abs(point.multipliers[: p.sides[0].size])

    def merit(x: Array) -> float:
        return p.objective(x) + inner(prices, violations(p, p.constraints(x)))

    tried = point.x
    for share in shares:
        x = within_bounds(p, np.where(np.abs(point.x) <= share * peaks, 0, point.x))
        if (x != tried).any() and merit(x) <= merit(point.x):
            yield sm.Iterate(x, _dual(p, point), check=True, steps=0)
        tried = x


def own_limit(max_iter: int | None, steps: int) -> int | None:
    """The method's own limit on its steps, unless the user has given one."""
    return steps if max_iter is None else None
