"""What `ipp` and `isp` share: the problem's own prox for a falling step, the way back to the data, and an exact end."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.nonconvex.descent import NOISE, descend
from sparsemodel_reference.nonconvex.parts import beyond_f_and_g, dual_of, split_off, within_bounds
from sparsemodel_reference.recovery.continuation import Projection, thresholds
from sparsemodel_reference.recovery.task import Atoms, Task
from sparsemodel_reference.shared.common import EPS, Array, inner, norm, without_zeros
from sparsemodel_reference.shared.line_search import FARTHEST

BISECTIONS = 30  # of the exponent of the first step
FLOOR = 1e-16  # of the first step, below which no prox moves x by more than rounding
NEAR = 1e-3  # of the length of x: from this distance between the prox and the fit, multipliers close the gap
MOST_ROUNDS, MOST_STEPS = 40, 1000  # of multipliers, and in each round
SETTLED = 1e-3, 1e-4, 1e-5  # of the gap: a step that ends a round. Nearly dependent columns need the smaller ones
FALL = 4.0  # by which a round must shrink the gap, or else the step shrinks by it
TRIAL = 50  # steps by which two starts are compared


def refusal(p: sm.Nonlinear) -> str | None:
    if all(term.function.convex for term in p.g.terms):
        return "it needs a penalty or a set that is not convex, on the entries themselves"
    others = split_off(p)
    if not others:
        return beyond_f_and_g(p)
    if len(others) > 1 or _radius(others[0]) is None or p.smooth.terms or p.linear.any() or p.curved is not None:
        return "beside the penalty it takes a smooth loss, or else one constraint Ax = b or ‖Ax - b‖ ≤ sigma"
    return None


def _radius(term: sm.Term) -> float | None:
    f = term.function
    if isinstance(f, sm.prox.Box):
        return 0.0 if np.all(f.lower == f.upper) else None
    return f.radius if isinstance(f, sm.prox.L2Ball) else None


def continuation_of(p: sm.Nonlinear, x0: Array) -> "Continuation":
    return (UnderFit if split_off(p) else BesideLoss)(p, within_bounds(p, x0))


class Continuation(ABC):
    def __init__(self, p: sm.Nonlinear, x0: Array, steps: Array) -> None:
        self.p, self.x0, self.steps = p, x0, steps
        self.start = self.project(x0)
        # The projection on a set has no step to lower, so a count of entries or of singular values stands in for it.
        weight = FLOOR * float(np.max(np.abs(self.start) ** 2 / steps)) or 1.0
        self._g = replace(p, terms=tuple(_as_penalty(term, weight) for term in p.g.terms)).g
        self._shrunk = self.start

    @abstractmethod
    def project(self, z: Array) -> Array:
        """The step towards the data."""

    @abstractmethod
    def _is_over(self, t: float, z: Array) -> bool: ...

    @abstractmethod
    def _ending(self, z: Array, t: float) -> Iterator[sm.Iterate]: ...

    def shrink(self, v: Array, t: float) -> Array:
        self._shrunk = self._g.prox(v, t * self.steps)
        return self._shrunk

    def levels(self, decay: float) -> Iterator[float]:
        self._level = first = self._first_level()
        for self._level in thresholds(first, decay, FLOOR):
            yield self._level
            if self._is_over(self._level, self._shrunk):
                return

    def _first_level(self) -> float:
        """The least t at which the prox takes all that it can from the start."""

        def left(t: float) -> float:
            return self._g.cost(self._g.prox(self.start, t * self.steps))

        low, high, least = 1 / FARTHEST, FARTHEST, left(FARTHEST)
        for _ in range(BISECTIONS):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if left(middle) > least else (low, middle)
        return high if high > 2 / FARTHEST else 1.0

    def finished(self, points: Iterator[Array]) -> Iterator[sm.Iterate]:
        """The points on the way are not shown, since a stationary one would end the run."""
        for x in points:
            if not np.abs(x).max() < FARTHEST:
                self._shrunk = self.x0
                break
            yield sm.Iterate(None)
        yield from self._ending(self._shrunk, self._level)
        yield sm.Iterate(None, stopped="stalled", steps=0)


def _as_penalty(term: sm.Term, weight: float) -> sm.Term:
    if isinstance(term.function, sm.prox.Cardinality):
        return term.under(sm.prox.L0(weight))
    return term.under(sm.prox.L0(weight).of_singular_values()) if isinstance(term.function, sm.prox.Rank) else term


class BesideLoss(Continuation):
    """A gradient step takes the place of the projection, and t falls to 1."""

    def __init__(self, p: sm.Nonlinear, x0: Array) -> None:
        super().__init__(p, x0, 1 / p.lipschitz(x0))

    def project(self, z: Array) -> Array:
        return z - self.steps * self.p.gradient(z)

    def _is_over(self, t: float, z: Array) -> bool:
        """With a limit on a count, that is once the limit is passed."""
        return t <= 1 or norm(self.p.g.nearest(z) - z) > math.sqrt(EPS) * norm(z)

    def _ending(self, z: Array, t: float) -> Iterator[sm.Iterate]:
        """Descent from z, or from the given start if that leads lower."""
        tried = [[*itertools.islice(descend(self.p, start), TRIAL)][-1:] for start in (z, self.x0)]
        best = min(itertools.chain(*tried), key=self.p.objective, default=self.x0)
        yield sm.Iterate(best)
        yield from map(sm.Iterate, descend(self.p, best))


class UnderFit(Continuation):
    """For Ax = b or ‖Ax - b‖ ≤ sigma. The end is the method of multipliers on x = z, for x in the fit."""

    def __init__(self, p: sm.Nonlinear, x0: Array) -> None:
        (self._fit,) = split_off(p)
        A, f = self._fit.A, self._fit.function
        b = self._fit.b + (self._fit.per_entry(f.lower) if isinstance(f, sm.prox.Box) else 0)
        self._sigma, self._rows = _radius(self._fit) or 0.0, np.ones(b.size)
        if not self._sigma and A.matrix is not None:  # equations may each have their own units
            self._rows = 1 / without_zeros(np.sqrt(abs(A.matrix) ** 2 @ without_zeros(A.column_scales) ** -2.0))
            A = sm.operator(self._rows[:, None] * A.matrix)
        atoms = Atoms(A)
        self._P = Projection(Task(atoms, (self._rows * b).astype(p.linear.dtype), min(A.shape), self._sigma, False))
        self._scales = without_zeros(atoms.scales)
        self._metric, self._tried = self._scales**2 * self._P.metric, np.zeros(0, int)
        super().__init__(p, x0, 1 / p.g.upper_bounds(1 / self._metric))

    def _projected(self, v: Array) -> tuple[Array, Array]:
        x, y = self._P.with_multiplier(v / self._scales, self._sigma)
        return self._scales * x, y

    def project(self, z: Array) -> Array:
        """Entries that share a step go the same share of the way in the projection's metric."""
        return z + self.steps / self._metric * (self._projected(z)[0] - z)

    def _length(self, v: Array) -> float:
        return math.sqrt(inner(v / self._metric, v))

    def _is_over(self, t: float, z: Array) -> bool:
        return self._length(self._projected(z)[0] - z) <= NEAR * self._length(z)

    def _ending(self, z: Array, t: float) -> Iterator[sm.Iterate]:
        shift, previous_gap, shares = 0 * z, math.inf, list(SETTLED)

        def merit(z: Array) -> float:
            return self.p.g.cost(z) + self._length(self._projected(z)[0] - z) ** 2 / (2 * t)

        z = min((self._settled(start, shift, t, shares[0], TRIAL)[0] for start in (z, self.x0)), key=merit)
        for _ in range(MOST_ROUNDS):
            z, is_settled = self._settled(z, shift, t, shares[0], MOST_STEPS)
            x, y = self._projected(z + shift)
            shift, gap = shift + z - x, self._length(z - x)
            if (vertex := self._vertex(z)) is not None:
                yield sm.Iterate(vertex, check=True)
            yield sm.Iterate(z, dual_of(self.p, {self._fit: -self._rows * y / t}), check=True)
            if gap <= NOISE * self._length(z) and is_settled:
                return
            if gap > previous_gap / FALL and is_settled:
                if shares[1:]:
                    del shares[0]
                else:
                    t, shift = t / FALL, shift / FALL
            previous_gap = gap

    def _vertex(self, z: Array) -> Array | None:
        """The solution of the equations on the support of z, if there is one and that support is new."""
        task, S = self._P.task, np.flatnonzero(z)
        if self._sigma or S.size > task.k or np.array_equal(S, self._tried):
            return None
        self._tried, x = S, task.fit(S)
        return self._scales * x if norm(task.b - task.A @ x) <= task.enough(x) else None

    def _settled(self, z: Array, shift: Array, t: float, share: float, most: int) -> tuple[Array, bool]:
        """Accelerated steps on g(z) + distance(z + shift)²/(2t), restarted as by O'Donoghue and Candès (2015)."""
        previous, run, noise = z, 0, 4 * EPS * self._length(z)
        for _ in range(most):
            sm.linalg.announce()
            ahead = z + run / (run + 3) * (z - previous)
            x = self._projected(ahead + shift)[0]
            v = ahead + self.steps / self._metric * (x - ahead - shift)
            previous, z = z, self.p.g.prox(v, t * self.steps)
            if self._length(z - ahead) <= share * self._length(z - x) + noise:
                return z, True
            run = run + 1 if inner((z - ahead) / self.steps, z - previous) > 0 else 0
        return z, False
