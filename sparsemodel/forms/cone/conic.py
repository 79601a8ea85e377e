"""Any problem that CVXPY accepts, certified on its conic form.

The proof has two halves. Two witnesses of the cone program bound the optimal value.
The user's point is then held against that value, and against the constraints, on the user's own expressions.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsemodel.arrays import ROUNDING, Array, largest
from sparsemodel.checks import usable_hint
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Iterate, Statement
from sparsemodel.forms.certificate import Certificate, Unchecked, false_ray, judge
from sparsemodel.forms.cone.centring import centred
from sparsemodel.forms.cone.certificate import Optimum, feasible_point, optimum_near
from sparsemodel.forms.cone.form import UNPROVABLE, held_against, is_clean
from sparsemodel.forms.noise import noise_level
from sparsemodel.symbolic.layout import Layout

if TYPE_CHECKING:
    from sparsemodel.forms.cone.evaluation import Evaluator
    from sparsemodel.forms.cone.standard_form import StandardForm
    from sparsemodel.symbolic.source import Source


APPROXIMATED = (
    "CVXPY's conic form only approximates a matrix entropy. Give that atom a larger quad_approx, or raise tol."
)
WITH_KINKS = ("abs", "norm1", "pnorm", "maximum", "minimum", "<=", ">=", "second_order_cone")
SMALL = 2000  # numbers in a problem up to which its size hardly adds to the time that CVXPY takes to compile it


@dataclass(frozen=True, eq=False)
class ConePair:
    """A point and a dual of the cone program, auxiliary variables and all: a `Conic` problem's dual point or ray.

    If the problem is infeasible, y is the ray. If it is unbounded, `ray` is, and x is feasible.
    """

    standard: StandardForm
    x: Array
    y: Array
    ray: Array | None = None
    inside: Any = None  # as that of a `Witness`
    is_clean: bool = False  # whether it is known that cleaning would add nothing

    @classmethod
    def of(cls, standard: StandardForm, x: Array | None, y: Any) -> ConePair:
        """Zeros stand in for what is missing."""
        program, hint = standard.program, usable_hint(y, standard.program.b)
        return cls(standard, program.zeros() if x is None else x, np.zeros(program.b.size) if hint is None else hint)

    @cached_property
    def point(self) -> Array:
        return self.standard.point(self.x)

    @cached_property
    def duals(self) -> dict[Any, Any]:
        return self.standard.duals(self.y)

    @property
    def direction(self) -> Array:
        """For an unbounded problem, the ray in the user's variables."""
        assert self.ray is not None
        return self.standard.point(self.x + self.ray) - self.point

    def optimum(self, tol: float, careful: bool) -> tuple[Optimum, ConePair]:
        """What witnesses near this pair show, and those witnesses."""
        program = self.standard.program
        hint = self.y if self.y.any() or not program.is_polyhedral else None
        found = optimum_near(program, self.x, hint, tol, careful, self.inside)
        is_settled = program.is_polyhedral or not careful or (found.is_tight and found.level <= ROUNDING)
        if not is_settled and (moved := centred(program, self.x)) is not None:
            other = optimum_near(moved.program, self.x, moved.forward(self.y), tol, careful)
            if other.standing < found.standing:
                return other, ConePair(self.standard, other.pair[0], moved.back(other.pair[1]))
        return found, ConePair(self.standard, *found.pair, inside=self.inside, is_clean=is_clean(found))


@dataclass(frozen=True, repr=False, eq=False)
class Conic(Form):
    """A CVXPY problem taken as it is, for the backends alone. Its points and duals are those of a CVXPY problem."""

    problem: Any

    def __post_init__(self) -> None:
        import cvxpy as cp

        if not isinstance(self.problem, cp.Problem):
            raise InputError(f"Conic takes a cvxpy.Problem, not a {type(self.problem).__name__}.")

    @classmethod
    def of(cls, source: Source, earlier: Conic | None = None) -> Conic:
        """An `earlier` one of the same source lends what does not depend on the Parameters."""
        conic = cls(source.written)
        conic._assign(source=source, **({} if earlier is None else {"evaluator": earlier.evaluator}))
        return conic

    @cached_property
    def source(self) -> Source:
        from sparsemodel.symbolic.source import Source

        return Source(self.problem)

    @property
    def layout(self) -> Layout:
        return self.source.layout

    @cached_property
    def evaluator(self) -> Evaluator:
        from sparsemodel.forms.cone.evaluation import Evaluator

        return Evaluator(self.source)

    def standard_form(self, quadratic: bool = True) -> StandardForm:
        from sparsemodel.forms.cone.standard_form import StandardForm

        made = vars(self).setdefault("_standard_forms", {})
        if quadratic not in made:
            made[quadratic] = StandardForm(self.evaluator, quadratic)
        return made[quadratic]

    @property
    def is_compiled(self) -> bool:
        return True in vars(self).get("_standard_forms", ())

    def zeros(self) -> Array:
        return np.zeros(self.layout.size, self.layout.dtype)

    def objective(self, x: Array) -> float:
        """The objective as one to minimise, without its constant terms."""
        return self.evaluator.cost_at(x)

    def to_cvxpy(self) -> Statement:
        variables = self.layout.variables
        return Statement(self.problem, variables[0] if len(variables) == 1 else variables)

    @property
    def has_integers(self) -> bool:
        return self.source.has_integers

    def cones(self) -> frozenset[str]:
        if self.has_integers:
            return self.standard_form().program.features
        # CVXPY's grammar or a sum of terms can name the cones, which spares compiling a problem only to refuse it.
        if not self.is_compiled and self.source.size > SMALL:
            if self.source.problem.is_qp():
                return frozenset()
            if (terms := vars(self).get("_as_terms")) is not None and terms.cones():
                return terms.cones()
        return self.standard_form().program.cones.kinds

    def _operators(self) -> list[Any]:
        return self.source.operators

    def _unstated(self) -> Any:
        from sparsemodel.cvxpy_internals import kind

        nodes = self.source.nodes if "unstated" in self.source.kinds else []
        return next((node.function for node in nodes if kind(node) == "unstated"), None)

    def dense_shape(self) -> tuple[int, int] | None:
        shapes = [A.shape for A in self._operators() if A.storage == "matrix-free"]
        return max(shapes, key=math.prod, default=None)

    def describe(self) -> str:
        constraints = len(self.problem.constraints)
        return f"Conic, {self.layout.size} unknowns, {constraints} constraint{'s' * (constraints != 1)}"

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        if not isinstance(dual, ConePair) or dual.standard.program.integers:
            return None
        if not dual.standard.program.is_polyhedral:
            return Iterate(self._without_noise(x, tol), dual) if self._has_kinks() else None
        clean = None if dual.is_clean else dual.standard.program.cleaned(dual.x, dual.y if dual.y.any() else None, tol)
        pair = dual if clean is None else ConePair(dual.standard, clean.x, clean.dual)
        # A witness that needed no cleaning may still be cleaner than the point that it proved.
        return Iterate(pair.point, pair) if (pair.point != x).any() else None

    def _has_kinks(self) -> bool:
        """Whether anything in it makes entries exactly zero."""
        has_signs = any(v.attributes["nonneg"] or v.attributes["nonpos"] or v.bounds for v in self.layout.variables)
        return has_signs or not self.source.kinds.isdisjoint(WITH_KINKS)

    def _without_noise(self, x: Array, tol: float) -> Array:
        parts = [x[place] for place in self.layout.places.values()]
        levels = [noise_level(part, tol, largest(x) if largest(part) < tol * largest(x) else 0.0) for part in parts]
        is_noise = np.abs(x) <= np.repeat(levels, [part.size for part in parts])
        return np.where(is_noise, 0, x) if x[is_noise].any() else x

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        cost = self.objective(x)
        if isinstance(dual, ConePair) and dual.standard.is_exact and not dual.standard.program.integers:
            return self._against(x, cost, *dual.optimum(tol, careful), careful)
        # The user's duals say nothing of the auxiliary variables.
        doubt, findable = (UNPROVABLE, False) if self.has_integers else ("no dual point was found", careful)
        verdict = judge(
            tol,
            cost,
            math.inf,
            abs(cost),
            infeasibility=self.evaluator.infeasibility(x),
            doubt=doubt,
            inconclusive=findable,
            bounds=(-math.inf, math.inf),
        )
        return dual.beside(verdict) if isinstance(dual, Unchecked) else verdict

    def _against(self, x: Array, cost: float, found: Optimum, pair: ConePair, careful: bool) -> Certificate:
        standard = pair.standard

        def sizes() -> Array:
            return standard.user_sizes(found.sizes * found.units.columns)

        def terms() -> dict[Any, Any]:
            is_witness = found.primal is not None and np.array_equal(x, pair.point)
            return standard.by_constraint(found.best[0].own_terms / found.units.rows) if is_witness else {}

        infeasibility = self.evaluator.infeasibility(x, sizes, terms=terms)
        priced = self.evaluator.priced_violation(x, pair.duals)
        verdict = held_against(found, cost, priced, infeasibility, careful, standard.program.offset)
        verdict = replace(verdict, dual=pair)
        if "approximated" in self.source.kinds and not verdict.passed and found.estimate <= found.tol * found.scale / 2:
            value = found.given[0].value / found.units.cost + standard.program.offset
            if abs(cost - value) > found.tol * found.scale:  # the cone program is solved, so no better point is to come
                return replace(verdict, remedy=APPROXIMATED, inconclusive=False)
        return verdict

    def suspected_ray(self, careful: bool) -> ConePair | None:
        standard = None if self.has_integers else self.standard_form()
        if standard is None or (y := standard.program.box.contradiction()) is None:
            return None
        return ConePair.of(standard, None, y)

    def ray_certificate(self, x: Array | None, ray: Any, tol: float) -> Certificate:
        if isinstance(ray, Unchecked):
            value = math.inf if ray.claim == "infeasible" else -math.inf
            return ray.beside(Certificate(None, math.inf, 0.0, "no ray proves that with integer variables", tol, value))
        if not isinstance(ray, ConePair):
            return false_ray(tol, "infeasible or unbounded")
        program = ray.standard.program
        start, hint = (None, ray.y) if ray.ray is None else (ray.x, ray.ray)
        verdict = program.ray_certificate(start, hint, tol)
        if not verdict.passed:
            return verdict
        if ray.ray is None:
            return replace(verdict, dual=replace(ray, y=verdict.dual))
        if not (program.is_polyhedral or self._meets_constraints(ray.standard, ray.x, tol)):
            return false_ray(tol, "unbounded")
        return replace(verdict, dual=replace(ray, ray=verdict.dual))

    def _meets_constraints(self, standard: StandardForm, near: Array, tol: float) -> bool:
        """On the user's own expressions: CVXPY puts constants of its own into a cone, which can mask a violation."""
        start = feasible_point(standard.program, near)
        return start is not None and self.evaluator.infeasibility(standard.point(start)) <= tol
