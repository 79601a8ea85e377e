"""The pair that fixes the optimal value of a cone program, against which a point is then held."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.forms.cone.polish import from_point, soundest
from sparsemodel.forms.cone.program import ConeData
from sparsemodel.forms.cone.residuals import HEADROOM, Residuals

FEASIBILITY_TOL = 1e-6  # at which a point is shown feasible, whatever `tol` is


class Optimum(NamedTuple):
    """What is known of the optimal value."""

    pair: Residuals
    doubt: str | None  # why the pair's gap cannot be trusted
    inconclusive: bool  # another witness might do better


def optimum_near(own: Residuals, hinted: bool, careful: bool, inside: tuple[Array, Array] | None = None) -> Optimum:
    """A sound pair if one is found, cheapest way first, else the pair itself. Unless `hinted`, y tells nothing."""
    found, may_polish = own, own.original.is_polyhedral
    if hinted and not own.sound and (careful or own.gap <= own.tol * own.scale or own.may_be_zero):
        found = soundest(own)
    may_polish = may_polish and not found.sound and own.primal <= own.tol
    if may_polish and (careful or (not hinted and own.x.any())):
        found = from_point(own)
    inconclusive = may_polish and careful and not found.sound
    if found.gap > 10 * max(own.tol * found.scale, found.rounding):
        return Optimum(found, None, inconclusive)
    if found.doubt is None and hides_infeasibility(found) and not _shows_feasible(found, inside):
        return Optimum(found, "x is so large that rounding error hides whether the constraints can be met at all", True)
    return Optimum(found, found.doubt, inconclusive)


def hides_infeasibility(pair: Residuals) -> bool:
    return pair.original.is_polyhedral and pair.is_too_large


def moderate(pair: Residuals) -> ConeData:
    """The constraints in balanced units, with distant bounds drawn in. What meets these meets the program's own."""
    units = pair.original.balanced.program
    return replace(units.without_objective(), b=np.minimum(units.b, HEADROOM * pair.reach))


def _shows_feasible(pair: Residuals, inside: tuple[Array, Array] | None) -> bool:
    if inside is None:
        return False
    errors = Residuals(moderate(pair), *inside, FEASIBILITY_TOL)
    return errors.sound and not errors.is_too_large
