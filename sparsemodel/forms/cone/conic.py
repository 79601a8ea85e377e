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
from sparsemodel.backends.base import Answer
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Iterate, Statement
from sparsemodel.forms.certificate import Certificate, judge, judge_ray
from sparsemodel.forms.cone import polish, rays, search
from sparsemodel.forms.cone.residuals import Residuals
from sparsemodel.symbolic.layout import Layout

if TYPE_CHECKING:
    from sparsemodel.forms.cone.standard_form import StandardForm
    from sparsemodel.symbolic.evaluation import Evaluator

CANCELLED = 1e-6  # the scale of an optimum of zero, as a share of the constant that cancels to give it


@dataclass(frozen=True, eq=False)
class Witness:
    """A solver's answer to the cone program, auxiliary variables and all: a `Conic` problem's dual point or ray."""

    standard: StandardForm
    answer: Answer

    @cached_property
    def _inverted(self) -> tuple[Array, dict[Any, Any]]:
        return self.standard.invert(np.nan_to_num(self.answer.x), np.nan_to_num(self.answer.y))

    @property
    def duals(self) -> dict[Any, Any]:
        return self._inverted[1]

    @property
    def direction(self) -> Array:
        """For an unbounded problem, the ray in the user's variables."""
        assert self.answer.ray is not None
        return self.standard.invert(self.answer.x + self.answer.ray)[0] - self._inverted[0]

    def iterate(self) -> Iterate:
        claim, steps = self.answer.claim, self.answer.iterations
        x = self._inverted[0] if claim != "infeasible" and np.isfinite(self.answer.x).all() else None
        if claim in ("infeasible", "unbounded"):
            return Iterate(x, ray=self, check=True, steps=steps)
        return Iterate(x, self, check=True, steps=steps)

    def residuals(self, tol: float) -> Residuals:
        return Residuals(self.standard.program, self.answer.x, self.answer.y, tol)

    @classmethod
    def of(cls, standard: StandardForm, pair: Residuals) -> Witness:
        return cls(standard, Answer("solved", *pair.pair, 0))


@dataclass(frozen=True, repr=False, eq=False)
class Conic(Form):
    """A CVXPY problem taken as it is, for the backends alone. Its points and duals are those of a CVXPY problem."""

    problem: Any
    needs_witness = True

    def __post_init__(self) -> None:
        import cvxpy as cp

        if not isinstance(self.problem, cp.Problem):
            raise InputError(f"Conic takes a cvxpy.Problem, not a {type(self.problem).__name__}.")

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.problem.variables())

    @cached_property
    def evaluator(self) -> Evaluator:
        from sparsemodel.symbolic.evaluation import Evaluator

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
            return frozenset({"integer"} if self.problem.is_lp() else {"integer", "integer with nonlinear terms"})
        return self.standard_form().program.cones.kinds

    def dense_shape(self) -> tuple[int, int] | None:
        from sparsemodel.cvxpy_internals import operators_in

        shapes = [A.shape for A in operators_in(self.problem) if A.matrix is None]
        return max(shapes, key=math.prod, default=None)

    def describe(self) -> str:
        constraints = len(self.problem.constraints)
        return f"Conic, {self.layout.size} unknowns, {constraints} constraint{'s' * (constraints != 1)}"

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        if not isinstance(dual, Witness):
            return None
        found = polish.cleanest(dual.residuals(tol), bool(dual.answer.y.any()))
        return None if found is None else Witness.of(dual.standard, found).iterate()

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        if isinstance(dual, Witness):
            hinted = bool(dual.answer.y.any()) or not dual.standard.program.is_polyhedral
            return self._against(x, dual.standard, search.witness(dual.residuals(tol), hinted, careful))
        # The user's duals say nothing of the auxiliary variables, so a witness is sought, and then checked.
        if careful and not self.has_integers and (found := search.searched(self.standard_form().program, tol)):
            return self._against(x, self.standard_form(), found)
        doubt = "optimality is never proven with integer variables" if self.has_integers else "no dual point was found"
        cost, infeasibility = self.objective(x), self.evaluator.infeasibility(x)
        return judge(tol, cost, math.inf, abs(cost), infeasibility=infeasibility, doubt=doubt)

    def _against(self, x: Array, standard: StandardForm, errors: Residuals) -> Certificate:
        witness, cost, tol = Witness.of(standard, errors), self.objective(x), errors.tol
        doubt = search.doubt(errors) if errors.gap <= 10 * max(tol * errors.scale, errors.rounding) else None
        rounding = 2 * EPS * abs(standard.offset)
        distance = abs(cost - standard.offset - errors.objective) + self.evaluator.worth_of_violations(x, witness.duals)
        # A constant inside a term can cancel most of the program's value. What the user sees is the rest.
        scale = min(errors.scale, abs(cost)) if standard.offset else errors.scale
        return judge(
            tol,
            cost,
            errors.gap + distance + rounding,
            scale if scale > tol * CANCELLED * errors.scale else CANCELLED * errors.scale,
            infeasibility=self.evaluator.infeasibility(x, lambda: standard.user_sizes(errors.sizes)),
            rounding=0.0 if doubt else errors.rounding + rounding,
            dual=witness,
            doubt=doubt,
        )

    def suspected_ray(self, careful: bool) -> Witness | None:
        standard = None if self.has_integers else self.standard_form()
        if standard is None or (y := standard.program.box.contradiction()) is None:
            return None
        return Witness(standard, Answer("infeasible", np.zeros(standard.program.c.size), y, 0))

    def ray_certificate(self, x: Array | None, ray: Any, tol: float) -> Certificate:
        if not isinstance(ray, Witness):
            return super().ray_certificate(x, ray, tol)
        program, answer = ray.standard.program, ray.answer
        if answer.ray is None:
            y = rays.infeasibility_ray(program, answer.y)
            return judge_ray(tol, "infeasible", None if y is None else replace(ray, answer=replace(answer, y=y)))
        d = rays.unbounded_ray(program, answer.ray)
        start = None if d is None else rays.feasible_start(program, answer.x)
        if start is None or not (program.is_polyhedral or self._meets_constraints(ray.standard, start, tol)):
            return judge_ray(tol, "unbounded", None)
        return judge_ray(tol, "unbounded", replace(ray, answer=replace(answer, x=start, ray=d)))

    def _meets_constraints(self, standard: StandardForm, point: Array, tol: float) -> bool:
        """On the user's own expressions: CVXPY puts constants of its own into a cone, which can drown a violation."""
        errors = Residuals(standard.program.without_objective(), point, np.zeros(standard.program.b.size), tol)
        x = standard.invert(point)[0]
        return self.evaluator.infeasibility(x, lambda: standard.user_sizes(errors.sizes)) <= tol
