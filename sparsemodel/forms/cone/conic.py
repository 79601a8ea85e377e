"""Any problem that CVXPY accepts, certified on its conic form.

The proof has two halves. A primal and dual point of the cone program, with small backward errors, fixes the optimal
value. The user's point is then held against that value, and against the constraints, on the user's own expressions.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsemodel.arrays import EPS, Array
from sparsemodel.checks import usable_hint
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Iterate, Statement
from sparsemodel.forms.certificate import Certificate, judge, judge_ray
from sparsemodel.forms.cone import polish, rays
from sparsemodel.forms.cone.certificate import Optimum, optimum_near
from sparsemodel.forms.cone.form import UNPROVABLE
from sparsemodel.forms.cone.residuals import Residuals
from sparsemodel.symbolic.layout import Layout

if TYPE_CHECKING:
    from sparsemodel.forms.cone.evaluation import Evaluator
    from sparsemodel.forms.cone.standard_form import StandardForm

CANCELLED = 1e-6  # the scale of an optimum of zero, as a share of the constant that cancels to give it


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

    @classmethod
    def of(cls, standard: StandardForm, x: Array | None, y: Any) -> ConePair:
        """Zeros stand in for what is missing."""
        program, hint = standard.program, usable_hint(y, standard.program.b)
        return cls(standard, program.zeros() if x is None else x, np.zeros(program.b.size) if hint is None else hint)

    @cached_property
    def _inverted(self) -> tuple[Array, dict[Any, Any]]:
        return self.standard.invert(self.x, self.y)

    @property
    def point(self) -> Array:
        return self._inverted[0]

    @property
    def duals(self) -> dict[Any, Any]:
        return self._inverted[1]

    @property
    def direction(self) -> Array:
        """For an unbounded problem, the ray in the user's variables."""
        assert self.ray is not None
        return self.standard.invert(self.x + self.ray)[0] - self.point

    def residuals(self, tol: float) -> Residuals:
        return Residuals(self.standard.program, self.x, self.y, tol)


@dataclass(frozen=True, repr=False, eq=False)
class Conic(Form):
    """A CVXPY problem taken as it is, for the backends alone. Its points and duals are those of a CVXPY problem."""

    problem: Any

    def __post_init__(self) -> None:
        import cvxpy as cp

        if not isinstance(self.problem, cp.Problem):
            raise InputError(f"Conic takes a cvxpy.Problem, not a {type(self.problem).__name__}.")

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.problem.variables())

    @cached_property
    def evaluator(self) -> Evaluator:
        from sparsemodel.forms.cone.evaluation import Evaluator

        return Evaluator(self.problem, self.layout)

    def standard_form(self, quadratic: bool = True) -> StandardForm:
        from sparsemodel.forms.cone.standard_form import StandardForm

        made = vars(self).setdefault("_standard_forms", {})
        if quadratic not in made:
            made[quadratic] = StandardForm(self.evaluator, quadratic)
        return made[quadratic]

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
        return bool(self.problem.is_mixed_integer())

    def cones(self) -> frozenset[str]:
        if self.has_integers:
            return frozenset({"integer" if self.problem.is_lp() else "nonlinear integer"})
        return self.standard_form().program.cones.kinds

    def dense_shape(self) -> tuple[int, int] | None:
        from sparsemodel.cvxpy_internals import operators_in

        shapes = [A.shape for A in operators_in(self.problem) if A.storage == "matrix-free"]
        return max(shapes, key=math.prod, default=None)

    def describe(self) -> str:
        constraints = len(self.problem.constraints)
        return f"Conic, {self.layout.size} unknowns, {constraints} constraint{'s' * (constraints != 1)}"

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        if not isinstance(dual, ConePair) or dual.standard.program.integers:
            return None
        found = polish.cleanest(dual.residuals(tol), bool(dual.y.any()))
        if found is None:
            return None
        pair = ConePair(dual.standard, *found.pair)
        return Iterate(pair.point, pair)

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        if isinstance(dual, ConePair) and not dual.standard.program.integers:
            hinted = bool(dual.y.any()) or not dual.standard.program.is_polyhedral
            return self._against(x, dual.standard, optimum_near(dual.residuals(tol), hinted, careful, dual.inside))
        # The user's duals say nothing of the auxiliary variables.
        doubt, findable = (UNPROVABLE, False) if self.has_integers else ("no dual point was found", careful)
        cost, infeasibility = self.objective(x), self.evaluator.infeasibility(x)
        return judge(tol, cost, math.inf, abs(cost), infeasibility=infeasibility, doubt=doubt, inconclusive=findable)

    def _against(self, x: Array, standard: StandardForm, optimum: Optimum) -> Certificate:
        errors, doubt = optimum.pair, optimum.doubt
        pair, cost, tol = ConePair(standard, *errors.pair), self.objective(x), errors.tol
        rounding = 2 * EPS * abs(standard.offset)
        distance = abs(cost - standard.offset - errors.objective) + self.evaluator.priced_violation(x, pair.duals)
        # A constant inside a term can cancel most of the program's value. What the user sees is the rest.
        scale = min(errors.scale, abs(cost)) if standard.offset else errors.scale
        return judge(
            tol,
            cost,
            errors.gap + distance + rounding,
            scale if scale > tol * CANCELLED * errors.scale else CANCELLED * errors.scale,
            infeasibility=self.evaluator.infeasibility(x, lambda: standard.user_sizes(errors.sizes)),
            rounding=0.0 if doubt else errors.rounding + rounding,
            dual=pair,
            doubt=doubt,
            inconclusive=optimum.inconclusive,
        )

    def suspected_ray(self, careful: bool) -> ConePair | None:
        standard = None if self.has_integers else self.standard_form()
        if standard is None or (y := standard.program.box.contradiction()) is None:
            return None
        return ConePair.of(standard, None, y)

    def ray_certificate(self, x: Array | None, ray: Any, tol: float) -> Certificate:
        if not isinstance(ray, ConePair):
            return judge_ray(tol, "infeasible or unbounded", None)
        program = ray.standard.program
        start, hint = (None, ray.y) if ray.ray is None else (ray.x, ray.ray)
        verdict = program.ray_certificate(start, hint, tol)
        if not verdict.passed:
            return verdict
        if ray.ray is None:
            return replace(verdict, dual=replace(ray, y=verdict.dual))
        start = None if program.is_polyhedral else rays.feasible_start(program, ray.x)
        if start is not None and not self._meets_constraints(ray.standard, start, tol):
            return judge_ray(tol, "unbounded", None)
        return replace(verdict, dual=replace(ray, ray=verdict.dual))

    def _meets_constraints(self, standard: StandardForm, point: Array, tol: float) -> bool:
        """On the user's own expressions: CVXPY puts constants of its own into a cone, which can mask a violation."""
        errors = Residuals(standard.program.without_objective(), point, np.zeros(standard.program.b.size), tol)
        x = standard.invert(point)[0]
        return self.evaluator.infeasibility(x, lambda: standard.user_sizes(errors.sizes)) <= tol
