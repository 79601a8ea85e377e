"""The least l1 norm with ‖Ax - b‖ ≤ sigma, of which basis pursuit is the case sigma = 0.

The dual is max Re⟨b, y⟩ - sigma‖y‖ subject to |Aᴴy| ≤ w.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sparsemodel.arrays import EPS, MARGIN, Array, inner, largest, norm, positive, ratio
from sparsemodel.checks import usable_hint
from sparsemodel.forms.base import Iterate, derived_from
from sparsemodel.forms.certificate import Certificate, Witness, false_ray, refuted
from sparsemodel.forms.l1.constrained import Constrained, LowerBound
from sparsemodel.forms.l1.exactness import mended_solution, solves
from sparsemodel.forms.l1.face import Segment
from sparsemodel.forms.l1.refinement import Split
from sparsemodel.forms.l1.weighted import Unpenalised
from sparsemodel.operators.scaling import balancing_rows, scale_rows
from sparsemodel.operators.subspace import Span, correlation_noise, correlation_terms, unexplained

SURE_RESIDUAL = 100  # times the typical rounding error of a residual: what proves that no x can remove it
SMALL = 2e7  # multiplications for which a factorisation is made before any solver runs


class LinearFit(NamedTuple):
    """A least-squares solution on some columns, with the entries of the wrong sign set to zero."""

    x: Array
    is_improvable: bool  # by a search under the sign constraints


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Pursuit(Constrained):
    if TYPE_CHECKING:

        @property
        def sigma(self) -> float: ...

    @cached_property
    def _split(self) -> Split:
        def into_ball(e: Array, _: float) -> Array:
            return e if norm(e) <= self.sigma else e * (self.sigma / norm(e))

        return Split(self.A, self.b, self.prox, into_ball, self.span)

    @derived_from("A", "sigma")
    def row_scales(self) -> Array | None:
        """Factors that bring equations in very different units to like sizes; None if no scaling is called for."""
        return balancing_rows(self.A) if self.sigma == 0 else None

    @cached_property
    def balanced(self) -> Pursuit:
        """The same problem with its rows times `row_scales`. Its dual points times `row_scales` are this one's."""
        if self.row_scales is None:
            return self
        scaled = replace(self, A=scale_rows(self.A, self.row_scales), b=self.row_scales * self.b)
        vars(scaled)["row_scales"] = None
        return scaled

    def _to_balanced(self, y: Any) -> Array | None:
        y = usable_hint(y, self.b)
        return y if y is None or self.row_scales is None else y / self.row_scales

    def _from_balanced(self, y: Any) -> Any:
        return y if y is None or self.row_scales is None else y * self.row_scales

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        p, is_found = self.balanced, isinstance(dual, Witness)
        hint = dual._replace(dual=self._to_balanced(dual.dual)) if is_found else self._to_balanced(dual)
        verdict = Constrained.certificate(p, x, hint, tol, careful)
        inconclusive = not (verdict.passed or is_found) and p._on_free_columns.is_improvable
        return replace(verdict, dual=self._from_balanced(verdict.dual), inconclusive=inconclusive)

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        clean = Constrained.cleaned(self.balanced, x, self._to_balanced(dual), tol)
        return clean and replace(clean, dual=self._from_balanced(clean.dual))

    def _measured(self, x: Array) -> tuple[float, float, Array]:
        r, size = self.b - self.A @ x if x.any() else self.b, norm(self.b)
        # The digits of a tiny sigma cannot be met, any more than an equation can be met exactly.
        scale = max(self.sigma, 1e-3 * size) if self.sigma else size or self._magnitude(x)
        return self.l1_norm(x), ratio(norm(r) - self.sigma, scale), r

    def _fits(self, x: Array, r: Array) -> bool:
        """Whether x is feasible but for rounding error. The residual r settles the plain cases."""
        return self._nearly_fits(x, r) and solves(self.A, self.b, x, sigma=self.sigma)

    def _nearly_fits(self, x: Array, r: Array) -> bool:
        return norm(r) <= self.sigma + SURE_RESIDUAL * self._subtraction_error(x) + 4 * self._product_error(x)

    def _upper_bounds(self, x: Array, e: Array) -> Iterator[float]:
        if self._fits(x, e):
            yield self.l1_norm(x)
            return
        for z in self._restorations(x, e):
            if z is not None and (self._signed(z) == z).all():
                yield self.l1_norm(z)

    def _restorations(self, x: Array, r: Array) -> Iterator[Array | None]:
        A, S = self.A, np.flatnonzero(x)
        if self.sigma:
            yield self._step_inside(x, r, x, self.b - r)
        if A.matrix is None and A.frame_bound and self.nonneg is False:
            yield self._corrected(x, r, lambda v: A.H @ v / A.frame_bound)
        if S.size < x.size:
            yield self._corrected(x, r, Span(A, S).solution)
        if self.nonneg is False:
            yield self._corrected(x, r, self.span.solution)
        else:
            # Moving each entry in proportion to its size keeps the signs.
            room = np.where(self.nonneg, x, largest(x))
            yield self._corrected(x, r, Span(A, np.flatnonzero(room), factors=room[room > 0]).solution)
            # That misses rounding error in rows that only entries at zero reach.
            z = self._corrected(x, r, self.span.solution)
            yield None if z is None else self._mended(self._signed(z))

    def _corrected(self, x: Array, r: Array, solve: Any) -> Array | None:
        """x moved towards a least-squares solution, with iterative refinement, until it fits."""
        for _ in range(3):
            d = solve(r)
            if self.sigma and (z := self._step_inside(x, r, d, self.A @ d)) is not None:
                return z
            x = x + d
            r = self.b - self.A @ x
            if self._fits(x, r):
                return x
        return self._mended(x)

    def _mended(self, x: Array) -> Array | None:
        """Least squares leaves each row the rounding error of the largest. That is shared out by their own terms."""
        if self._fits(x, r := self.b - self.A @ x):
            return x
        return mended_solution(self.A, self.b, x, MARGIN) if self._nearly_fits(x, r) else None

    def _step_inside(self, x: Array, r: Array, d: Array, Ad: Array) -> Array | None:
        """The first point along d that fits."""
        if not Ad.any():
            return None
        best = inner(r, Ad) / inner(Ad, Ad)
        spare = self.sigma**2 - norm(r - best * Ad) ** 2
        if best <= 0 or spare < 0:
            return None
        t = best - math.sqrt(spare) / norm(Ad)
        return x + t * d if self._fits(x + t * d, r - t * Ad) else None

    def _lower_bound(self, y: Array, x: Array, search: bool) -> LowerBound:
        return self._bound_on_norm(y, x, search, self.sigma, 2)

    def _on_face(self, x: Array, S: Array, y: Array | None) -> tuple[Array, Array] | None:
        line = Segment(self, x, S)
        spare = self.sigma**2 - norm(line.r) ** 2
        if self.sigma and spare > 0 and line.u.any():
            lam = math.sqrt(spare) / norm(line.u)
            return line.at(lam), line.r / lam + line.u
        return line.at(0.0), line.u if y is None else line.u + line.span.complement(y)

    def _scale_of_zero(self, x: Array, objective: float, tol: float) -> float:
        if not objective:
            return 0.0
        is_zero = self._is_fit_freely or (
            self._on_free_columns.is_improvable and self._is_feasible(self._signed(np.where(self.weights == 0, x, 0)))
        )
        return self._cost_of_b() if is_zero else 0.0

    def _is_feasible(self, z: Array) -> bool:
        return self._mended(z) is not None if z.any() else norm(self.b) <= self.sigma

    @cached_property
    def _is_fit_freely(self) -> bool:
        return self._is_feasible(self._on_free_columns.x)

    @cached_property
    def _on_free_columns(self) -> LinearFit:
        free = self._unpenalised
        return self._linear_fit(free.span) if free.chosen.size else LinearFit(self.zeros(), False)

    @cached_property
    def _on_all_columns(self) -> LinearFit:
        return self._linear_fit(self.span)

    def _linear_fit(self, span: Span) -> LinearFit:
        z = span.solution(self.b)
        z += span.solution(self.b - self.A @ z)
        is_clipped = (self._signed(z) != z).any()
        return LinearFit(self._signed(z), is_clipped and not self.A.too_large(self.A.shape[0], 2 * span.chosen.size))

    @cached_property
    def _free_fit(self) -> Array | None:
        """A feasible point made of unpenalised entries alone, if there is one."""
        z = self._nearest_fit(self._unpenalised.span, self._on_free_columns)
        return z if self._is_feasible(z) else None

    def obvious(self) -> Iterate | None:
        free = None if self.weights.all() else self.balanced._free_fit
        return None if free is None else Iterate(free.copy())

    def _nearest_fit(self, span: Span, fit: LinearFit) -> Array:
        """Least squares under the sign constraints. It is a search, so it proposes answers and checks none."""
        if not fit.is_improvable:
            return fit.x
        from scipy.optimize import nnls

        z, lengths = self.zeros(), positive(self.A.column_scales)[span.chosen]
        B, free = self.A.columns(span.chosen) / lengths, ~np.broadcast_to(self.nonneg, z.shape)[span.chosen]
        try:
            parts = nnls(np.hstack([B, -B[:, free]]), self.b / norm(self.b))[0] * norm(self.b)
        except RuntimeError:
            return fit.x
        z[span.chosen] = parts[: free.size] / lengths
        z[span.chosen[free]] -= parts[free.size :] / lengths[free]
        return z

    def suspected_ray(self, careful: bool) -> Any:
        m, n = self.A.shape
        if not (careful or m * n * min(m, n) <= SMALL) or (self.nonneg is False and self.A.frame_bound):
            return None
        return self._from_balanced(self.balanced._left_over(self.balanced._closest))

    @cached_property
    def _closest(self) -> Array:
        return self._nearest_fit(self.span, self._on_all_columns)

    def _left_over(self, closest: Array) -> Array | None:
        r = self.b - self.A @ closest
        return None if self._nearly_fits(closest, r) else r

    def ray_certificate(self, x: Array | None, ray: Any, tol: float) -> Certificate:
        """The ray is a y that pulls on no entry and has Re⟨b, y⟩ > sigma‖y‖. It is checked at the closest point."""
        p = self.balanced
        if not isinstance(ray, Witness):
            if p._on_all_columns.is_improvable:
                return false_ray(tol, "infeasible", inconclusive=True)
            ray = Witness(p._on_all_columns.x, ray)
        y = p._checked_ray(self._to_balanced(ray.dual), ray.x)
        if y is None:
            y = p._checked_ray(p._left_over(ray.x), ray.x)
        if y is None:
            return false_ray(tol, "infeasible")
        y = self._from_balanced(y)
        return refuted(tol, y, 1 / largest(y), 1 / (inner(np.abs(self.b), np.abs(y)) + self.sigma * norm(y)))

    def _checked_ray(self, y: Array | None, closest: Array) -> Array | None:
        if y is None or not y.any():
            return None
        every = Unpenalised(self.A, np.ones(self.A.shape[1], bool), self.nonneg, self.span)
        y = every.projected_out(y, self.A.H @ y, closest, search=True)[0]
        allowed = 100 * EPS * correlation_terms(self.A, y, every.chosen)
        holds = not unexplained(self.pull(self.A.H @ y), allowed, correlation_noise(self.A, y, every.chosen)).any()
        error = self._residual_error(closest) + self._product_error(closest)
        margin = inner(self.b, y) - self.sigma * norm(y)
        return y / margin if holds and margin > SURE_RESIDUAL / 2 * error * norm(y) else None
