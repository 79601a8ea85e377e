"""A point near the central path of the pieces, and the step to the next."""

import numpy as np

from sparsemodel_reference.composite.interior.lifted import Lifted
from sparsemodel_reference.composite.interior.start import start
from sparsemodel_reference.composite.interior.system import NewtonSystem, Step
from sparsemodel_reference.shared.common import EPS, Array

MARGIN = 0.99  # of the way to the boundary
FORCING = 1e-3  # the share of the gap that the error of a direction may be worth
SUFFICIENT = 0.1  # the share of the promised gain that the curved pieces must leave
SHORTEST = 1e-10
DEBUG = False


class CentralPath:
    """`gap`, and what the `primal` and the `dual` residuals are worth, are in the units of the objective."""

    def __init__(self, lifted: Lifted) -> None:
        self.lifted, self.pieces = lifted, lifted.pieces
        self.x = np.zeros(lifted.c.size)
        start(lifted)
        self.pairs = [pairs for piece in self.pieces for pairs in piece.pairs]
        self.count = sum(pairs.count for pairs in self.pairs)
        self._linearise()
        self.system = NewtonSystem(lifted)
        self.last_du = self.u
        self._measure()
        self.first_gap = self.gap + self.scale + self.primal

    def _linearise(self) -> None:
        lifted = self.lifted
        self.z = lifted.times(self.x) - lifted.b
        for each in lifted.placed:
            each.piece.linearise(each.argument(self.z))
        self.u = lifted.gathered(piece.u for piece in self.pieces)
        self.force = -(lifted.c + lifted.transposed_times(self.u))
        self.miss = (
            -lifted.gathered(piece.residual for piece in self.pieces)[lifted.is_equation]
            if lifted.is_equation.any()
            else np.zeros(0)
        )

    def _measure(self) -> None:
        self.gap = sum(pairs.gap for pairs in self.pairs)
        self.primal = sum(piece.worth() for piece in self.pieces)
        self.dual = float(np.abs(self.force) @ np.abs(self.x))
        value = self.lifted.value(self.x, self.z)
        self.scale = min(abs(value), abs(value + self.lifted.p.constant)) if np.isfinite(value) else 0.0
        self.error = (self.gap + self.primal + self.dual) / self.scale if self.scale else np.inf

    def step(self) -> bool:
        """Whether there was one to take."""
        try:
            self.system.factorise()
        except np.linalg.LinAlgError:
            return False
        step, reach = self._direction(None, is_last=not self.count)
        if self.count:
            predicted = sum(pairs.gap_after(min(reach, 1.0)) for pairs in self.pairs)
            sigma = min(max(predicted / self.gap, 0.0), 1.0) ** 3
            step, reach = self._direction(sigma * self.gap / self.count, is_last=True)
        length = self._shortened(step, min(MARGIN * reach, 1.0))
        if DEBUG:
            print(
                f"gap {self.gap:.1e} pr {self.primal:.1e} du {self.dual:.1e} err {self.error:.1e} reach {reach:.2g} len {length:.2g}",
                type(self.system.layout).__name__,
            )
        if not (length >= SHORTEST and np.isfinite(step.dx).all()):
            return False
        self.x = self.x + length * step.dx
        self.last_du = step.du
        for piece in self.pieces:
            piece.move(length)
        self._linearise()
        self._measure()
        return bool(np.isfinite(self.gap + self.primal + self.dual))

    def _direction(self, target: float | None, is_last: bool) -> tuple[Step, float]:
        """Newton's, for products of `target`, and how far it can go."""
        lifted = self.lifted
        pulls = [piece.pull(target) for piece in self.pieces]
        force = self.force - lifted.transposed_times(lifted.gathered(iter(pulls)))
        step = self.system.solve(force, self.miss, self._allowed() if is_last else None)
        reach = np.inf
        for each, q in zip(lifted.placed, pulls, strict=True):
            dz = each.take(step.dz)
            reach = min(reach, each.piece.follow(dz, each.piece.response(dz, each.take(step.du)) + q))
        return step, reach

    def _allowed(self) -> tuple[Array, Array]:
        """Errors in the force and in the equations that are worth a small share of the gap, at the present sizes."""
        system = self.system
        worth = FORCING * max(min(self.gap + self.primal, self.scale or np.inf), EPS * self.first_gap * 1e-3)
        typical = (self.scale or self.first_gap) / self.x.size
        sizes = np.abs(self.x) + np.sqrt(typical / system.units)
        of_force = worth / np.sqrt(sizes.size) / sizes
        if not self.miss.size:
            return of_force, self.miss
        multipliers = np.abs(self.u[system.equations]) + np.sqrt(typical / system._first_softness)
        return of_force, worth / np.sqrt(multipliers.size) / multipliers

    def _shortened(self, step: Step, length: float) -> float:
        """Armijo's rule for the barrier problem: the curved pieces must leave some of the gain."""
        curved = [piece for piece in self.pieces if piece.is_curved]
        if not curved:
            return length
        gain = sum(each.piece.energy(each.take(step.dz)) for each in self.lifted.placed)
        while length >= SHORTEST and not sum(p.misfit(length) for p in curved) <= (1 - SUFFICIENT) * length * gain:
            length /= 2
        return length
