"""A problem's terms in their roles, at a point that moves on one working set at a time."""

from functools import cached_property

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.domain import inside_domain
from sparsemodel_reference.composite.working_set.hessian import Hessian
from sparsemodel_reference.composite.working_set.losses import ConstraintEnvelope, Envelope, SmoothLoss, loss_of
from sparsemodel_reference.composite.working_set.penalty import SparsePenalty, penalty_of
from sparsemodel_reference.composite.working_set.roles import Roles, roles_in
from sparsemodel_reference.shared.common import EPS, Array, inner, without_zeros
from sparsemodel_reference.shared.line_search import SUFFICIENT

HALVINGS = 60
DRIFT = 0.2  # of a typical curvature, after which the units are worked out again
MOST_EASING = 1e-4  # of a faint penalty, which the gap alone would allow to vanish


class Objective:
    """Σ losses + penalty + linearᵀx at `x`, which changes in place. Constraints are among the losses."""

    def __init__(self, p: sm.Composite, x0: Array) -> None:
        roles = roles_in(p)
        assert isinstance(roles, Roles)
        self.p, self.penalty = p, penalty_of(roles.penalties, x0.size)
        self.coupled, self._penalties = roles.coupled, roles.penalties
        self._simplices = [term for term in roles.constraints if term in roles.penalties]
        self._start(roles, x0)
        if not np.isfinite(sum(loss.cost(loss.z) for loss in self.losses)):
            self._start(roles, inside_domain(p, x0))
        self._stated = list(self.losses)
        self._constraints = (
            ConstraintEnvelope(roles.constraints, self.x, self._curvatures()) if roles.constraints else None
        )
        if self._constraints:
            self.losses.append(self._constraints)
        self._envelopes = [loss for loss in self.losses if isinstance(loss, Envelope)]
        self._is_tilted = bool(p.linear.any())
        self._own: SparsePenalty = self.penalty
        self._typical, self._units = [np.inf] * len(self._stated), np.zeros(0)
        self._penalty_value = self.penalty.value(self.x[self.penalty.columns])

    def _start(self, roles: Roles, x0: Array) -> None:
        self.x, order = np.empty(x0.size), self.penalty.columns
        self.x[order] = self.penalty.inside(x0[order])
        self.losses = [loss_of(term, self.x, term in self.coupled) for term in roles.losses]

    def restate(self, p: sm.Composite) -> None:
        """As the same problem with other weights."""
        new = dict(zip(self.p.terms, p.terms, strict=True))
        self.p, self._penalties = p, [new[term] for term in self._penalties]
        self.penalty = penalty_of(self._penalties, self.x.size)
        self._penalty_value = self.penalty.value(self.x[self.penalty.columns])
        for loss in self._stated:
            loss.restate(new[loss.term])

    @property
    def multipliers(self) -> list[Array]:
        return [envelope.y for envelope in self._envelopes]

    def go_on_to(self, x: Array, *multipliers: Array) -> None:
        """Moves there, unless that is uphill. An entry that is zero, or would change its sign, ends at zero."""
        for envelope, y in zip(self._envelopes, multipliers, strict=True):
            envelope.y = y
        order, x = self.penalty.columns, np.where(x * self.x > 0, x, 0.0)
        x[order] = self.penalty.inside(x[order])
        moved, value = [loss.at(x) for loss in self.losses], self.penalty.value(x[order])
        rise = sum(loss.cost(z) - loss.cost(loss.z) for loss, z in zip(self.losses, moved, strict=True))
        if rise + value - self._penalty_value + inner(self.p.linear, x - self.x) <= 0:
            self.x[:], self._penalty_value = x, value
            for loss, z in zip(self.losses, moved, strict=True):
                loss.z = z

    def gradient(self) -> Array:
        return sum((loss.A.T @ loss.slope() for loss in self.losses), self.p.linear)

    def _curvatures(self) -> Array:
        return sum((loss.typical() * loss.A.column_scales**2 for loss in self._stated), np.zeros(self.x.size))

    def units(self) -> Array:
        """For each group, the root of a typical curvature. A slope over it is the root of twice a gain."""
        typical = [loss.typical() for loss in self._stated]
        if not all(abs(new - old) <= DRIFT * new for new, old in zip(typical, self._typical, strict=True)):
            curvatures = self._curvatures()
            if self._constraints:
                curvatures = np.where(curvatures > 0, curvatures, self._constraints.curvatures)
            means = self.penalty.totals(curvatures[self.penalty.columns]) / self.penalty.sizes
            if ranked := self.penalty.ranks.size:
                means[-ranked:] = means[-ranked:].mean()
            self._typical, self._units = typical, np.sqrt(without_zeros(means))
        return self._units

    def size(self) -> float:
        """That of the objective, with its constant or without."""
        value = sum(loss.term.cost(loss.z) for loss in self._stated) + inner(self.p.linear, self.x)
        value += self._penalty_value
        return min(abs(value), abs(value + self.p.constant))

    def eased_penalty(self, gap: float) -> SparsePenalty:
        """The penalty to aim by. Beside a linear term, slopes that are a little too steep for it cannot be scaled into
        a dual point. So it is eased by as much as this duality gap allows, and they end up strictly inside."""
        if not (self._is_tilted and self._penalty_value > 0):
            return self.penalty
        return self.penalty.times(1 - min(gap / self._penalty_value, MOST_EASING))

    def residual(self) -> float:
        return max((envelope.residual() for envelope in self._envelopes), default=0.0)

    def renew_multipliers(self, enough: float) -> None:
        for envelope in self._envelopes:
            envelope.renew(enough)

    def point(self) -> Array:
        """x, with the sum of each simplex made exact."""
        x = self.x.copy()
        for term in self._simplices:
            assert term.selection is not None
            columns, gains = term.selection
            if (total := inner(gains, x[columns])) > 0:
                x[columns] *= term.function.total / total  # type: ignore[attr-defined]
        return x

    @cached_property
    def _intercept(self) -> tuple[SmoothLoss, int, Array] | None:
        """The one entry without penalty or bound, with its column in the first loss, if that is entrywise."""
        own, loss = self.penalty, self._stated[0]
        is_free = (own.l1 == 0) & (own.weights.repeat(own.sizes) == 0) & np.isinf(own.lower) & np.isinf(own.upper)
        free = own.columns[np.flatnonzero(is_free[: own.unranked])]
        is_split_off = loss.term.function.entrywise and loss.term in self.p.splitting.h.terms
        return (loss, free[0], loss.A.columns(free)[:, 0]) if free.size == 1 and is_split_off else None

    def dual(self, gradient: Array) -> Array:
        """The slopes of the losses. A Newton step on the intercept zeroes its gradient, as a dual point must."""
        slopes = {loss.term: loss.slope() for loss in self._stated}
        if self._constraints:
            slopes |= self._constraints.multipliers(self.x, gradient)
        if self._intercept is not None:
            loss, j, column = self._intercept
            bent = loss.term.curvature(loss.z) * column
            slopes[loss.term] = slopes[loss.term] - bent * (gradient[j] / (inner(bent, column) or np.inf))
        return self.p.splitting.dual(np.concatenate([slopes[term] for term in self.p.splitting.h.terms]))

    def on(self, own: SparsePenalty) -> None:
        """Chooses the working set, by the penalty on it."""
        self._own = own
        for loss in self.losses:
            loss.on(own.columns)

    def own_gradient(self) -> Array:
        return sum((loss.adjoint(loss.slope()) for loss in self.losses), self.p.linear[self._own.columns])

    def hessian(self, distrust: float) -> Hessian:
        diagonal = np.zeros(self._own.columns.size)
        return Hessian([factor for loss in self.losses for factor in loss.hessian(diagonal, distrust)], diagonal)

    def search(self, target: Array, gradient: Array) -> tuple[float, float]:
        """Moves the working set toward the target. Gives the share of the way that it went, and the gain."""
        own, start = self._own, self.x[self._own.columns]
        d = target - start
        changes, linear = [loss.times(d) for loss in self.losses], inner(self.p.linear[own.columns], d)
        before = [own.value(start), *(loss.cost(loss.z) for loss in self.losses)]
        promised = before[0] - own.value(target) - inner(gradient, d)
        noise = 16 * EPS * (sum(map(abs, before)) + inner(np.abs(gradient), np.abs(start)))
        for halvings in range(HALVINGS):
            length = 0.5**halvings
            trial = own.inside(start + length * d) if halvings else target
            moved = [loss.z + length * change for loss, change in zip(self.losses, changes, strict=True)]
            after = [own.value(trial), *(loss.cost(z) for loss, z in zip(self.losses, moved, strict=True))]
            if (gain := sum(before) - sum(after) - length * linear) >= SUFFICIENT * length * promised - noise:
                self.x[own.columns] = trial
                self._penalty_value += after[0] - before[0]
                for loss, z in zip(self.losses, moved, strict=True):
                    loss.z = z
                return length, gain
        return length, 0.0
