"""The method of multipliers, for constraints and for terms with a prox behind a matrix."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.nonlinear import cost
from sparsemodel_reference.nonlinear.box import BoxBounds
from sparsemodel_reference.nonlinear.descent import NOISE, DescentProgress, is_far
from sparsemodel_reference.nonlinear.ending import NonlinearIterate, offered, own_limit
from sparsemodel_reference.nonlinear.envelope import Augmented
from sparsemodel_reference.nonlinear.forward_backward import after_long_step, panoc_steps
from sparsemodel_reference.nonlinear.restoration import with_restoration
from sparsemodel_reference.nonlinear.shifted import newton_steps
from sparsemodel_reference.nonlinear.units import Units
from sparsemodel_reference.shared.common import ANY_COMPOSITE, Array, norm
from sparsemodel_reference.shared.options import require_between

MOST_PENALTY, GROWTH = 1e12, 5.0
ENOUGH = 0.25  # the share of the residual that a pass may leave without raising the penalty
ROUGHLY = 0.1  # of the residual: the error at which a pass ends
FAR, FAR_FROM_CURVED, NEAR = 10.0, 0.03, 1e-4  # residuals, in the units of their rows
NEWTON_STEPS, GRADIENT_STEPS = 100, 500  # in one pass
LARGEST_FACTOR = 2000  # unknowns, up to which the Hessian of a pass is factorised however it fills


@sm.register(
    "augmented-lagrangian", solves=sm.Nonlinear, handles=ANY_COMPOSITE, family="penalty", cost=cost.augmented_lagrangian
)
def augmented_lagrangian(p: sm.Nonlinear, x0: Array, max_iter: int | None, rho: float = 10.0) -> Iterator[sm.Iterate]:
    """The method of multipliers, for nonlinear constraints and for non-smooth terms behind a matrix.

    With z = (c(x), Kx - b), a pass minimises f(x) + g(x) + h(u) + ⟨y, z - u⟩ + ½ρ‖z - u‖², and adds ρ(z - u) to y. A
    prox eliminates u. A pass takes Newton's steps if all is smooth, and otherwise proximal gradient steps that L-BFGS
    speeds up. ρ starts at `rho`, in the problem's own units, and rises after each pass that gains too little. It takes
    any problem. Hestenes (1969), Powell (1969), and De Marchi, Jia, Kanzow and Mehlitz (2023).
    """
    require_between("rho", rho, 0, MOST_PENALTY)
    if _takes_newton_steps(p):
        points, most = with_restoration(p, x0, partial(_passes, p, rho, True)), 1500 + 5 * x0.size
    else:
        points, most = _passes(p, rho, False, BoxBounds(*p.bounds), p.g.nearest(x0)), 10_000 + 10 * x0.size
    return offered(p, x0, points, own_limit(max_iter, most))


def _takes_newton_steps(p: sm.Nonlinear) -> bool:
    if p.penalties or p.features:
        return False
    if p.linear.size <= LARGEST_FACTOR:
        return True
    return not cost.dense_rows(p) and np.diff(p.jacobian(p.start).indptr).max(initial=0) <= LARGEST_FACTOR


def _passes(p: sm.Nonlinear, rho: float, by_newton: bool, box: BoxBounds, x: Array) -> Iterator[NonlinearIterate]:
    m, units, progress = p.sides[0].size, Units(p), DescentProgress(5)
    y = np.zeros(m + p.h.b.size, x.dtype)
    least, before = np.zeros(y.size), None
    while rho <= MOST_PENALTY and not (progress.has_ended or is_far(x, p.value(x))):
        units.measure(x)
        rows = np.concatenate([units.rows, units.rows_of_h])
        L = Augmented(p, y, np.maximum(rho * units.size / rows**2, least))
        start, farthest = x, _farthest(p, L.apart(x) / rows)

        error, is_astray = 0.0, False
        for x, slopes in _newton(L, box, start) if by_newton else _proximal(L, units, start):
            if is_astray := not (np.abs(L.apart(x)) <= farthest * rows).all():
                break
            error = norm(slopes * units.lengths) / units.size
            yield NonlinearIterate(x, L.multipliers(x))
            if error <= ROUGHLY * np.sqrt(rho) * norm(L.apart(x) / rows):
                break
        if is_astray:
            x, rho, least = start, GROWTH * rho, GROWTH * L.rho
            continue

        y, residual = L.multipliers(x), norm(L.apart(x) / rows)
        is_held = residual <= NOISE * (1 + norm(x / units.lengths))
        is_slow = not is_held and before is not None and residual > ENOUGH * norm(before / rows)
        rho, least, before = (GROWTH * rho, GROWTH * L.rho, L.apart(x)) if is_slow else (rho, 0 * least, L.apart(x))
        if max(error, residual) <= NEAR:
            yield NonlinearIterate(x, y, is_near=True)
        if not y.size and (jumped := after_long_step(p, x)) is not None:
            x = jumped
        if not is_slow:
            progress.note(p.objective(x) if is_held else np.inf, error + residual)


def _farthest(p: sm.Nonlinear, residuals: Array) -> Array:
    """For each row, the residual at which a pass is given up, since the penalty is too weak to hold it.

    In a curved problem there may be no way back to the constraints from afar, so those are held more closely.
    """
    m, worst = p.sides[0].size, norm(residuals)
    farthest = np.full(residuals.size, max(2 * worst, FAR))
    if p.curved is not None:
        farthest[:m] = max(2 * worst, FAR_FROM_CURVED)
    return farthest


def _newton(L: Augmented, box: BoxBounds, x: Array) -> Iterator[tuple[Array, Array]]:
    """The points of a pass, each with what is left of the gradient."""
    for count, (at, _) in enumerate(islice(newton_steps(L, box, x), NEWTON_STEPS)):
        is_held = ((at.x <= box.lower) & (at.gradient > 0)) | ((at.x >= box.upper) & (at.gradient < 0))
        if count or (at.x != x).any():
            yield at.x, np.where(is_held, 0.0, at.gradient)


def _proximal(L: Augmented, units: Units, x: Array) -> Iterator[tuple[Array, Array]]:
    metric = L.p.g.means(np.maximum(L.curvature(x), units.size / units.lengths**2))
    for at in islice(panoc_steps(L, L.p.g, x, metric), GRADIENT_STEPS):
        yield at.u, at.residual
