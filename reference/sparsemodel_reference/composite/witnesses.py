"""How good the points of `admm` and `pdhg` are, and the last touches that spare the certificate a factor of its own."""

import math
from itertools import count

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.step import SplittingStep, fixed_entries
from sparsemodel_reference.shared.common import EPS, Array, inner, norm, without_zeros

NEGLIGIBLE = 1e-2  # the multipliers of one term, against those of all
SHORT = 1e-12  # the share of a step with which a prox is the projection on the domain
STEPS_PER_DIGIT = 20  # of conjugate gradients, beyond which balancing is left to the certificate


class Held:
    """A point that is held fixed, with its objective and its violation of the constraints."""

    def __init__(self, step: SplittingStep, new: Array) -> None:
        self._step = step
        self.x = x = _onto_frame(step.p, step.point(new))
        self._nearest = step.ascent.times(x) - step.h.b
        self._misses, self.violation = np.zeros(self._nearest.size), 0.0
        for term, rows in step.h:
            if term.is_set:
                inside = term.prox(self._nearest[rows], 1.0)
                self._misses[rows], self._nearest[rows] = np.abs(self._nearest[rows] - inside), inside
                self.violation = max(self.violation, norm(self._misses[rows]) / (norm(term.A.column_scales * x) or 1.0))
        self._cost_of_g, self._cost_of_h = step.g.cost(x), step.h.cost(self._nearest)
        value = self._cost_of_g + self._cost_of_h + inner(step.p.linear, x)
        self.scale = min(abs(value), abs(value + step.p.constant))

    def gap(self, state: Array, new: Array) -> float:
        """The relative duality gap against the multipliers of the last step, if those were balanced.

        Each term adds f(u) - f(z) - ⟨y, u - z⟩, for its argument u and the z at which the prox made y its subgradient.
        """
        step, y, w = self._step, new[self._step.y], self._step.point(new)
        z = step.ascent.times(step.far) - step.h.b + (state[step.y] - y) / step.ascent.sigma
        gap = self._cost_of_h - step.h.cost(z) - inner(y, self._nearest - z) + inner(np.abs(y), self._misses)
        if step.g.terms and (w != self.x).any():
            gap += self._cost_of_g - step.g.cost(w) - inner(step.subgradient(new), self.x - w)
        return gap / self.scale if self.scale and math.isfinite(gap) else math.inf


def _onto_frame(p: sm.Composite, x: Array) -> Array:
    """x within the one constraint, if that is on a tight frame without a matrix, and g has no terms."""
    sets = [term for term in p.terms if term.is_set]
    if p.splitting.g.terms or len(sets) != 1:
        return x
    A = sets[0].A
    if A.storage != "matrix-free" or A.roundoff or not A.frame_bound:
        return x
    z = sets[0].argument(x)
    return x + A.H @ (sets[0].prox(z, 1.0) - z) / A.frame_bound


def imbalance(step: SplittingStep, new: Array) -> float:
    """About the largest change that would balance the multipliers, against the largest of their term."""
    roots = np.sqrt(step.ascent.sigma)
    changes = np.abs(roots * step.ascent.times(step.descent(step.slope(new))))
    sizes = np.abs(new[step.y] / roots)
    least = NEGLIGIBLE * sizes.max() or 1.0
    return max(float(changes[rows].max() / max(sizes[rows].max(), least)) for rows in step.h.rows)


def dual_witness(step: SplittingStep, new: Array) -> tuple[Array, float]:
    """The multipliers, balanced and then shrunk into the conjugates' domains, and the share that this took.

    Where that cannot be done they stay as they are. A linear term would be unbalanced by the shrinking.
    """
    if step.p.linear.any() or (y := _balanced(step, new)) is None:
        return new[step.y], 0.0
    inside = step.h.prox_conjugate(y, SHORT * step.ascent.sigma)
    outside, sizes = (np.sqrt(step.h.totals(np.abs(v) ** 2)) for v in (y - inside, y))
    excess = float((outside / without_zeros(sizes)).max())
    # No shrinking mends a multiplier of the wrong sign.
    return ((1 - excess - SHORT) * y, excess) if excess < 1 / 2 else (new[step.y], 0.0)


def _balanced(step: SplittingStep, new: Array) -> Array | None:
    """y after the least change that leaves no slope, by conjugate gradients with the step for a preconditioner."""
    y, ascent, free = new[step.y].copy(), step.ascent, ~fixed_entries(step.p)
    of_g = step.g.covered / step.steps_of_g  # how freely the subgradient moves: that of a set must keep its zeros
    for term in step.g.terms:
        if term.is_set and term.selection is not None:
            of_g[term.selection[0]] = 0
    if y.size + np.count_nonzero(of_g) < np.count_nonzero(free):
        return None
    slope = free * step.slope(new)
    rounding = EPS / 10 * norm(step.h.K.column_scales) * norm(y) / math.sqrt(y.size)
    d = free * step.descent(slope)
    first, size = norm(slope), inner(slope, d)
    for k in count():
        sm.linalg.announce()
        if (left := norm(slope)) <= rounding:
            return y
        image = ascent.times(d)
        change = ascent.sigma * image
        curvature = inner(image, change) + inner(d, of_g * d)
        if not (curvature > 0 and left <= first * 10 ** (2 - k / STEPS_PER_DIGIT)):
            break
        y -= size / curvature * change
        slope -= size / curvature * free * ascent.add_adjoint(change, of_g * d)
        previous, size = size, inner(slope, z := free * step.descent(slope))
        d = z + size / previous * d
    return None
