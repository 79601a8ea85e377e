"""Estimated seconds on a truss."""

import sparsemodel as sm
from sparsemodel_reference.shared.cost import level_at, seconds

WORK_PER_BAR = 25_000  # over all the steps of the interior point
FEW_BARS, BARS_PER_DIRECTION = 3000, 20  # up to either, there is no gain in leaving bars out


def ipm(p: sm.Truss) -> float:
    return seconds(WORK_PER_BAR * p.bar_count)


def member_adding(p: sm.Truss) -> float:
    return seconds(WORK_PER_BAR * level_at(max(FEW_BARS, BARS_PER_DIRECTION * p.f.size), p.bar_count))


def of_layout(p: sm.TrussLayout) -> float:
    """It stays below the estimates of the backends, which would work on all the bars."""
    return seconds(WORK_PER_BAR * len(p.f) * min(p.bar_count, BARS_PER_DIRECTION * p.f.shape[1]))
