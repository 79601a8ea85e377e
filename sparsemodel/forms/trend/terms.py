"""A trend with any loss, shape and seasons as a sum of terms, which the general solvers and certificate take.

Its unknowns are the trend at the distinct times less a typical level, perhaps its states, and then the seasons.

Rounding a trend leaves noise in Dx, which lam multiplies. Where that would show, the divided differences of each order
become unknowns too: these *states* follow from each other by first differences, and the penalty is the total variation
of the last. Each is measured over the length of a typical piece, so that all are of one size.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import prox
from sparsemodel.arrays import EPS, Array
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.trend.observations import Observations
from sparsemodel.forms.trend.spline import Spline, nearest_with_jumps

HARMLESS_NOISE = 1e-9  # of the objective
SIGNS = {"increasing": 1.0, "decreasing": -1.0}


class TrendTerms:
    def __init__(self, data: Observations, lam: float) -> None:
        self.data, self.lam, self.series = data, lam, data.series
        series, scales = self.series, data.scales
        stiffness = lam * float(series.gains.mean()) / (scales.slope * float(series.w.mean()))
        blur = EPS * stiffness / scales.residual  # the share of the objective that rounding a trend of size 1 makes
        self._states = series.order if blur * scales.fit > HARMLESS_NOISE else 0
        self.needs_spline = series.order > 0 and blur * (scales.fit + abs(scales.origin)) > HARMLESS_NOISE
        pieces = np.clip(stiffness ** (1 / (series.order + 1)) / 2, 1, series.t.size)
        self._length = float(pieces * (series.t[-1] - series.t[0]) / (series.t.size - 1))
        sizes = [series.t.size - j for j in range(self._states + 1)]
        self._starts = np.cumsum([0, *sizes, *(season.size for season in data.seasons)])

    @cached_property
    def form(self) -> Composite:
        """The loss comes first, and the penalty, if lam is not 0, last. It leaves out the data's `excess`."""
        parts = selections(np.diff(self._starts))
        states, seasons = parts[: self._states + 1], parts[self._states + 1 :]
        terms = terms_beside_penalty(self.data, states[0], seasons)
        if self._states:
            rates = self.series.spacings / self._length
            links = [_steps(states[j]) - states[j + 1].multiply(rates[: -j - 1, [j]]) for j in range(self._states)]
            terms.append(Term(prox.Box(0, 0), sp.vstack(links)))
            terms.append(Term(prox.L1(self.lam / self._length**self._states), _steps(states[-1])))
        elif self.lam:
            terms.append(Term(prox.L1(self.lam), self.series.matrix() @ states[0]))
        return Composite(terms, constant=-self.data.excess)

    def point(self, trend: Array, spline: Spline | None, levels: Array) -> Array:
        series, low = self.series, 0.0 if spline is None else spline.x_low
        states = [
            self._length**j * series.differences(trend, low, times=j) / series.spacings[:-j, j - 1]
            for j in range(1, self._states + 1)
        ]
        if states and spline is not None:  # so that it stays exactly as it is from one kink to the next
            states[-1] = states[-1][0] + np.append(0, np.cumsum(self._length**self._states * spline.jumps))
        return np.concatenate([(trend - self.data.scales.origin) + low, *states, levels])

    def parts(self, u: Array) -> tuple[Array | Spline, Array]:
        """The trend and the seasons' levels."""
        trend, levels = u[: self._starts[1]], u[self._starts[self._states + 1] :]
        values = trend + self.data.scales.origin
        if not (self.needs_spline and np.isfinite(u).all()):
            return values, levels
        last = u[self._starts[self._states] : self._starts[self._states + 1]]
        jumps = np.diff(last) / self._length**self._states if self._states else self.series.differences(trend)
        return nearest_with_jumps(self.series, values, jumps), levels

    def completed(self, dual: Array, force: Array) -> Array:
        """The dual point, from its part for the terms beside the penalty and their force, by running sums."""
        sums = [_summed(force)]
        for j in range(self.series.order):
            rates = self.series.spacings[: -j - 1, j] / (self._length if self._states else 1.0)
            sums.append(_summed(rates * sums[-1]))
        return np.concatenate([dual, *sums[-1 - self._states :]])

    def forces(self, dual: Array) -> list[Array]:
        """What the loss exerts on the trend, and the shape if there is one. At the optimum they add up to Dᵀv."""
        own = list(self.form.stack)[: 1 + (self.data.monotone is not None)]
        return [-(term.A.H @ dual[rows])[: self._starts[1]] for term, rows in own]

    def of_penalty(self, dual: Array) -> Array:
        """That v."""
        return dual[self.form.stack.rows[-1]] * self._length**self._states


def terms_beside_penalty(data: Observations, trend: Any, seasons: list[Any]) -> list[Term]:
    """The loss, the shape and then the seasons' own terms, for the matrices that give each part from the unknowns."""
    fit = sum((levels[places] for levels, places in zip(seasons, data.places, strict=True)), trend[data.where])
    terms = [data.loss.term(fit, data.y, data.w, data.scales.origin)]
    if data.monotone is not None:
        terms.append(Term(prox.Monotone(), SIGNS[data.monotone] * trend))
    for season, levels in zip(data.seasons, seasons, strict=True):
        terms.append(Term(prox.Box(0, 0), season.centring() @ levels))
        if season.shape[0] > 1:
            changes, weights = season.changes()
            terms.append(Term(prox.Squares(weights), changes @ levels))
    return terms


def selections(sizes: Any) -> list[Any]:
    """The matrices that take each part from a vector with parts of these sizes."""
    identity = sp.eye_array(sum(sizes), format="csr")
    return [identity[stop - size : stop] for size, stop in zip(sizes, np.cumsum(sizes), strict=True)]


def _summed(force: Array) -> Array:
    """The y whose first differences, transposed, give a force that adds up to about 0.

    The sums run in from both ends and meet where they are largest, so that rounding error lands where it hides.
    """
    force = force - force.sum() * np.abs(force) / (np.abs(force).sum() or 1.0)
    forward, backward = -np.cumsum(force)[:-1], np.cumsum(force[::-1])[-2::-1]
    return np.where(np.arange(forward.size) < np.abs(forward).argmax(), forward, backward)


def _steps(M: Any) -> Any:
    return M[1:] - M[:-1]
