"""Any sum of known functions of affine expressions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel import checks, prox
from sparsemodel.arrays import Array, inner, largest, read_only
from sparsemodel.checks import usable_hint
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form, Iterate, Reduction, Statement, derived_from, features_among
from sparsemodel.forms.certificate import Certificate, Witness, false_ray
from sparsemodel.forms.composite import cleaning
from sparsemodel.forms.composite.certificate import certify, misfit
from sparsemodel.forms.composite.penalty import penalty_among, strengthened
from sparsemodel.forms.composite.rays import contradiction
from sparsemodel.forms.composite.splitting import Splitting, Stack
from sparsemodel.forms.composite.term import HasTerms, Term
from sparsemodel.forms.composite.unfolding import Unfolded, is_folded
from sparsemodel.forms.composite.violation import Constraints
from sparsemodel.forms.cone.conic import ConePair, Conic
from sparsemodel.forms.nonlinear.form import Nonlinear
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.model import Model

MOST_SHOWN = 12  # terms

POLYHEDRAL = (prox.Squares, prox.SquaredHinge, prox.L1, prox.Hinge, prox.LInf, prox.Max, prox.SquaredL1)
POLYHEDRAL += (prox.SortedL1, prox.DotSort, prox.SumLargest)  # type: ignore[assignment]
"""The functions that CVXPY reads which leave a real problem an LP or a QP."""


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Composite(HasTerms, Form):
    """min Σ weightᵢ·fᵢ(Aᵢx - bᵢ) + Re⟨linear, x⟩ + constant, over `Term`s. A set among them is a constraint.

    The point is x. The dual y has one entry for each row of each term, in order. At the optimum yᵢ is a subgradient of
    term i, and Σ Aᵢᴴyᵢ + linear = 0. Solvers work on `splitting`, or if all terms are smooth on `stack`.
    With a term that is not convex it has the feature "non-convex", and also reaches the solvers of `Nonlinear`.
    """

    terms: tuple[Term, ...]
    linear: Array  # complex if the point is
    constant: float

    def __init__(self, terms: Iterable[Term], linear: Any = None, constant: float = 0.0) -> None:
        terms = (terms,) if isinstance(terms, Term) else tuple(terms) if isinstance(terms, Iterable) else ()
        if not terms or not all(isinstance(term, Term) for term in terms):
            raise InputError("terms must be a list of one or more sparsemodel.Term(function, A, b).")
        widths = sorted({term.A.shape[1] for term in terms})
        if len(widths) > 1:
            raise InputError(f"The terms' matrices have {widths} columns. Each needs one per unknown.")
        c = np.zeros(widths[0]) if linear is None else checks.vector("linear", linear, widths[0], "unknown")
        dtype = np.result_type(c, *(term.b for term in terms), *(term.A.dtype for term in terms))
        for term in terms:
            if dtype.kind == "c" and not term.function.takes_complex:
                raise InputError(f"{term.function!r} needs real data, and the problem is complex. Split it into parts.")
        constant = checks.vector("constant", constant, 1, "problem")[0]
        if constant.imag:
            raise InputError("constant is complex, but an objective is real. Pass its real part.")
        self._assign(terms=terms, linear=read_only(c.astype(dtype, copy=False)), constant=float(constant.real))

    @cached_property
    def convex(self) -> bool:  # type: ignore[override]
        return all(term.function.convex for term in self.terms)

    @cached_property
    def _nonlinear(self) -> Nonlinear:
        return Nonlinear(self.terms, self.linear, self.constant, self.zeros())

    def _as_nonlinear(self) -> Nonlinear:
        return self._nonlinear

    @cached_property
    def _anchor(self) -> Array | None:
        """A dual point that about cancels the linear term, if the way that this was written has shown one."""
        return None

    @cached_property
    def penalty(self) -> tuple[Term, ...]:
        """The terms that `path` varies: those without data that draw their argument to zero.

        A smooth one, such as a ridge term, is among them only if none has a kink.
        """
        return penalty_among(self.terms)

    @cached_property
    def _varied(self) -> Callable[[Term, float], Term]:
        return strengthened

    def with_lam(self, lam: float) -> Composite:
        """With lam times the `penalty` as it stands here. For MCP and SCAD, their own lam is multiplied."""
        lam = checks.nonnegative("lam", lam)
        new = {term: self._varied(term, lam) for term in self.penalty}
        if not lam and len(new) == len(self.terms):
            raise InputError("At lam = 0 no term is left, since all belong to the penalty. Use a lam above 0.")
        if not lam:
            return self._with_terms([term for term in self.terms if term not in new], ())
        other = self._reweighed([new.get(term, term) for term in self.terms])
        other._assign(penalty=tuple(new.values()), _varied=self._varied, _memory=self._memory)
        if self.convex and (unfolded := self._unfolded and self._unfolded.reweighed(other)):
            other._assign(_unfolded=unfolded)
        return other

    def _reweighed(self, terms: list[Term]) -> Composite:
        """With the same terms at other weights. It keeps all that is known of their structure."""
        other = object.__new__(Composite)
        other._assign(terms=tuple(terms), linear=self.linear, constant=self.constant, _anchor=self._anchor)
        other._assign(features=self.features, splitting=Splitting(other.stack, self.linear, self.splitting))
        if len(terms) > 1:  # it holds the operators alone
            vars(other.stack)["K"] = self.stack.K
        return other

    def _with_terms(self, terms: Iterable[Term], penalty: tuple[Term, ...], linear: Array | None = None) -> Composite:
        """A relative whose `penalty` is given, and varies as this one's does."""
        other = Composite(terms, self.linear if linear is None else linear, self.constant)
        other._assign(penalty=penalty, _varied=self._varied)
        return other

    def _substituted(self, new: Mapping[Term, Term], linear: Array | None = None) -> Composite:
        """With new terms in the places of some, also in the `penalty`."""
        penalty = tuple(new.get(term, term) for term in self.penalty)
        return self._with_terms([new.get(term, term) for term in self.terms], penalty, linear)

    @derived_from("terms")
    def stack(self) -> Stack:
        """All the terms, as one function of `stack.K @ x - stack.b`."""
        return Stack(self.terms, self.linear.size)

    @cached_property
    def splitting(self) -> Splitting:
        """The problem as g(x) + h(Kx - b) + Re⟨c, x⟩, where g has a cheap prox."""
        return Splitting(self.stack, self.linear)

    def zeros(self) -> Array:
        return np.zeros_like(self.linear)

    def objective(self, x: Array) -> float:
        """Constraints count for nothing in it."""
        costs = (term.cost(term.argument(x)) for term in self.terms if not term.is_set)
        return sum(costs, inner(self.linear, x) + self.constant)

    @cached_property
    def size_at_zero(self) -> float:
        """Σ |term| at x = 0, over the terms that are finite there. Failing that, what the linear term could gain
        against the curvature by one entry."""
        costs = [abs(term.cost(-term.b.astype(self.linear.dtype))) for term in self.terms]
        if size := sum(cost for cost in costs if math.isfinite(cost)):
            return size
        squares = [term for term in self.terms if isinstance(term.function, prox.Squares | prox.Huber)]
        bends = sum((t.curvature(t.b).max() * t.A.column_scales**2 for t in squares), np.zeros(self.linear.size))
        return largest(np.abs(self.linear[bends > 0]) ** 2 / bends[bends > 0])

    @cached_property
    def features(self) -> frozenset[str]:
        present = {"complex": self.linear.dtype.kind == "c", "matrix-free": self.dense_shape() is not None}
        present["non-convex"] = not self.convex
        return features_among(present)

    def _unstated(self) -> prox.Function | None:
        return next((term.function for term in self.terms if not term.function._defines("to_cvxpy")), None)

    def cones(self) -> frozenset[str]:
        return self._cones

    @derived_from("terms")
    def _cones(self) -> frozenset[str]:
        """Each function is compiled on a variable of its own, which spares CVXPY the matrices."""
        import cvxpy as cp

        x = self._variable()
        curved = [term for term in self.terms if x.is_complex() or type(term.function) not in POLYHEDRAL]
        if not curved:
            return frozenset()
        arguments = [cp.Variable(term.b.size, complex=x.is_complex()) for term in curved]
        return Conic(cp.Problem(*Composite(curved, self.linear)._stated(x, arguments))).cones()

    def describe(self) -> str:
        names = list(dict.fromkeys(repr(term.function) for term in self.terms))
        if self.linear.any():
            names.append("linear")
        return ", ".join([f"Composite, {self.linear.size} unknowns: {' + '.join(names)}", *sorted(self.features)])

    def outline(self) -> list[tuple[str, str]]:
        g, h = self.splitting.g, self.splitting.h
        rows = [("by its prox", repr(term)) for term in g.terms]
        rows += [("by its gradient" if term.function.is_smooth else "split off", repr(term)) for term in h.terms]
        if len(rows) > MOST_SHOWN:
            rows[MOST_SHOWN:] = [("and", f"{len(rows) - MOST_SHOWN} more terms")]
        if self.stack.is_smooth:
            return [*rows, ("splitting", "none: every term is smooth")]
        if h.is_smooth:
            return [*rows, ("splitting", "forward-backward: one prox suffices")]
        return [*rows, ("splitting", "primal-dual: the terms that are split off get multipliers of their own")]

    def is_well_conditioned(self) -> bool:
        """Only if the problem is small, and plainly curved in every direction."""
        smooth = [term for term in self.terms if isinstance(term.function, prox.Squares)]
        if not smooth or self.linear.size > 300 or any(term.b.size > 3000 for term in self.terms):
            return False
        roots = [np.sqrt(term.curvature(term.b))[:, None] * term.A.toarray() for term in smooth]
        s = np.linalg.svd(np.vstack(roots), compute_uv=False)
        return s.size == self.linear.size and bool(s[0] <= 1e3 * s[-1])

    def _variable(self) -> Any:
        import cvxpy as cp

        return cp.Variable(self.linear.size, name="x", complex=self.linear.dtype.kind == "c")

    def _stated(self, x: Any, arguments: list[Any]) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        linear = self.linear.conj() @ x
        costs = [cp.real(linear) if x.is_complex() else linear]
        constraints: list[Any] = []
        for term, z in zip(self.terms, arguments, strict=True):
            constraints += term.stated(z) if term.is_set else []
            costs += [] if term.is_set else [term.stated(z)]
        return cp.Minimize(cp.sum(cp.hstack(costs)) + self.constant), constraints

    def to_cvxpy(self) -> Statement:
        import cvxpy as cp

        if not self.convex:
            return super().to_cvxpy()
        x = self._variable()
        problem = cp.Problem(*self._stated(x, [term.stated_argument(x) for term in self.terms]))
        return Statement(problem, x, witnessed=True)

    @classmethod
    def match(cls, model: Model) -> Reduction:
        from sparsemodel.forms.composite.recognition import CompositeParts  # which imports CVXPY, and that is slow

        try:
            if not (found := CompositeParts(model)).terms:
                raise Unrecognised("it has no term beside a linear one")
            form = cls(found.terms, found.linear, found.offset)
        except InputError as error:  # in the names of a term, which the user never chose; a backend may still take it
            raise Unrecognised(f"in one term, {error}") from None
        form._assign(_anchor=found.anchor(form))
        return Reduction(form, lambda value: value + found.rest, lambda _, dual: found.duals(form.stack, dual))

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        if not self.convex:
            return self._bounded(x, self._nonlinear.certificate(x, dual, tol, careful))
        hint = dual.dual if isinstance(dual, Witness) else dual
        hint = usable_hint(hint, np.empty(self.stack.b.size, self.linear.dtype))
        if self._unfolded is None:
            return certify(self, x, hint, tol, careful)
        unfolded = self._unfolded
        verdict = certify(unfolded.form, unfolded.point(x), unfolded.dual_from(x, hint), tol, careful)
        return replace(verdict, dual=None if verdict.dual is None else unfolded.dual_back(verdict.dual))

    def _bounded(self, x: Array, verdict: Certificate) -> Certificate:
        """The library's terms that are not convex are never negative, so without them the problem gives a bound."""
        others = [term for term in self.terms if not term.function.convex]
        kept = [(term, rows) for term, rows in self.stack if term.function.convex]
        if not (verdict.passed and kept and all(term.function.is_built_in for term in self.terms)):
            return verdict
        if any(term.function.value(term.shaped(term.argument(x))) for term in others):
            return verdict
        dual = np.concatenate([verdict.dual[rows] for _, rows in kept])
        proof = Composite([term for term, _ in kept], self.linear).certificate(x, dual, verdict.tol, careful=False)
        if not proof.passed:
            return verdict
        reason = f"the point is optimal even without the terms that are not convex: {proof.reason}"
        proof = proof.mapped(lambda value: value + self.constant)
        return replace(proof, reason=reason, objective=verdict.objective, dual=verdict.dual, stationarity=verdict.gap)

    def _misfit(self, x: Array, dual: Array) -> float:
        """How far a solver's multipliers are from suiting an optimal x, relative."""
        if (unfolded := self._unfolded) is None:
            return misfit(self, x, dual)
        return misfit(unfolded.form, unfolded.point(x), unfolded.dual_from(x, dual))

    @derived_from("terms")
    def _constraints(self) -> Constraints:
        return Constraints(self.stack)

    @cached_property
    def _unfolded(self) -> Unfolded | None:
        return Unfolded(self) if any(map(is_folded, self.terms)) else None

    def _with_multipliers(self) -> Statement:
        import cvxpy as cp

        x, coupled = self._variable(), self.splitting.h.terms
        own = {term: cp.Variable(term.b.size, complex=x.is_complex()) for term in coupled}
        links = [term.stated_argument(x) - own[term] == 0 for term in coupled]
        objective, constraints = self._stated(x, [own.get(term, term.stated_argument(x)) for term in self.terms])

        def dual_from(duals: Mapping[Any, Any]) -> Array:
            return self.splitting.dual(np.concatenate([self.linear[:0], *(np.ravel(duals[link]) for link in links)]))

        return Statement(cp.Problem(objective, constraints + links), x, dual_from)

    def ray_certificate(self, x: Array | None, ray: Any, tol: float) -> Certificate:
        """A ray is a dual point that shows the constraints to contradict each other. A backend's is one of the conic
        form, and may also show that the problem is unbounded."""
        if isinstance(ray, ConePair):
            return Conic(self.to_cvxpy().problem).ray_certificate(x, ray, tol)
        hint = usable_hint(ray, np.empty(self.stack.b.size, self.linear.dtype))
        if hint is None or x is not None or not self.convex:
            return false_ray(tol, "infeasible or unbounded")
        if self._unfolded is None:
            return contradiction(self, hint, tol)
        verdict = contradiction(self._unfolded.form, self._unfolded.forward(hint), tol)
        return replace(verdict, dual=None if verdict.dual is None else self._unfolded.dual_back(verdict.dual))

    def _has_kinks(self) -> bool:
        return self.convex and any(map(cleaning.has_kinks, self.terms))

    def cleaned(self, x: Array, dual: Any, tol: float) -> Iterate | None:
        """Tiny entries become exact zeros, near misses of bounds become hits, and near ties become ties."""
        split, hint = self.splitting, usable_hint(dual, np.empty(self.stack.b.size, self.linear.dtype))
        if not self._has_kinks():
            return None
        y = None if hint is None else split.multipliers(hint)
        if y is None and split.h.is_smooth:
            y = split.h.gradient(split.h.K @ x - split.h.b)
        z = cleaning.cleaned(self, x, y, tol)
        z = cleaning.cleaned(self, x, None, tol) if z is None and y is not None else z
        return None if z is None else Iterate(z, hint)
