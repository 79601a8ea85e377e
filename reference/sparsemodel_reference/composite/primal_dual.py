"""What `admm` and `pdhg` share: a Halpern iteration on their step, and the finish that makes its dual a witness.

Large penalties bring x to the optimum, and small ones balance the multipliers. A proof needs both, but not from one
step. So once x looks good enough it is held, and a copy of the iteration goes on with far smaller penalties.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.ascent import Ascent
from sparsemodel_reference.composite.halpern import STRIDE, Restarts, reflect
from sparsemodel_reference.composite.progress import Schedule
from sparsemodel_reference.shared.common import Array, inner, norm, unit_lengths

FINISH = 3e-3  # the penalties of the finish, against those of the iteration
LEAST_FINISH = 1e-6
GAP_SHARE = 0.6  # of tol
SHORT = 1e-12  # the share of a step with which a prox is the projection on the domain
NEGLIGIBLE = 1e-2  # the multipliers of one term, against those of all


class Step(ABC):
    """A firmly nonexpansive map of a state that holds x, the multipliers y of h, and perhaps more."""

    point: Array
    """What the prox of g gave in the last step."""

    far: Array
    """The point 2x⁺ - x, at which the multipliers ascended."""

    def __init__(self, p: sm.Composite) -> None:
        self.p, self.g, self.h, self.ascent = p, p.splitting.g, p.splitting.h, Ascent(p)
        self.x = slice(p.linear.size)
        self.y = slice(p.linear.size, p.linear.size + self.h.b.size)
        self.frame = _only_frame(p)
        # Where a smooth term of x itself pays for any force, the gap needs no balance.
        self.needs_balance = not (self.g.covered.all() and all(term.function.is_smooth for term in self.g.terms))

    @abstractmethod
    def __call__(self, state: Array, new: Array) -> None: ...

    @abstractmethod
    def tune(self, share: float = 1.0) -> None:
        """Takes that share of the penalties for the steps that follow."""

    @abstractmethod
    def adapt(self, start: Array, end: Array, total: int) -> None:
        """Suits the penalties to the way from one restart to the next."""

    @abstractmethod
    def squared_length(self, change: Array) -> float:
        """Of the last step, in the norm in which the map is firmly nonexpansive."""

    @abstractmethod
    def subgradient(self, new: Array) -> Array:
        """That of g at the `point`."""

    @abstractmethod
    def descent(self, slope: Array) -> Array:
        """How far x would move for this slope, without g."""

    def balanced(self, new: Array) -> Array | None:
        """y with no slope left but rounding error, if that is cheap to find."""
        return None

    def slope(self, new: Array) -> Array:
        """Of the Lagrangian. It is 0 where the multipliers are balanced."""
        return self.ascent.add_adjoint(new[self.y], self.p.linear + self.subgradient(new))


class Halpern:
    """From the state `start`, which is also its first anchor."""

    def __init__(self, step: Step, start: Array, total: int = 0, adapts: bool = True) -> None:
        self.step, self.restarts, self._adapts = step, Restarts(total), adapts
        self.state, self.new, self._anchor = start.copy(), start.copy(), start.copy()
        self._share: float | None = None
        self._is_due = False

    def advance(self) -> None:
        """Some steps, after which `new` is the image of `state`."""
        sm.linalg.announce()
        for _ in range(STRIDE):
            self._move_on()
            self.step(self.state, self.new)
            self._share = self.restarts.step()
            if self.restarts.wants_residual:
                residual = math.sqrt(abs(self.step.squared_length(self.new - self.state)))
                self._is_due = self.restarts.is_due(residual)

    def _move_on(self) -> None:
        if self._is_due:
            if self._adapts:
                self.step.adapt(self._anchor, self.new, self.restarts.total)
            self.state[:] = self._anchor[:] = self.new
            self._is_due = False
        elif self._share is not None:
            reflect(self.state, self.new, self._anchor, self._share)

    def imbalance(self) -> float:
        """About the largest change that would balance the multipliers, against the largest of their term."""
        step, roots = self.step, np.sqrt(self.step.ascent.sigma)
        changes = np.abs(roots * step.ascent.times(step.descent(step.slope(self.new))))
        sizes = np.abs(self.new[step.y] / roots)
        least = NEGLIGIBLE * sizes.max() or 1.0
        return max(float(changes[rows].max() / max(sizes[rows].max(), least)) for rows in step.h.rows)

    def gap(self, held: "Held") -> float:
        """The relative duality gap at a point, if the multipliers were balanced: Σ f(u) - f(z) - ⟨y, u - z⟩."""
        step, y = self.step, self.new[self.step.y]
        z = step.ascent.times(step.far) - step.h.b + (self.state[step.y] - y) / step.ascent.sigma  # where y is a slope
        gap = held.cost_of_h - step.h.cost(z) - inner(y, held.nearest - z) + inner(np.abs(y), held.misses)
        if held.x is not step.point:
            gap += held.cost_of_g - step.g.cost(step.point) - inner(step.subgradient(self.new), held.x - step.point)
        return gap / held.scale if held.scale else math.inf


class Held:
    """The point of the last step, with what each term makes of it."""

    def __init__(self, step: Step) -> None:
        self.x = x = step.point if step.frame is None else _projected(step.point, step.frame)
        self.nearest = step.ascent.times(x) - step.h.b
        self.misses, self.violation = np.zeros(self.nearest.size), 0.0
        for term, rows in step.h:
            if term.is_set:
                inside = term.prox(self.nearest[rows], 1.0)
                self.misses[rows], self.nearest[rows] = np.abs(self.nearest[rows] - inside), inside
                self.violation = max(self.violation, norm(self.misses[rows]) / (norm(term.A.column_scales * x) or 1.0))
        self.cost_of_g, self.cost_of_h = step.g.cost(x), step.h.cost(self.nearest)
        value = self.cost_of_g + self.cost_of_h + inner(step.p.linear, x)
        self.scale = min(abs(value), abs(value + step.p.constant))


def _only_frame(p: sm.Composite) -> sm.Term | None:
    """The one constraint, if it is on a tight frame without a matrix, and no term of x itself minds a projection."""
    sets = [term for term in p.terms if term.is_set]
    if p.splitting.g.terms or len(sets) != 1 or sets[0].A.storage != "matrix-free" or sets[0].A.roundoff:
        return None
    return sets[0] if sets[0].A.frame_bound else None


def _projected(x: Array, term: sm.Term) -> Array:
    z = term.argument(x)
    return x + term.A.H @ (term.prox(z, 1.0) - z) / (term.A.frame_bound or 1.0)


def iterates(step: Step, start: Array, tol: float, max_iter: int | None) -> Iterator[sm.Iterate]:
    dual, schedule = step.p.splitting.dual, Schedule(max_iter)
    step.tune()
    run, next_proof, margin = Halpern(step, start), 0.0, 1.0
    while True:
        run.advance()
        if not schedule.wants_look(STRIDE):
            continue
        held, total, y = Held(step), run.restarts.total, run.new[step.y]
        gap = run.gap(held)
        error = abs(gap) + held.violation + run.imbalance() if schedule.wants_iterate else math.inf
        if schedule.has_stalled(error):
            yield schedule.iterate(held.x, dual(y), run.state, stopped="stalled")
            return
        found, steps = None, 0
        if total >= next_proof and held.violation <= tol and gap <= (GAP_SHARE if step.needs_balance else 1) * tol:
            found = y
            if step.needs_balance:
                found, steps = _finish(run, held, tol, margin, min(total + 2 * STRIDE, schedule.steps_left))
                step.tune()
            schedule.total += steps
            next_proof = 1.1 * total + 2 * steps
        if found is not None:
            yield schedule.iterate(held.x, dual(found), run.state, check=True)
            margin *= 4
        elif error < math.inf or schedule.wants_iterate:
            yield schedule.iterate(held.x, dual(y), run.state)


def _finish(run: Halpern, held: Held, tol: float, margin: float, most: int) -> tuple[Array | None, int]:
    """Multipliers that are likely to prove the held point, if any are found, and the steps that this took.

    The penalties fall for as long as the imbalance stands in the way more than the gap does.
    """
    step, share, gap, steps = run.step, FINISH, math.inf, 0
    step.tune(share)
    finish = Halpern(step, run.new, run.restarts.total, adapts=False)
    while steps < most:
        finish.advance()
        steps += STRIDE
        before, gap, imbalance = gap, finish.gap(held), finish.imbalance()
        if margin * imbalance <= tol - gap:
            y, excess = _witness(step, finish.new)
            if excess <= tol - gap:
                return y, steps
            margin = 1.5 * excess / imbalance if imbalance else math.inf
        elif not (gap <= tol or gap < before or imbalance > gap):
            break
        elif steps % (2 * STRIDE) == 0 and imbalance > gap and gap <= tol and share > LEAST_FINISH:
            step.tune(share := share / 10)
            finish = Halpern(step, finish.new, run.restarts.total, adapts=False)
    return None, steps


def _witness(step: Step, new: Array) -> tuple[Array, float]:
    """Balanced, and shrunk into the conjugates' domains if that loses no more than the `room` in the relative gap.

    That spares the certificate a factor of its own. A linear term would be unbalanced by the shrinking.
    """
    if step.p.linear.any() or (y := step.balanced(new)) is None:
        return new[step.y], 0.0
    inside = step.h.prox_conjugate(y, SHORT * step.ascent.sigma)
    outside, sizes = (np.sqrt(step.h.totals(np.abs(v) ** 2)) for v in (y - inside, y))
    excess = (outside / unit_lengths(sizes)).max()
    return ((1 - excess - SHORT) * y, excess) if excess < 1 / 2 else (new[step.y], 0.0)
