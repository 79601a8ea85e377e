from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite import cost
from sparsemodel_reference.composite.halpern import rebalanced
from sparsemodel_reference.composite.metric import ANY_COMPOSITE, first_penalties
from sparsemodel_reference.composite.pdhg import proximal_point
from sparsemodel_reference.composite.primal_dual import Step, iterates
from sparsemodel_reference.composite.systems import Iterative, System, system_for
from sparsemodel_reference.shared.common import EPS, Array, inner, kernel, norm, unit_lengths

FREE_SHARE = 1e-6  # the proximal weight on entries that g leaves free, which keeps the system definite
STEPS_PER_DIGIT = 20  # of conjugate gradients, beyond which balancing is left to the certificate


@sm.register("admm", solves=sm.Composite, handles=ANY_COMPOSITE, family="splitting", cost=cost.admm)
def admm(
    p: sm.Composite, x0: Array, tol: float = 1e-6, max_iter: int | None = None, workspace: dict[str, Any] | None = None
) -> Iterator[sm.Iterate]:
    """The alternating direction method of multipliers, on copies z = Kx - b for h and w = x for g.

    A step takes the proxes of g and h, and solves a least-squares problem for x: by an FFT or a DCT on an image, and
    else by a factor that is seldom renewed. So conditioning slows it less than `pdhg`. Each term has its own penalty,
    which adapts at the restarts of a Halpern iteration. Gabay and Mercier (1976).
    """
    g, h = p.splitting.g, p.splitting.h
    if not h.terms:
        return proximal_point(p, x0)
    step = _Step(p, {} if workspace is None else workspace)
    return iterates(
        step, np.concatenate([g.prox(x0, 1e-300), np.zeros(h.b.size + x0.size * step.has_copy)]), tol, max_iter
    )


class _Step(Step):
    """With the copies eliminated, the state is x and the multipliers y and s of z and w (Esser, Zhang and Chan, 2010).

    The penalty of w comes last in `rho`. A sum of squares has its curvature for a penalty, and so is met exactly.
    """

    def __init__(self, p: sm.Composite, kept: dict[str, Any]) -> None:
        super().__init__(p)
        self.s = slice(self.y.stop, None)
        curvatures = [_curvature(term) for term in self.h.terms]
        self.system = system = _kept_system(p, curvatures, kept)
        self.copied = self.g.covered & ~system.fixed
        self.has_copy = bool(self.copied.any())
        self.rho = np.append(first_penalties(p, system.rows), 0.1)
        self.own = self._evened(self.g.means(unit_lengths(self.rho[:-1] @ system.diagonals)))
        self.is_exact = np.zeros(self.rho.size, bool)
        for i, (curvature, weights) in enumerate(zip(curvatures, system.rows, strict=True)):
            if curvature is not None and (curvature * weights[0] == weights * curvature[0]).all():
                self.rho[i], self.is_exact[i] = curvature[0] / weights[0], True
        if (curvature := _curvature_of_g(p)) is not None and (self._evened(curvature) == curvature).all():
            self.own, self.rho[-1], self.is_exact[-1] = curvature, 1.0, True
        self.far, self.shifted = p.zeros(), p.zeros()

    def _evened(self, weights: Array) -> Array:
        return np.full(weights.size, weights.max()) if self.system.is_even else weights

    def tune(self, share: float = 1.0) -> None:
        rho, system = share * self.rho, self.system
        self.on_g = np.where(self.copied, rho[-1] * self.own, FREE_SHARE * unit_lengths(rho[:-1] @ system.diagonals))
        self.steps_of_g = 1 / self.on_g
        self.solve = system.solver(rho[:-1], self.on_g)
        self.ascent.tune([r * weights for r, weights in zip(rho, system.rows, strict=False)])

    def __call__(self, state: Array, new: Array) -> None:
        x, y, s = state[self.x], state[self.y], state[self.s]
        self.force = self.ascent.add_adjoint(y, self.p.linear + s if self.has_copy else self.p.linear.copy())
        _descend(x, self.solve(self.force), new[self.x], self.far)
        self.ascent.step(self.far, y, new[self.y])
        if self.has_copy:
            _shift(self.far, s, self.steps_of_g, self.shifted)
            self.w = self.g.prox(self.shifted, self.steps_of_g)
            _multipliers(self.shifted, self.w, self.on_g, new[self.s])
        self._new, self._point = new, None

    @property
    def point(self) -> Array:  # type: ignore[override]
        if self._point is None:
            x = self._new[self.x]
            self._point = np.where(self.copied, self.w, x) if self.has_copy else x.copy()
        return self._point

    def squared_length(self, change: Array) -> float:
        dx, dy, ds = change[self.x], change[self.y], change[self.s]
        of_copy = inner(ds, ds * self.steps_of_g - 2 * dx) if self.has_copy else 0.0
        return inner(dy, dy / self.ascent.sigma - 2 * self.ascent.times(dx)) - inner(dx, self.force) + of_copy

    def adapt(self, start: Array, end: Array, total: int) -> None:
        change, system = end - start, self.system
        dx, dy, dz = (np.abs(v) ** 2 for v in (change[self.x], change[self.y], self.ascent.times(change[self.x])))
        parts = list(zip(self.h.rows, system.rows, strict=True))
        # An equation's argument hardly moves, so a little of the travel of x stands in.
        primal = np.array([dz[part] @ r for part, r in parts]) + 1e-2 * system.diagonals @ dx
        dual = [dy[part] @ (1 / r) for part, r in parts]
        ds = np.abs(change[self.s]) ** 2 @ (1 / self.own) if self.has_copy else 0.0
        wanted = rebalanced(self.rho, np.append(primal, dx @ (self.own * self.copied)), np.append(dual, ds), total)
        moves = np.log(np.where(self.is_exact, 1.0, wanted / self.rho))
        used = moves if self.has_copy else moves[:-1]
        if np.ptp(used) > system.least_change:
            self.rho = self.rho * np.exp(moves)
        elif not self.is_exact.any():
            self.rho = self.rho * np.exp(used.mean())
        self.tune()

    def subgradient(self, new: Array) -> Array:
        return new[self.s] if self.has_copy else self.p.zeros()

    def descent(self, slope: Array) -> Array:
        return self.solve(slope)

    def balanced(self, new: Array) -> Array | None:
        """By conjugate gradients, with the system for a preconditioner."""
        y, ascent, free = new[self.y].copy(), self.ascent, ~self.system.fixed
        on_copy = self.on_g * self.g.covered  # the multipliers of a set stay, since most must be exactly 0
        for term in self.g.terms:
            if term.is_set and term.selection is not None:
                on_copy[term.selection[0]] = 0
        if isinstance(self.system, Iterative) or y.size + np.count_nonzero(on_copy) < free.sum():
            return None
        slope = free * self.slope(new)
        rounding = 0.1 * EPS * norm(self.h.K.column_scales) * norm(y) / np.sqrt(y.size)
        d = self.solve(slope)
        size = inner(slope, d)
        first = norm(slope)
        for k in count():
            sm.linalg.announce()
            if (left := norm(slope)) <= rounding:
                return y
            if not left <= first * 10 ** (2 - k / STEPS_PER_DIGIT):
                break
            image = ascent.times(d)
            change = ascent.sigma * image
            if not (bend := inner(image, change) + inner(d, on_copy * d)) > 0:
                break
            y -= size / bend * change
            slope -= size / bend * free * ascent.add_adjoint(change, on_copy * d)
            previous, size = size, inner(slope, z := self.solve(slope))
            d = z + size / previous * d
        return None


def _kept_system(p: sm.Composite, curvatures: list[Array | None], kept: dict[str, Any]) -> System:
    """That of the last solve, if it is for the same matrices."""
    terms, fixed = p.splitting.h.terms, _fixed(p)
    marks = [fixed, p.splitting.g.covered, *(term.totals(np.arange(term.b.size, dtype=float)) for term in terms)]
    system = kept.get("system")
    is_same = system is not None and [id(A) for A in system.blocks] == [id(term.A) for term in terms]
    if not (is_same and all(map(np.array_equal, marks, kept["marks"]))):
        kept["system"], kept["marks"] = system_for(p, curvatures, fixed), marks
    return kept["system"]


def _curvature(term: sm.Term) -> Array | None:
    """That of a sum of squares with positive weights."""
    if type(term.function) is not sm.prox.Squares or not np.all(term.function.weights):
        return None
    return term.curvature(term.b)


def _curvature_of_g(p: sm.Composite) -> Array | None:
    """If g is one sum of squares. Entries that it leaves out get the largest."""
    terms = p.splitting.g.terms
    if len(terms) != 1 or (curvature := _curvature(terms[0])) is None:
        return None
    return unit_lengths(terms[0].gram_diagonal(curvature))


def _fixed(p: sm.Composite) -> Array:
    """The entries of x that a box of g leaves one value, unless that is all of them."""
    fixed = np.zeros(p.linear.size, bool)
    for term in p.splitting.g.terms:
        if type(f := term.function) is sm.prox.Box and term.selection is not None:
            fixed[term.selection[0]] |= term.per_entry(f.lower == f.upper)
    return fixed & (not fixed.all())


@kernel
def _descend(x: Array, descent: Array, new: Array, far: Array) -> None:
    for j in range(x.size):
        new[j], far[j] = x[j] - descent[j], x[j] - 2 * descent[j]


@kernel
def _shift(x: Array, s: Array, steps: Array, shifted: Array) -> None:
    for j in range(x.size):
        shifted[j] = x[j] + steps[j] * s[j]


@kernel
def _multipliers(shifted: Array, w: Array, penalties: Array, s: Array) -> None:
    for j in range(w.size):
        s[j] = penalties[j] * (shifted[j] - w[j])
