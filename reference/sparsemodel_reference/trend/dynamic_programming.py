from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import ANY_SERIES
from sparsemodel_reference.shared.cost import seconds


def _refusal(p: sm.TrendFilter) -> str | None:
    return f"it takes trends of order 0, not {p.order}" if p.order else None


@sm.register(
    "dynamic-programming",
    solves=sm.TrendFilter,
    handles=ANY_SERIES,
    family="direct",
    refuses=_refusal,
    cost=lambda p: seconds(200 * p.y.size),
)
def dynamic_programming(p: sm.TrendFilter) -> Iterator[sm.Iterate]:
    """Dynamic programming: exact total-variation denoising of a series, in one pass each way.

    The least cost of the first i samples, as a function of xᵢ, has a piecewise linear derivative. A sample adds a line
    to it, and the penalty clips it at ±lam; going back, each xᵢ is xᵢ₊₁ clipped to those two points. Each knot is made
    once and removed once, so it is O(n) at worst. Choose it for order 0. Johnson (2013).
    """
    series = p.series
    seen, level = series.w > 0, series.polynomial[0]
    x = sm.prox.TotalVariation(p.lam).prox(series.y[seen] - level, 1 / series.w[seen])
    x = x[np.maximum(np.cumsum(seen) - 1, 0)]  # a missing value holds the level before it
    yield sm.Iterate(p.spread(x + level), check=True)
    # With a vast offset or a tiny lam, the rounded levels no longer determine the dual.
    yield sm.Iterate(p.spline(np.diff(x), most_steps=20), check=True, stopped="stalled")
