"""Estimated seconds on a truss."""

import sparsemodel as sm
from sparsemodel_reference.shared.cost import level_at, seconds

WORK_PER_BAR = 25_000  # over all the steps of the interior point
FILL = 500  # the work of all the factors of a layout, over the number of its forces to the power 1.5
FEW_BARS, BARS_PER_DIRECTION = 3000, 20  # up to either, there is no gain in leaving bars out


def ipm(p: sm.Truss) -> float:
    return seconds(WORK_PER_BAR * p.bar_count)


def member_adding(p: sm.Truss) -> float:
    return seconds(WORK_PER_BAR * level_at(max(FEW_BARS, BARS_PER_DIRECTION * p.f.size), p.bar_count))


def of_layout(p: sm.TrussLayout) -> float:
    """Its factors couple all the cases. They fill in as those of a grid do, until they are dense."""
    forces = len(p.f) * min(p.bar_count, BARS_PER_DIRECTION * p.f.shape[1])
    return seconds(WORK_PER_BAR * forces + min(p.f.size**3 / 2, FILL * forces**1.5))
