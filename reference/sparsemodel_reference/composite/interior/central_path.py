"""A point near the central path of the pieces, and the step to the next."""

import numpy as np

from sparsemodel_reference.composite.interior.lifted import Lifted
from sparsemodel_reference.composite.interior.start import start
from sparsemodel_reference.composite.interior.system import NewtonStep, NewtonSystem
from sparsemodel_reference.shared.common import EPS, Array

MARGIN = 0.99  # of the way to the boundary
MOST_CENTRING = 0.05  # among many pairs some always block the predictor, however well the rest are centred
LONG_STEP = 0.5  # a step that went further shows that they are, and so lets that limit apply
SHORT_STEP = 0.1  # a corrected step that is no longer than this has been misled
RECENTRING = 0.3  # the σ of the plain step that takes its place
ABREAST = 0.05  # of the curved pieces' `lag`: a gap that falls below it pins the point to the boundary
FORCING = 1e-3  # the share of the gap that the error of a direction may cost
SUFFICIENT = 0.1  # the share of the promised gain that the curved pieces must leave
MOST_STEPS, PATIENCE = 200, 10  # in all, and without progress
SHORTEST = 1e-10


class CentralPath:
    """`gap`, `primal` and `dual` are what the products and the two residuals add to the error of the objective."""

    def __init__(self, lifted: Lifted, system: type[NewtonSystem] = NewtonSystem) -> None:
        self.lifted, self.pieces = lifted, lifted.pieces
        self.x = np.zeros(lifted.c.size)
        start(lifted)
        self.pairs = [pairs for piece in self.pieces for pairs in piece.pairs]
        self.count = sum(pairs.count for pairs in self.pairs)
        self._linearise()
        self.system = system(lifted)
        self.length = 1.0  # of the last step
        self.first_gap = self.gap + self.scale + self.primal

    def _linearise(self) -> None:
        lifted = self.lifted
        z = lifted.times(self.x) - lifted.b
        for each in lifted.placed:
            each.piece.linearise(each.argument(z))
        self.u = lifted.gathered(piece.u for piece in self.pieces)
        self.dual_residual = -(lifted.c + lifted.transposed_times(self.u))
        self.row_residual = lifted.levels - z[lifted.equations]

        self.gap = sum(pairs.gap for pairs in self.pairs)
        self.lag = sum(piece.lag() for piece in self.pieces)
        self.primal = self.lag + sum(piece.residual_cost() for piece in self.pieces)
        self.dual = float(np.abs(self.dual_residual) @ np.abs(self.x))
        self.value = value = lifted.value(self.x, z)
        self.scale = min(abs(value), abs(value + lifted.p.constant)) if np.isfinite(value) else 0.0
        self.error = (self.gap + self.primal + self.dual) / self.scale if self.scale else np.inf

    def step(self) -> bool:
        """Whether there was one to take."""
        try:
            self.system.factorise()
        except np.linalg.LinAlgError:
            return False
        step, length = self._predicted_and_corrected() if self.gap > 0 else self._direction(None, is_last=True)
        length = self._shortened(step, length)
        if not (length >= SHORTEST and np.isfinite(step.dx).all()):
            return False
        self.x = self.x + length * step.dx
        self.length = length
        for piece in self.pieces:
            piece.move(length)
        self._linearise()
        return bool(np.isfinite(self.gap + self.primal + self.dual))

    def polished(self) -> tuple[Array, Array]:
        """x and u, moved with the last factor until both residuals vanish but for rounding error.

        The certificate would otherwise need factors of its own for that.
        """
        if (
            self.lifted.p.splitting.g.covered.all() and not self.row_residual.size
        ):  # the terms of x itself absorb any dual residual
            return self.x, self.u
        # The rounding error of each residual goes by the size of its terms.
        of_dual, of_rows = self.system.term_sizes(self.x, self.u)
        step = self.system.solve(self.dual_residual, self.row_residual, (EPS * of_dual, EPS * of_rows))
        return (self.x + step.dx, self.u + step.du) if np.isfinite(step.dx).all() else (self.x, self.u)

    def _predicted_and_corrected(self) -> tuple[NewtonStep, float]:
        _, length = self._direction(None, is_last=False)
        sigma = min(max(self._gap_after(min(length / MARGIN, 1.0)) / self.gap, 0.0) ** 3, 1.0)
        if self.length > LONG_STEP:
            sigma = min(sigma, MOST_CENTRING)
        aim = max(sigma * self.gap, min(ABREAST * self.lag, self.gap))
        step, length = self._direction(aim / self.count, is_last=True)
        overshoots = self._gap_after(length) > self.gap > self.primal + self.dual
        if length > SHORT_STEP and not overshoots:
            return step, length
        for pairs in self.pairs:
            pairs.forget()
        return self._direction(max(aim, RECENTRING * self.gap) / self.count, is_last=True)

    def _gap_after(self, length: float) -> float:
        return sum(pairs.gap_after(length) for pairs in self.pairs)

    def _direction(self, target: float | None, is_last: bool) -> tuple[NewtonStep, float]:
        """Newton's, for products of `target`, and how far it can go."""
        lifted = self.lifted
        right_sides = [piece.right_side(target) for piece in self.pieces]
        dual_residual = self.dual_residual - lifted.transposed_times(lifted.gathered(right_sides))
        step = self.system.solve(dual_residual, self.row_residual, self._allowed() if is_last else None)
        reach = np.inf
        for each, q in zip(lifted.placed, right_sides, strict=True):
            dz = each.take(step.dz)
            du = each.piece.times_W(dz) if each.shares_rows else step.du[each.rows]
            reach = min(reach, each.piece.follow(dz, du + q))
        return step, min(MARGIN * reach, 1.0)

    def _allowed(self) -> tuple[Array, Array]:
        """Errors in the two residuals that cost a small share of the gap, at the present sizes."""
        residual_cost = FORCING * max(min(self.gap + self.primal, self.scale or np.inf), FORCING * EPS * self.first_gap)
        root = np.sqrt((self.scale or self.first_gap) / self.x.size)
        sizes = np.abs(self.x) + root * self.system.lengths
        multipliers = np.abs(self.u[self.lifted.equations]) + root * self.system.prices
        return residual_cost / np.sqrt(sizes.size) / sizes, residual_cost / np.sqrt(multipliers.size or 1) / multipliers

    def _shortened(self, step: NewtonStep, length: float) -> float:
        """Armijo's rule for the barrier problem: the curved pieces must leave some of the gain."""
        curved = [piece for piece in self.pieces if piece.is_curved]
        if not curved:
            return length
        gain = sum(each.piece.energy(each.take(step.dz)) for each in self.lifted.placed)
        while length >= SHORTEST and not sum(p.misfit(length) for p in curved) <= (1 - SUFFICIENT) * length * gain:
            length /= 2
        return length


class PathProgress:
    """Whether the objective, or the gap or a residual that matters, still falls."""

    def __init__(self) -> None:
        self._least, self._value = np.full(3, np.inf), np.inf
        self._idle = self._steps = 0

    def has_ended(self, path: CentralPath) -> bool:
        errors = np.array([path.gap, path.primal, path.dual])
        is_nearer = ((errors < 0.9 * self._least) & (errors > 1e-3 * errors.max())).any()
        is_lower = -path.first_gap / EPS**0.5 < path.value < self._value - 1e-2 * abs(path.value)
        self._idle = 0 if is_nearer or is_lower else self._idle + 1
        if not self._idle:  # short steps count once they have added up
            self._least, self._value = np.minimum(self._least, errors), min(self._value, path.value)
        self._steps += 1
        is_slow = self._idle >= PATIENCE or self._steps >= MOST_STEPS
        return is_slow or path.error < EPS or errors.sum() <= EPS**2 * path.first_gap
