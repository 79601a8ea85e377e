from collections.abc import Iterator
from typing import Any

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite import splitting_cost
from sparsemodel_reference.composite.halpern import rebalanced
from sparsemodel_reference.composite.metric import first_penalties
from sparsemodel_reference.composite.pdhg import proximal_point
from sparsemodel_reference.composite.primal_dual import iterates
from sparsemodel_reference.composite.step import SplittingStep, fixed_entries
from sparsemodel_reference.composite.systems import ADMMSystem, system_for
from sparsemodel_reference.shared.common import ANY_COMPOSITE, Array, inner, kernel, without_zeros

FREE_SHARE = 1e-6  # the proximal weight on entries that g leaves free, which keeps the system definite


@sm.register("admm", solves=sm.Composite, handles=ANY_COMPOSITE, family="splitting", cost=splitting_cost.admm)
def admm(
    p: sm.Composite, x0: Array, tol: float = 1e-6, max_iter: int | None = None, workspace: dict[str, Any] | None = None
) -> Iterator[sm.Iterate]:
    """The alternating direction method of multipliers (ADMM), with a copy of each term's argument.

    The problem is split as g(x) + h(Kx - b) + cᵀx, where g has a cheap prox. A step takes the proxes of g and h, and
    solves a least-squares problem for x: by an FFT or a DCT on an image, and else by a factor that is seldom renewed.
    So conditioning slows it less than `pdhg`. Each term has its own penalty, which adapts at the restarts of a Halpern
    iteration. Gabay and Mercier (1976).
    """
    g, h = p.splitting.g, p.splitting.h
    if not h.terms:
        return proximal_point(p, x0)
    step = _ADMMStep(p, {} if workspace is None else workspace)
    multipliers = np.zeros(h.b.size + (x0.size if step.has_copy else 0))
    return iterates(step, np.concatenate([g.prox(x0, 1e-300), multipliers]), tol, max_iter)


class _ADMMStep(SplittingStep):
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
        self.own = self._evened(self.g.means(without_zeros(self.rho[:-1] @ system.diagonals)))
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
        self.on_g = np.where(self.copied, rho[-1] * self.own, FREE_SHARE * without_zeros(rho[:-1] @ system.diagonals))
        self.steps_of_g = 1 / self.on_g
        self.solve = system.solver(rho[:-1], self.on_g)
        self.ascent.tune([r * weights for r, weights in zip(rho, system.rows, strict=False)])

    def __call__(self, state: Array, new: Array) -> None:
        x, y, s = state[self.x], state[self.y], state[self.s]
        self.gradient = self.ascent.add_adjoint(y, self.p.linear + s if self.has_copy else self.p.linear.copy())
        _descend(x, self.solve(self.gradient), new[self.x], self.far)
        self.ascent.step(self.far, y, new[self.y])
        if self.has_copy:
            _shift(self.far, s, self.steps_of_g, self.shifted)
            self.w = self.g.prox(self.shifted, self.steps_of_g)
            _multipliers(self.shifted, self.w, self.on_g, new[self.s])

    def point(self, new: Array) -> Array:
        return np.where(self.copied, self.w, new[self.x]) if self.has_copy else new[self.x].copy()

    def squared_length(self, change: Array) -> float:
        dx, dy, ds = change[self.x], change[self.y], change[self.s]
        of_copy = inner(ds, ds * self.steps_of_g - 2 * dx) if self.has_copy else 0.0
        return inner(dy, dy / self.ascent.sigma - 2 * self.ascent.times(dx)) - inner(dx, self.gradient) + of_copy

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


def _kept_system(p: sm.Composite, curvatures: list[Array | None], kept: dict[str, Any]) -> ADMMSystem:
    """That of the last solve, if it is for the same matrices."""
    terms, fixed = p.splitting.h.terms, fixed_entries(p)
    blocks = [term.totals(np.arange(term.b.size, dtype=float)) for term in terms]
    marks: list[Any] = [p.linear.dtype.kind, fixed, p.splitting.g.covered, *blocks]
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
    return without_zeros(terms[0].gram_diagonal(curvature))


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
