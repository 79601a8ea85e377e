import math
from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite import splitting_cost
from sparsemodel_reference.composite.halpern import STRIDE, rebalanced
from sparsemodel_reference.composite.metric import first_penalties
from sparsemodel_reference.composite.progress import Schedule
from sparsemodel_reference.shared.common import ANY_COMPOSITE, EPS, Array, inner, without_zeros

SHORTER = 0.7  # a step that fails the test of descent
RENEWALS = 1.25  # the growth in the count of steps from one choice of their length to the next
EVENINGS = 3  # rounds in which the blocks of the two proxes may agree on their steps


def _refusal(p: sm.Composite) -> str | None:
    smooth, nonsmooth = _by_smoothness(p)
    for term in nonsmooth:
        if term.selection is None:
            return f"the term {term!r} is neither smooth nor a function of x itself, as admm and pdhg allow"
    if len(nonsmooth) > 1 and (left := sm.Composite(nonsmooth, p.linear).splitting.h.terms):
        return f"two proxes do not suffice, because of the term {left[0]!r}; admm and pdhg take any number"
    for term in smooth:
        if not all(math.isfinite(term.cost(np.full(term.b.size, side))) for side in (-1.0, 1.0)):
            return f"the term {term!r} has no gradient outside its domain, which the steps may leave; admm takes it"
    return None


def _by_smoothness(p: sm.Composite) -> tuple[list[sm.Term], list[sm.Term]]:
    terms = p.splitting.h.terms
    return [term for term in terms if term.function.is_smooth], [term for term in terms if not term.function.is_smooth]


@sm.register(
    "davis-yin",
    solves=sm.Composite,
    handles=ANY_COMPOSITE,
    family="splitting",
    refuses=_refusal,
    cost=splitting_cost.davis_yin,
)
def davis_yin(p: sm.Composite, x0: Array, max_iter: int | None = None) -> Iterator[sm.Iterate]:
    """Three-operator splitting: a gradient step on the smooth part, and two proximal steps.

    x = prox_γg(z - γ(u + ∇f(z))), z⁺ = prox_γr(x + γu), u⁺ = u + (x - z⁺)/γ, for a smooth f and two sums g and r of
    terms of x itself. A step costs about three products and no factorisation. Choose it for overlapping groups, or a
    norm and a constraint. Davis and Yin (2017), with the line search of Pedregosa and Gidel (2018).
    """
    g, (smooth, nonsmooth), schedule = p.splitting.g, _by_smoothness(p), Schedule(max_iter)
    f, r = _SmoothPart(smooth, p.linear), _NonsmoothPart(nonsmooth, p.linear)
    z, u = g.prox(x0, 1e-300), p.zeros()
    units, gamma = _units(p, r), 1.0
    z_before, u_before, next_renewal = z, u, float(STRIDE)
    while True:
        sm.linalg.announce()
        for _ in range(STRIDE):
            at_z = f.at(z)
            direction = u + f.gradient(at_z)
            while True:
                steps = gamma / units
                x = g.prox(z - steps * direction, steps)
                if f.curvature(at_z, x) <= (length := inner(x - z, (x - z) / steps)) or not 0 < length < math.inf:
                    break
                gamma *= SHORTER
            z, multipliers = r.prox(x + steps * u, steps)
            u = u + (x - z) / steps
        if schedule.wants_look(STRIDE):
            multipliers |= {term: slope for term, (_, slope) in at_z.items()}
            y = np.concatenate([u[:0], *(multipliers[term] for term in p.splitting.h.terms)])
            size = inner(x, x / steps) + inner(z, z / steps) or 1.0
            errors = math.sqrt(inner(x - z, (x - z) / steps) / size), math.sqrt(length / size)
            stopped = "stalled" if schedule.has_stalled(*errors) else None
            yield schedule.iterate(x, p.splitting.dual(y), (z, u), stopped=stopped)
        if schedule.total >= next_renewal:
            # The step with which z and u travel alike, if the line search lets it stand.
            primal, dual = inner(z - z_before, units * (z - z_before)), inner(u - u_before, (u - u_before) / units)
            gamma = 1 / rebalanced(np.array([1 / gamma]), np.array([primal]), np.array([dual]), schedule.total)[0]
            z_before, u_before, next_renewal = z, u, RENEWALS * schedule.total


Slopes = dict[sm.Term, tuple[Array, Array]]  # each term's argument, and its gradient there


class _SmoothPart:
    def __init__(self, terms: list[sm.Term], linear: Array) -> None:
        self.terms, self.linear = terms, linear

    def at(self, x: Array) -> Slopes:
        arguments = {term: term.argument(x) for term in self.terms}
        return {term: (argument, term.gradient(argument)) for term, argument in arguments.items()}

    def gradient(self, at: Slopes) -> Array:
        return sum((term.A.H @ slope for term, (_, slope) in at.items()), self.linear)

    def curvature(self, at: Slopes, x: Array) -> float:
        """⟨∇f(x) - ∇f(z), x - z⟩, which keeps its digits where the values of f have lost theirs."""
        total = 0.0
        for term, (argument, slope) in self.at(x).items():
            change = argument - at[term][0]
            is_seen = np.abs(change) > 8 * (EPS + term.A.roundoff) * np.abs(argument + term.b).max()
            total += inner(slope - at[term][1], is_seen * change)
        return total


class _NonsmoothPart:
    """The terms that g could not take, in the order in which their proxes give that of their sum."""

    def __init__(self, terms: list[sm.Term], linear: Array) -> None:
        self.layers = sm.Composite(terms, linear).splitting.g if terms else None

    def prox(self, v: Array, steps: Array) -> tuple[Array, dict[sm.Term, Array]]:
        """The new point, in place of v, and the multipliers of each term."""
        multipliers = {}
        for term in self.layers.terms if self.layers else ():
            assert term.selection is not None
            columns, gains = term.selection
            argument, own_steps = gains * v[columns] - term.b, steps[columns] * np.abs(gains) ** 2
            moved = term.prox(argument, own_steps)
            v[columns], multipliers[term] = (moved + term.b) / gains, (argument - moved) / own_steps
        return v, multipliers


def _units(p: sm.Composite, r: _NonsmoothPart) -> Array:
    """A stand-in for the diagonal of the Hessian, which is constant wherever either prox ties entries together."""
    g, terms = p.splitting.g, p.splitting.h.terms
    penalties = first_penalties(p, [np.ones(term.b.size) for term in terms])
    of_smooth, of_nonsmooth = np.zeros((2, p.linear.size))
    for term, penalty in zip(terms, penalties, strict=True):
        diagonal = of_smooth if term.function.is_smooth else of_nonsmooth
        diagonal += penalty * term.A.column_scales**2
    units = without_zeros(np.where(of_smooth > 0, of_smooth, of_nonsmooth))
    for _ in range(EVENINGS):
        even = g.upper_bounds(units)
        units = r.layers.upper_bounds(even) if r.layers else even
        if (units == even).all():
            return units
    return np.full(units.size, units.max())
