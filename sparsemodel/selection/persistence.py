"""Errors that persist from one sample to the next, as those of prices do.

Plain folds predict a sample from its neighbours, which share such an error, and so reward a trend that follows it.
"""

import math

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.forms.trend.solution import PiecewiseTrend

FOLLOWS = 0.1  # kinks for each sample, from which a trend shows little more than the data
DIFFERENCE = (1, -4, 6, -4, 1)  # it cancels every piece of a trend
KEPT = 0.9  # of the differences: the largest are those across kinks and outliers
PLAINLY, STANDARD_ERRORS = 1.1, 2.5  # how much more than 1 a ratio of spreads must be
SMOOTH = 2.5  # a spread grows by √2 with twice the lag for a random walk, and by up to 16 for a smooth curve
LEVELS_OFF = 1.05


def reach(trend: PiecewiseTrend) -> int:
    """Over how many samples the errors persist, or 0 unless they plainly do. `trend` is that of the plain folds.

    With independent errors, differences at any lag have one spread. If errors persist, it grows with the lag, though
    more slowly than on a smooth curve, until the lag is beyond their reach. That of a random walk never levels off.
    """
    y = _without_season(trend)
    if trend.kinks.size < FOLLOWS * y.size or y.size < 8 * len(DIFFERENCE):
        return 0
    first, second, fourth = (_spread(y, lag) for lag in (1, 2, 4))
    if not (second > max(PLAINLY, 1 + STANDARD_ERRORS / math.sqrt(y.size)) * first and fourth < SMOOTH * second):
        return 0
    lag, most = 2, math.isqrt(y.size)
    while 2 * lag < most and _spread(y, 2 * lag) > LEVELS_OFF * _spread(y, lag):
        lag *= 2
    return min(2 * lag, most)


def _without_season(trend: PiecewiseTrend) -> Array:
    """In order of time. The roots of counts have errors of one size (Anscombe, 1948)."""
    data = trend._problem._observations
    order = np.argsort(data.where, kind="stable")
    y, season = data.y[order], np.asarray(trend.season)[data.used[order]]
    return np.sqrt(y * np.exp(-season) + 3 / 8) if data.loss.name == "poisson" else y - season


def _spread(y: Array, lag: int) -> float:
    count = y.size - lag * (len(DIFFERENCE) - 1)
    sizes = np.abs(np.array(DIFFERENCE) @ [y[j * lag : j * lag + count] for j in range(len(DIFFERENCE))])
    return float(np.sort(sizes)[: math.ceil(KEPT * count)].mean())
