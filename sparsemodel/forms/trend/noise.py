"""The size of the noise in a series, from differences that cancel the trend."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from sparsemodel.arrays import EPS, Array, largest
from sparsemodel.forms.trend.seasons import Season

PER_MEDIAN, PER_MEAN = 1.4826, 1.2533  # the deviation of normal noise, in medians and in means of its magnitude


def deviation(t: Array, y: Array, seasons: Iterable[Season]) -> float:
    """A robust estimate, from how far each value lies off the line through its neighbours. It is never 0.

    After Gasser, Sroka and Jennen-Steinmetz (1986), with a median. A season is cancelled by the cycle before.
    """
    size = largest(y)
    for season in seasons:
        phases = season.slots(t)[1]
        order = np.argsort(phases, kind="stable")
        earlier = np.full(t.size, -1)
        earlier[order[1:]] = np.where(np.diff(phases[order]) == 0, order[:-1], -1)
        if np.count_nonzero(has_one := earlier >= 0) > 2:
            t, y = t[has_one], (y - y[earlier])[has_one] / math.sqrt(2)
    errors = np.abs(_off_line(t, y) if t.size > 2 else np.diff(y))
    # In counts and in data without noise, most of the errors are 0.
    estimates = PER_MEDIAN * float(np.median(errors)), PER_MEAN * float(errors.mean())
    return next((estimate for estimate in estimates if estimate > 100 * EPS * size), size or 1.0)


def _off_line(t: Array, y: Array) -> Array:
    before = (t[2:] - t[1:-1]) / (t[2:] - t[:-2])
    after = 1 - before
    return (y[1:-1] - before * y[:-2] - after * y[2:]) / np.sqrt(1 + before**2 + after**2)
