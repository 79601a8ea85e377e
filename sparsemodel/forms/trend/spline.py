"""A trend that is exactly a discrete spline, and the search for its kinks.

Rounding a trend to double precision leaves noise in Dx, and lam can be so large that this outweighs the fit. So a
spline holds its values, and its dual, in twice the precision. There the noise is EPS² of the values.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsemodel import clock
from sparsemodel.arrays import EPS, Array, inner, largest
from sparsemodel.forms.trend.series import Series

TOUCH = 1e-11  # a dual entry that is less than this beyond lam does not ask for a kink
MOST_REFINEMENTS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Spline:
    """x + x_low at the distinct times, its dual v + v_low, and Dx, which is exactly 0 away from the kinks."""

    x: Array
    x_low: Array
    v: Array
    v_low: Array
    jumps: Array
    settled: bool = True  # whether the search for the kinks came to its end
    steps: int = 1

    def __repr__(self) -> str:
        return f"<spline of {self.x.size} values with {np.count_nonzero(self.jumps)} kinks>"


class Point(np.ndarray):
    """Rounded values that remember their spline. Whatever is computed from them does not."""

    spline: Spline | None = None
    parts: list[Array] | None = None  # for many series: the point of each

    def __array_wrap__(self, array: Array, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(np.ndarray)


def spline_of(x: Array) -> Spline | None:
    return x.spline if isinstance(x, Point) else None


def refined(series: Series, system: Any, give: Array, centre: Array | None, x: Array, v: Array, z: Array) -> Spline:
    """A solution of the factorised system with the force w∘y, refined with residuals in twice the precision.

    Where `give` is 0, z stays as it is given. Elsewhere v is held at `centre`, or, without one, Dx at give∘v.
    """
    from sparsemodel.forms.trend.twofold import add

    x_low, v_low, held = np.zeros_like(x), np.zeros_like(v), give == 0
    force, seen = np.empty_like(x), series.w > 0
    for step in range(MOST_REFINEMENTS):
        pull = series.w * ((series.y - x) - x_low)
        np.subtract(pull, series.adjoint(v, v_low), out=force)
        if step and (np.abs(force) <= 64 * EPS * (largest(pull) * seen + EPS * largest(v) * series.gains)).all():
            break
        offset = z - series.differences(x, x_low)
        if centre is None:
            dx, dv, _ = system.solve(force, offset + give * v)
        else:
            dx, dv, _ = system.solve(force, offset * held, np.where(held, 0.0, (centre - v) - v_low))
        add(x, x_low, dx)
        add(v, v_low, dv)
    return Spline(x, x_low, v, v_low, np.where(held, z, series.differences(x, x_low)))


def with_jumps(series: Series, z: Array) -> Spline:
    """The spline nearest to the data among those with Dx = z."""
    x, v, _ = series.rigid.solve(series.detrended, z)
    return refined(series, series.rigid, np.zeros_like(z), None, x + series.polynomial, v, z)


def nearest_with_jumps(series: Series, x: Array, z: Array) -> Spline:
    """The spline nearest to x among those with Dx = z."""
    return replace(with_jumps(_through(series, x), z), settled=False)


def before_rounding(series: Series, x: Array) -> Spline | None:
    """The spline of few kinks from which x was rounded, if there is one."""
    z = series.differences(x)
    spline = _walk(_through(series, x), 0.0, np.where(np.abs(z) > series.rounding_level(x), z, 0.0), 1, None)
    return spline if largest(spline.x - x) <= 4 * EPS * largest(x) else None


def _through(series: Series, x: Array) -> Series:
    return Series(series.t, np.asarray(x), np.ones(x.size), series.order)


def search(series: Series, lam: float, jumps: Array, most_steps: int) -> Spline:
    """The optimal spline, from a guess at Dx. Each step finds the best spline with kinks of given places and signs.

    It is the method of Lawson and Hanson (1974), run in all neighbourhoods at once: move toward that spline until a
    kink vanishes, and, where none does, add a kink at each peak of |v| above lam. When a set of kinks comes round
    again the neighbourhoods widen, and once they hold all the kinks, the method is finite.
    """
    spline = _walk(series, lam, jumps, most_steps, None)
    # On smooth data, kinks can be as small as the rounding of the values, and refinement may turn some of them round.
    turned, spare = spline.jumps * spline.v < 0, most_steps - spline.steps
    if not spline.settled or np.abs(spline.jumps[turned]).sum() <= TOUCH * np.abs(spline.jumps).sum():
        return spline
    if not spare:
        return replace(spline, settled=False)
    again = _walk(series, lam, np.where(turned, 0.0, spline.jumps), spare, spline)
    return replace(again, steps=spline.steps + again.steps)


def _walk(series: Series, lam: float, jumps: Array, most_steps: int, origin: Spline | None) -> Spline:
    """Steps are measured from `origin`, or from the polynomial. The nearer that is, the more digits they keep."""
    from scipy.ndimage import minimum_filter1d

    def solve() -> tuple[Array, Array, Array]:
        if origin is None:
            return system.solve(series.detrended, offset, centre, out)
        dx, dv, dz = system.solve(0.0, offset - origin.jumps, (centre - origin.v) - origin.v_low, out)
        return dx, origin.v + dv, origin.jumps + dz

    kinks = np.flatnonzero((jumps != 0) & series.places)
    signs, sizes = np.sign(jumps[kinks]), np.abs(jumps[kinks])
    system, reach = series.system(), max(2, series.order + 1)
    seen: set[int] = set()
    give, offset, centre = np.zeros((3, series.rows))
    out = np.empty(series.t.size), np.empty(series.rows), np.empty(series.rows)
    for step in range(1, most_steps + 1):
        clock.spend()
        give[kinks], offset[kinks] = _give(series, lam, kinks, sizes), signs * sizes
        centre[kinks] = lam * signs
        system.factorise(give)
        x, v, z = solve()

        wanted = signs * z[kinks]
        room = np.where(wanted < 0, sizes / np.where(wanted < 0, sizes - wanted, 1), 1.0)
        share = minimum_filter1d(room, 2 * reach + 1, mode="nearest")
        stays = (wanted >= 0) | (room > share)
        new = _peaks(np.where(give == 0, np.abs(v), 0) * series.places, v, lam * (1 + TOUCH))
        if (settled := stays.all() and not new.size) or step == most_steps:
            break
        calm, after = np.concatenate([[True], share == 1, [True]]), np.searchsorted(kinks, new)
        new = new[calm[after] & calm[after + 1]]

        give[kinks] = offset[kinks] = centre[kinks] = 0
        sizes = np.maximum(sizes + share * (wanted - sizes), 0)[stays]
        kinks, after = kinks[stays], np.searchsorted(kinks[stays], new)
        kinks, sizes = np.insert(kinks, after, new), np.insert(sizes, after, 0.0)
        signs = np.insert(signs[stays], after, np.sign(v[new]))
        if (key := hash((kinks * signs).tobytes())) in seen:
            if reach > 4 * kinks.size:  # only rounding error is left to decide
                most_steps = step + 1
            reach, seen = 2 * reach, set()
        seen.add(key)
    spline = refined(series, system, give, centre, x + (series.polynomial if origin is None else origin.x), v, z)
    return replace(spline, settled=bool(settled), steps=step)


def _give(series: Series, lam: float, kinks: Array, sizes: Array) -> Array | float:
    """As good as infinite. Among missing values, where kinks can trade with each other, it also anchors their sizes."""
    vast = 1e80 / (series.w.max() * ((series.t[-1] - series.t[0]) / series.t.size) ** (2 * series.order))
    if series.order < 2 or not series.missing.size or not kinks.size:
        return vast
    in_gap = np.searchsorted(series.missing, kinks) < np.searchsorted(series.missing, kinks + series.order + 2)
    typical = sizes.mean() or inner(series.detrended, series.y - series.polynomial) / lam / math.sqrt(series.rows)
    return np.where(in_gap, 1e9 * np.maximum(sizes, typical) / lam, vast)


def _peaks(heights: Array, v: Array, limit: float) -> Array:
    """The highest entry of each run above the limit."""
    over = np.flatnonzero(heights > limit)
    if not over.size:
        return over
    begins = np.append(True, (np.diff(over) > 1) | (np.diff(v[over] > 0)))
    run = np.cumsum(begins) - 1
    highest = np.flatnonzero(heights[over] == np.maximum.reduceat(heights[over], np.flatnonzero(begins))[run])
    return over[highest[np.append(True, np.diff(run[highest]) > 0)]]


def likely_jumps(series: Series, x: Array, low: Array | float = 0.0) -> Array:
    """A guess at the optimal Dx from a point near the optimum, whose kinks are smeared and whose zeros are inexact."""
    z = series.differences(x, low)
    sizes = np.where(np.abs(z) > series.rounding_level(x), np.abs(z), 0.0)
    sizes[sizes <= 1e-4 * largest(sizes)] = 0
    # Each smear keeps its peak, and whatever is nearly as high.
    around = np.maximum(np.append(sizes[1:], 0), np.append(0, sizes[:-1]))
    return np.where(sizes >= around / 10, np.sign(z) * sizes, 0.0)
