"""Errors that persist from one sample to the next, as those of prices do.

Plain folds predict a sample from its neighbours, which share such an error, and so reward a trend that follows it.

The variance V(h) of second differences at lag h tells. Independent errors give the same at every lag. A random walk
adds a multiple of h, errors that fade add less and then level off, and the bends of a true trend add h³ or more.
"""

import math

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.forms.trend.noise import PER_MEDIAN
from sparsemodel.forms.trend.solution import PiecewiseTrend

FOLLOWS = 0.1  # kinks for each sample, from which a trend shows little more than the data
BREAK = 3.5  # deviations, from which a second difference is a jump, a kink or an outlier
FEWEST = 20  # differences
PLAINLY, BY_CHANCE = 0.2, 6.5  # by how much V(2) must exceed V(1): as a share, and times 1/√n, some 2.5 standard errors
STEEPEST = 4.0  # V(4) - V(2) is twice V(2) - V(1) for a random walk, and eight times that for bends
CALM_SHARE = 0.5  # of the growth of V, that must be left without the breaks
LEVELS_OFF = 1.1


def reach(trend: PiecewiseTrend) -> int:
    """Over how many samples the errors persist, or 0 unless they plainly do. `trend` is that of the plain folds."""
    y = _without_season(trend)
    return _reach(y) if trend.kinks.size >= FOLLOWS * y.size else 0


def _reach(y: Array) -> int:
    if (calm := _calm(y)).size < FEWEST:
        return 0
    first, second, fourth = (_variance(y, lag, calm) for lag in (1, 2, 4))
    grows = second > (1 + max(PLAINLY, BY_CHANCE / math.sqrt(calm.size))) * first
    is_gentle = fourth - second < STEEPEST * (second - first)
    is_everywhere = fourth - first > CALM_SHARE * (_variance(y, 4) - _variance(y, 1))
    if not (grows and is_gentle and is_everywhere):
        return 0
    lag, most = 4, math.isqrt(y.size)  # a random walk never levels off
    while 2 * lag < most and _variance(y, lag) > LEVELS_OFF * _variance(y, lag // 2):
        lag *= 2
    return min(2 * lag, most)


def _without_season(trend: PiecewiseTrend) -> Array:
    """In order of time. The roots of counts have errors of one size (Anscombe, 1948)."""
    data = trend._problem._observations
    order = np.argsort(data.where, kind="stable")
    y, season = data.y[order], np.asarray(trend.season)[data.used[order]]
    return np.sqrt(y * np.exp(-season) + 3 / 8) if data.loss.name == "poisson" else y - season


def _calm(y: Array, width: int = 8) -> Array:
    """The middles of the stretches of so many steps without a break. Jumps would pass for a random walk."""
    if y.size <= width:
        return np.zeros(0, int)
    bends = np.abs(np.diff(y, 2))
    breaks = np.convolve(bends > BREAK * PER_MEDIAN * np.median(bends), np.ones(width - 1), "valid")
    return np.flatnonzero(breaks == 0) + width // 2


def _variance(y: Array, lag: int, middles: Array | None = None) -> float:
    """But for a factor. It is from the mean magnitude, which the calm and the wild stretches of prices share evenly."""
    middles = np.arange(lag, y.size - lag) if middles is None else middles
    return float(np.abs(y[middles - lag] - 2 * y[middles] + y[middles + lag]).mean()) ** 2
