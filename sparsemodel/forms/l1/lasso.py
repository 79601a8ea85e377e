"""The LASSO (Tibshirani, 1996), with weights, a ridge term and sign constraints.

With pⱼ = lam·wⱼ, hⱼ(x) = pⱼ|x| + ½·l2ⱼ|x|² and r = b - Ax, any θ gives the lower bound
Re⟨b, θ⟩ - ½‖θ‖² - Σ hⱼ*(cⱼ), c = Aᴴθ. The gap is summed from parts that are never negative, so nothing cancels:

    ½‖r - θ‖² + Σ (hⱼ(xⱼ) + hⱼ*(cⱼ) - Re c̄ⱼxⱼ)
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.arrays import EPS, Array, inner, largest, largest_ratio, norm, positive, read_only
from sparsemodel.checks import usable_hint
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Iterate, Reduction, Statement, derived_from
from sparsemodel.forms.certificate import Certificate, judge
from sparsemodel.forms.l1.exactness import beyond_rounding
from sparsemodel.forms.l1.face import descend_on_face, residual_without
from sparsemodel.forms.l1.weighted import Unpenalised, Weighted
from sparsemodel.prox import L1, Squares, soft_threshold
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.model import Model


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Lasso(Weighted):
    """min ½‖Ax - b‖² + lam‖w∘x‖₁ + ½·l2·‖x‖², with x ≥ 0 if `nonneg`.

    A weight of 0 leaves its entry unpenalised. `l2` and `nonneg` may also be given entry by entry.
    The point is x. The dual is a vector θ with one entry per row, which at the optimum is b - Ax.
    """

    lam: float
    l2: Any

    def __init__(self, A: Any, b: Any, lam: float, weights: Any = None, l2: Any = 0, nonneg: Any = False) -> None:
        super().__init__(A, b, weights, nonneg)
        if not isinstance(l2, float | str | None) and checks.numeric("l2", l2).size > 1:
            l2 = checks.nonnegative_vector("l2", l2, self.A.shape[1], "column of A")
            l2 = float(l2[0]) if (l2 == l2[0]).all() else l2
        else:
            l2 = checks.nonnegative("l2", l2)
        self._assign(lam=self._checked_lam(lam), l2=l2)

    def _checked_lam(self, given: Any) -> float:
        lam = checks.nonnegative("lam", given)
        if lam > 1 and math.isinf(lam * largest(self.weights)):
            raise InputError("lam times the largest weight overflows. From lam_max upwards the answer is the same.")
        return lam

    @cached_property
    def penalties(self) -> Array:
        """lam · weights."""
        return read_only(self.lam * self.weights)

    @cached_property
    def features(self) -> frozenset[str]:
        return self._features({"l2": self._has_ridge, "per-entry": isinstance(self.l2, np.ndarray)})

    @derived_from("A", "b", "weights", "l2", "nonneg")
    def lam_max(self) -> float:
        """The least lam at which every entry with a positive weight is zero."""
        penalised, c = self.weights > 0, self.correlations
        if not penalised.all():
            c = self.A.H @ residual_without(self, penalised)
        noise = 8 * EPS * norm(self.b) * self.A.column_scales
        return largest_ratio(np.where(self.pull(c) > noise, self.pull(c), 0)[penalised], self.weights[penalised])

    @property
    def _has_ridge(self) -> bool:
        return isinstance(self.l2, np.ndarray) or self.l2 > 0

    def _settings(self) -> list[str]:
        return [f"lam = {self.lam:.6g}"]

    def penalty(self, x: Array) -> float:
        """lam‖w∘x‖₁ + ½·l2·‖x‖²."""
        return float(self.penalties @ np.abs(x)) + (inner(self.l2 * x, x) / 2 if self._has_ridge else 0.0)

    def objective(self, x: Array) -> float:
        return norm(self.b - self.A @ x) ** 2 / 2 + self.penalty(x)

    def trade_off(self, x: Array) -> dict[str, float]:
        return {self._norm_name: self.l1_norm(x), "‖Ax − b‖²": norm(self.b - self.A @ x) ** 2}

    def with_lam(self, lam: float) -> Lasso:
        """Keeps what has been worked out from the data and does not depend on lam."""
        other = copy.copy(self)
        other._assign(lam=self._checked_lam(lam))
        vars(other).pop("penalties", None)
        if not (lam and self.lam):
            vars(other).pop("_unpenalised", None)
        return other

    def prox(self, v: Array, step: Any) -> Array:
        """argmin ½‖x - v‖² + step · penalty(x), under the sign constraints."""
        x = self._signed(soft_threshold(v, step * self.penalties))
        return x / (1 + step * self.l2) if self._has_ridge else x

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        x, Ax = self._symbols()
        total = 0.5 * cp.sum_squares(Ax - self.b)
        if self.penalties.any():
            total += self.lam * self._l1_symbol(x)
        if self._has_ridge:
            total += 0.5 * cp.sum_squares(cp.multiply(np.sqrt(self.l2), x))
        return Statement(cp.Problem(cp.Minimize(total), self._sign_constraints(x)), x)

    @classmethod
    def match(cls, model: Model) -> Reduction:
        total = model.objective
        model.require_unconstrained()
        total.require_only(Squares, L1)
        if not total.of(L1) and not model.nonneg.any():
            raise Unrecognised("it has no l1 norm")
        penalties, linear = total.l1_weights(model.nonneg)
        fit = total.squares(linear)
        top = float(penalties.max())
        form = cls(fit.A, fit.b, top / fit.scale, penalties / top if top else None, fit.l2, model.nonneg)

        def duals(x: Array | None, theta: Array) -> dict[Any, Any]:
            return form._sign_duals(model, fit.scale, x, form.A.H @ theta, form.lam) if model.signs else {}

        return Reduction(
            form, lambda value: fit.scale * value + fit.constant + total.constant, duals, surplus=fit.surplus
        )

    def is_well_conditioned(self) -> bool:
        # Along the null space of A only the penalty moves a point, and a faint one moves it by less than rounding.
        faint = self.penalties[self.penalties > 0].min(initial=np.inf) < 1e-8 * largest(self.correlations)
        return not faint and super().is_well_conditioned()

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        steps = list(descend_on_face(self, self._signed(x), grow=False))
        return Iterate(*steps[-1]) if steps else None

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        given, x = x, self._signed(x)
        r, penalty = (self.b - self.A @ x, self.penalty(x)) if x.any() else (self.b, 0.0)
        primal = norm(r) ** 2 / 2 + penalty
        objective, infeasibility = primal, 0.0
        if given is not x and (given != x).any():
            objective, infeasibility = self.objective(given), self._sign_violation(given)

        scale, floor, free = primal, tol**2 * self._length_of_b**2 / 2, self._unpenalised
        gap, rounding, best = primal, 0.0, np.zeros(r.size, r.dtype)  # θ = 0 shows that the optimum is at least 0
        if primal <= floor and floor > 0 and free.chosen.size and self._fits_exactly(free.span):
            dr = self._residual_error(x) + self._product_error(x)
            scale, gap, rounding = floor / tol, (norm(r) + dr) ** 2 / 2 + self.penalty(x), dr**2 / 2
        elif math.isfinite(primal) and primal > 0:
            for theta, c in self._dual_points(x, r, dual, tol * primal, careful):
                bound, error = self._gap(x, r, penalty, theta, c)
                if bound + error < gap:
                    gap, rounding, best = bound + error, error, theta
                if gap <= tol * primal:
                    break
        hidden = self._hidden_in_squares(x, r)
        return judge(
            tol,
            objective,
            gap + abs(objective - primal),
            scale,
            infeasibility=infeasibility,
            rounding=rounding,
            dual=best,
            violation="x >= 0 is broken",
            bounds=(max(primal - gap, 0.0), primal + hidden),
        )

    def _gap(self, x: Array, r: Array, penalty: float, theta: Array, c: Array) -> tuple[float, float]:
        """The gap for a feasible θ, and what rounding error could add to it."""
        apart = norm(r - theta)
        gap = apart**2 / 2 + max(penalty - inner(c, x) + self._conjugate(c), 0.0)
        dr = self._subtraction_error(x)
        error = apart * dr + dr**2 / 2 + 4 * EPS * norm(theta) * self._magnitude(x)
        return gap, error + self._hidden_in_squares(x, r) + 2 * norm(theta) * self._product_error(x)

    def _conjugate(self, c: Array) -> float:
        if not self._has_ridge:
            return 0.0
        excess = np.maximum(self.pull(c) - self.penalties, 0)
        return float(np.sum(excess**2 / np.where(self.l2 > 0, 2 * self.l2, np.inf)))

    def _dual_points(
        self, x: Array, r: Array, hint: Any, allowed: float, careful: bool
    ) -> Iterator[tuple[Array, Array]]:
        """Feasible pairs (θ, Aᴴθ), cheapest first."""
        if hint is not None and (theta := usable_hint(hint, r)) is not None:
            yield from self._made_feasible(theta, self.A.H @ theta, x, search=careful)
        c = self.correlations if r is self.b else self.A.H @ r
        search = (careful or self._unpenalised.signed.size > 0) and not self._improvable(x, c, allowed)
        yield from self._made_feasible(r, c, x, search)
        if careful and search:
            for z, theta in descend_on_face(self, x, grow=True):
                yield from self._made_feasible(theta, self.A.H @ theta, z, search)
                if self.objective(z) < self.objective(x) - 2 * allowed:
                    return

    def _improvable(self, x: Array, c: Array, allowed: float) -> bool:
        """Whether moving a single entry gains more than is allowed, so that no dual point can prove x."""
        curvature = positive(self.A.column_scales) ** 2 * (10 if self.A.storage == "matrix-free" else 1)
        z = self.prox(x + c / curvature, 1 / curvature)
        return bool((curvature * np.abs(z - x) ** 2 > 4 * allowed).any())

    @cached_property
    def _unpenalised(self) -> Unpenalised:
        free = (self.penalties == 0) & (self.l2 == 0)
        return Unpenalised(self.A, free, self.nonneg, self.span if free.all() else None)

    def _made_feasible(self, theta: Array, c: Array, x: Array, search: bool) -> Iterator[tuple[Array, Array]]:
        """θ with the unpenalised columns projected out, and then shrunk until no column pulls too hard."""
        theta, c = self._unpenalised.projected_out(theta, c, x, search)
        pull = self.pull(c)
        over = (pull > self.penalties).nonzero()[0]
        pulls = beyond_rounding(self.A, theta, pull[over], over)
        room = np.divide(self.penalties[over], pulls, out=np.ones(over.size), where=pulls > self.penalties[over])
        choices = [room]
        if self._has_ridge:  # a column may then pull too hard at a price, which is steep if that term is faint
            bare = np.broadcast_to(self.l2 == 0, pull.shape)[over]
            choices = [room[bare], room[bare | (self.penalties[over] > 0)]]
        for held in choices:
            shrink = float(held.min(initial=1.0))
            yield shrink * theta, shrink * c
