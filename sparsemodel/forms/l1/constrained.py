"""The certificate of the l1 forms with a constraint.

The optimum lies between the value of a feasible dual point and that of a feasible primal one, so x is first restored to
feasibility. The gap is the width of the smallest interval that holds both bounds and the objective of x itself.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sparsemodel.arrays import EPS, Array, largest_ratio, norm, positive, ratio
from sparsemodel.checks import usable_hint
from sparsemodel.forms.base import Iterate
from sparsemodel.forms.certificate import Certificate, Witness, judge
from sparsemodel.forms.l1.exactness import beyond_rounding
from sparsemodel.forms.l1.refinement import Split, refinements
from sparsemodel.forms.l1.weighted import Unpenalised, Weighted
from sparsemodel.prox import soft_threshold

NEGLIGIBLE_SHARES = (1e-7, 1e-5, 1e-10)  # what the entries that are taken for zeros may add up to


class LowerBound(NamedTuple):
    value: float
    rounding: float
    y: Any

    @property
    def safe(self) -> float:
        return self.value - self.rounding if math.isfinite(self.value - self.rounding) else -math.inf


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Constrained(Weighted):
    _violation: ClassVar[str]

    @property
    @abstractmethod
    def _split(self) -> Split:
        """The problem as min f(x) + h(e) subject to Mx + e = g. The dual point is the multiplier of that equation."""

    @abstractmethod
    def _measured(self, x: Array) -> tuple[float, float, Array]:
        """The objective, the relative violation of the main constraint, and e = g - Mx."""

    @abstractmethod
    def _upper_bounds(self, x: Array, e: Array) -> Iterator[float]:
        """The objectives of feasible points near x, cheapest first."""

    @abstractmethod
    def _lower_bound(self, y: Array, x: Array, search: bool) -> LowerBound:
        """What the nearest feasible dual point to y proves."""

    @abstractmethod
    def _on_face(self, x: Array, S: Array, y: Array | None) -> tuple[Array, Array] | None:
        """The primal and dual point that solve the optimality conditions, if x has the right signs on the support S."""

    @abstractmethod
    def _scale_of_zero(self, x: Array, objective: float, tol: float) -> float:
        """What the gap is relative to if the optimum is zero, which x may help to show; otherwise 0."""

    def objective(self, x: Array) -> float:
        return self.l1_norm(x)

    def prox(self, v: Array, step: Any) -> Array:
        """argmin ½‖x - v‖² + step·‖w∘x‖₁, under the sign constraints."""
        return self._signed(soft_threshold(v, step * self.weights if self._is_weighted else step))

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        objective, infeasibility, e = self._measured(x)
        infeasibility = max(infeasibility, self._sign_violation(x))
        witness = dual if isinstance(dual, Witness) else Witness(x, dual)
        scale = max(objective, self._scale_of_zero(witness.x, objective, tol))
        hint, allowed = usable_hint(witness.dual, e), tol * scale
        best, upper = LowerBound(0.0, 0.0, np.zeros_like(e)), objective

        def raised(y: Array | None, near: Array, search: bool) -> LowerBound:
            if y is None or objective - best.safe <= allowed / 2 or not y.any():
                return best
            return max(best, self._lower_bound(y, near, search), key=lambda bound: bound.safe)

        def hidden() -> float:
            """What the error of the products is worth, which the value of a feasible point may not show."""
            return self._price_of_roundoff(best.y, x)

        def gap() -> float:
            return max(upper, objective) + hidden() - min(best.safe, objective)

        best = raised(hint, x, careful)
        if hint is None or careful:
            best = raised(e, x, careful)
        if is_restored := infeasibility <= tol and (careful or gap() <= allowed):
            upper = self._upper_bound(x, e, best.safe + allowed if gap() <= allowed else objective + allowed / 2)
            if careful and gap() > allowed and x.any():
                for z, y in self._improvements(x, best.y if best.y.any() else hint):
                    best = raised(y, z, search=True)
                    if gap() > allowed:
                        upper = min(upper, self._upper_bound(z, self._measured(z)[2], best.safe + allowed))
                    # Once the optimum is known to be well away from the objective, no search can help.
                    if gap() <= allowed or upper < objective - allowed or best.safe > objective + allowed:
                        break
        doubt = None if upper < math.inf else "no exactly feasible point was found near x"
        return judge(
            tol,
            objective,
            gap(),
            scale,
            infeasibility=infeasibility,
            rounding=best.rounding + hidden(),
            dual=best.y,
            doubt=doubt,
            violation=self._violation if infeasibility > self._sign_violation(x) else "x >= 0 is broken",
            bounds=(max(best.safe, 0.0), upper + hidden() if is_restored else math.inf),
        )

    def _upper_bound(self, x: Array, e: Array, enough: float) -> float:
        signed, upper = self._signed(x), math.inf
        for value in self._upper_bounds(signed, e if signed is x else self._measured(signed)[2]):
            if (upper := min(upper, value)) <= enough:
                break
        return upper

    def _improvements(self, x: Array, y: Array | None) -> Iterator[tuple[Array, Array]]:
        start = y if y is not None and y.any() else None
        for z, on_face in self._faces(x, y):
            yield z, on_face
            start = on_face if start is None and on_face.any() else start
        g = self._split.g
        if start is None and g.any():
            start = g * (self.objective(x) / norm(g) ** 2)
        if start is not None and start.any():
            yield from refinements(self._split, x, start)

    def _faces(self, x: Array, y: Array | None) -> Iterator[tuple[Array, Array]]:
        x, lengths, tried = self._signed(x), positive(self.A.column_scales), set()
        # An entry is negligible only if it adds next to nothing both to Ax and to the norm.
        shares = np.abs(x) * (lengths / (lengths @ np.abs(x) or 1) + self.weights / (self.l1_norm(x) or 1))
        order = np.argsort(shares)
        for dropped in np.searchsorted(np.cumsum(shares[order]), NEGLIGIBLE_SHARES):
            if dropped not in tried and 0 < x.size - dropped <= 2 * self.A.shape[0]:
                tried.add(dropped)
                pair = self._on_face(x, np.sort(order[dropped:]), y)
                if pair is not None and all(np.isfinite(part).all() for part in pair):
                    yield pair

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        if self.certificate(self.zeros(), None, tol, careful=False).passed:
            return Iterate(self.zeros())
        best, least = None, math.inf
        for z, y in self._improvements(x, usable_hint(dual, self._split.g)) if x.any() else ():
            verdict = self.certificate(z, y, tol, careful=False)
            if not verdict.passed and dual is not None:
                y, verdict = dual, self.certificate(z, dual, tol, careful=False)
            if verdict.passed and (error := max(verdict.gap, verdict.infeasibility)) < least:
                best, least = Iterate(z, y), error
            # Past the error of the products, a better point would look no better.
            if least <= tol / 100 or least <= ratio(4 * self._price_of_roundoff(verdict.dual, z), verdict.scale):
                break
        return best

    @cached_property
    def _unpenalised(self) -> Unpenalised:
        return Unpenalised(self._split.M, self.weights == 0, self.nonneg)

    def _gauge(self, y: Array, x: Array, search: bool) -> tuple[Array, float]:
        """y without a pull on unpenalised entries, and its largest pull per unit of weight on the others."""
        M = self._split.M
        y, c = self._unpenalised.projected_out(y, M.H @ y, x, search or self._unpenalised.signed.size > 0)
        return y, largest_ratio(beyond_rounding(M, y, self.pull(c), np.arange(c.size)), self.weights)

    def _bound_on_norm(self, y: Array, x: Array, search: bool, radius: float, order: int) -> LowerBound:
        """For min ‖w∘x‖₁ with e in a ball: Re⟨g, y⟩ - radius·‖y‖ in the dual norm, at a largest pull of 1."""
        y, gauge = self._gauge(y, x, search)
        if not 0 < gauge < math.inf:
            return LowerBound(0.0, 0.0, np.zeros_like(y))
        y, split = y / gauge, self._split
        value = float(np.vdot(split.g, y).real - radius * np.linalg.norm(y, order))
        rounding = 8 * EPS * norm(y) * (norm(split.g) + split.M.column_scales @ np.abs(x))
        return LowerBound(value, rounding + self._price_of_roundoff(y, x), y)

    def _price_of_roundoff(self, y: Array, x: Array) -> float:
        """How far the error of a product with M, and as much again that a witness is excused, can move a bound."""
        if not self.A.roundoff:
            return 0.0
        M, g = self._split.M, self._split.g
        return 2 * norm(y) * (M.roundoff * norm(g) + M._product_error(x))

    def _cost_of_b(self) -> float:
        """The least that it could cost to make b of penalised columns alone: the scale of an optimum of zero."""
        useful = (self.weights > 0) & (self.A.column_scales > 0)
        return (
            norm(self.b) * float((self.weights[useful] / self.A.column_scales[useful]).min()) if useful.any() else 0.0
        )
