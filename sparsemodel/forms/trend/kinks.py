"""The exact kinks of a trend with any loss.

The optimal trend x is also that of plain trend filtering on the values x + force/w, for any weights w, where the force
is what all the other terms exert on it. So from near the optimum, one such proximal step lands on an exact spline.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.forms.trend.observations import Observations
from sparsemodel.forms.trend.series import Series
from sparsemodel.forms.trend.spline import Spline, likely_jumps, search
from sparsemodel.forms.trend.terms import SIGNS

SEARCH_STEPS = 100
LEAST_WEIGHT = 1e-6  # of the mean, so that a force moves no sample far


def on_kinks(data: Observations, lam: float, trend: Array, low: Array | float, levels: Array, force: Array) -> Spline:
    series = data.series
    w = _curvatures(data, (trend + data.season_at(levels, series.t))[data.where])
    if data.monotone is not None:  # that constraint has a force in the gaps too
        w = np.where(w > 0, w, w.mean())
    values = np.where(w > 0, trend + force / np.where(w > 0, w, 1.0), 0.0)
    spline = search(Series(series.t, values, w, series.order), lam, likely_jumps(series, trend, low), SEARCH_STEPS)
    return in_shape(data, spline)


def _curvatures(data: Observations, fit: Array) -> Array:
    """About that of the loss at each time. For a loss with corners, it is the mean slope over the mean residual."""
    if data.loss.name == "poisson":
        bends = np.exp(fit)
        bends += LEAST_WEIGHT * bends.mean()
    else:
        residual = max(float(data.w @ np.abs(data.y - fit) / data.w.sum()), data.scales.residual)
        bends = np.full(fit.size, data.loss.slope(residual) / residual)
    return np.bincount(data.where, data.w * bends, data.series.t.size)


def in_shape(data: Observations, spline: Spline) -> Spline:
    """A solver's error tilts the flat pieces of a monotone trend. Adding a line takes that out, and adds no kink."""
    from sparsemodel.forms.trend.twofold import add

    if data.monotone is None:
        return spline
    series, sign = data.series, SIGNS[data.monotone]
    wrong = np.maximum(-sign * series.differences(spline.x, spline.x_low, times=1), 0)
    x, low = spline.x.copy(), spline.x_low.copy()
    if series.order:
        elapsed = series.t - series.t.mean()
        add(x, low, 2 * sign * (wrong / np.diff(series.t)).max() * elapsed)
        return replace(spline, x=x, x_low=low)
    jumps = np.where(sign * spline.jumps > 0, spline.jumps, 0.0)
    return replace(spline, x=x[0] + np.append(0, np.cumsum(jumps)), x_low=0 * low, jumps=jumps)
