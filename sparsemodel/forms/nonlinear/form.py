"""What a solver gets for a problem that is not convex."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import prox
from sparsemodel.arrays import Array, inner, norm, positive
from sparsemodel.checks import usable_hint
from sparsemodel.forms.base import Form, features_among
from sparsemodel.forms.certificate import Certificate
from sparsemodel.forms.composite.splitting import Layers, Splitting, Stack
from sparsemodel.forms.composite.term import HasTerms, Term
from sparsemodel.forms.nonlinear.certificate import certify
from sparsemodel.forms.nonlinear.curved import Curved
from sparsemodel.prox import by_gradient

POWER_STEPS = 10
FEW = 100  # entries of a function of them all, up to which each gets its own curvature by differences


@dataclass(frozen=True, repr=False, eq=False)
class Nonlinear(HasTerms, Form):
    """min f(x) + g(x) + h(Kx - b) + constant, subject to `sides[0]` ≤ c(x) ≤ `sides[1]`.

    f is smooth, and has `value`, `gradient` and `hessian`. c has `constraints` and `jacobian`. `g` has a cheap prox,
    and holds the `bounds`. `h` holds the other terms that are not smooth. Without `penalties`, the bounds are all that
    is in g and h. Outside a domain, values are NaN or infinite. The library makes it from a problem that is not convex.
    """

    terms: tuple[Term, ...]  # all that is a function of an affine expression
    linear: Array
    constant: float
    start: Array  # unless the user or a relaxation gives one
    curved: Curved | None = None  # the rest; None if it is a `Composite` of its terms

    convex = False

    def _as_nonlinear(self) -> Nonlinear:
        return self

    @cached_property
    def smooth(self) -> Stack:
        """The terms that are part of f."""
        return Stack([term for term in self.terms if term.function.is_smooth], self.linear.size)

    @cached_property
    def _rough(self) -> Splitting:
        return Splitting(Stack([t for t in self.terms if not t.function.is_smooth], self.linear.size), self.linear)

    @property
    def g(self) -> Layers:
        return self._rough.g

    @cached_property
    def h(self) -> Stack:
        return Stack([term for term in self._rough.h.terms if not _is_box(term)], self.linear.size)

    @cached_property
    def _rows(self) -> Stack:
        """The linear constraints, which come first in c."""
        return Stack([term for term in self._rough.h.terms if _is_box(term)], self.linear.size)

    @cached_property
    def penalties(self) -> list[Term]:
        """The terms of g and h other than bounds. Sets are among them."""
        return [term for term in (*self.g.terms, *self.h.terms) if not _is_box(term)]

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """(lower, upper) for a real x."""
        lower, upper = np.full(self.linear.size, -math.inf), np.full(self.linear.size, math.inf)
        for term in filter(_is_box, self.g.terms):
            assert term.selection is not None
            columns, gains = term.selection
            ends = np.sort([((end + term.b.real) / gains.real) for end in _ends(term)], axis=0)
            lower[columns], upper[columns] = np.maximum(lower[columns], ends[0]), np.minimum(upper[columns], ends[1])
        return lower, upper

    @cached_property
    def sides(self) -> tuple[Array, Array]:
        """(lower, upper) for c. They are equal for an equation, and either may be infinite."""
        ends = [(np.zeros(0), np.zeros(0)), *map(_ends, self._rows.terms)]
        if self.curved is not None:
            ends.append((np.where(self.curved.equations, 0, -math.inf), np.zeros(self.curved.d.size)))
        lower, upper = map(np.concatenate, zip(*ends, strict=True))
        return lower, upper

    def zeros(self) -> Array:
        return np.zeros_like(self.linear)

    def objective(self, x: Array) -> float:
        """Constraints count for nothing in it."""
        return self.value(x) + self.g.cost(x) + self.h.cost(self.h.K @ x - self.h.b) + self.constant

    def value(self, x: Array) -> float:
        """f(x)."""
        value = self.smooth.cost(self.smooth.K @ x - self.smooth.b) + inner(self.linear, x)
        return value if self.curved is None else value + float(self.curved.costs(x).sum())

    def gradient(self, x: Array, y: Array | None = None) -> Array:
        """Of f, or with multipliers y of the Lagrangian f + ⟨y, c⟩."""
        smooth, rows, curved = self.smooth, self._rows, self.curved
        gradient = self.linear + smooth.K.H @ smooth.gradient(smooth.K @ x - smooth.b)
        if y is not None and rows.terms:
            gradient = gradient + rows.K.H @ y[: rows.b.size]
        if curved is None:
            return gradient
        return gradient + (curved.slopes(x) + self._of_curved(y) @ curved.C) @ curved.map.jacobian(x)

    def _of_curved(self, y: Array | None) -> Array:
        assert self.curved is not None
        return np.zeros(self.curved.d.size) if y is None else y[self._rows.b.size :]

    def hessian(self, x: Array, y: Array | None = None) -> Any:
        """Of the same, for a real x, as an array or a sparse array."""
        H: Any = sp.csr_array((x.size, x.size)) if self.curved is None else self.curved.hessian(x, self._of_curved(y))
        for term in self.smooth.terms:
            M, z = term.A.tomatrix(), term.argument(x)
            H = H + M.T @ ((sp.diags_array(term.curvature(z)) if term.function.entrywise else _hessian(term, z)) @ M)
        return H

    def curvature(self, x: Array, y: Array | None = None) -> Array:
        """About the magnitudes on the diagonal of that Hessian, at less cost. They may be 0."""
        diagonal = np.zeros(x.size) if self.curved is None else self.curved.diagonal(x, self._of_curved(y))
        for term in self.smooth.terms:
            f, z = term.function, term.argument(x)
            is_guessed = not (f.entrywise or f._defines("curvature")) and z.size <= FEW and z.dtype.kind != "c"
            diagonal += term.gram_diagonal(np.abs(_hessian(term, z).diagonal() if is_guessed else term.curvature(z)))
        return diagonal

    def lipschitz(self, x: Array) -> Array:
        """The L of the certificate, for each entry: the `curvature`, times a factor that puts it above the Hessian.

        It is the same for the entries that the prox of g ties.
        """
        diagonal, gradient = positive(self.g.means(self.curvature(x))), self.gradient(x)
        roots, d = np.sqrt(diagonal), np.random.default_rng(0).standard_normal(x.size) + 0 * x
        h = 1e-6 * (norm(roots * x) + norm(gradient / roots)) or 1e-6
        for _ in range(POWER_STEPS):
            d = np.nan_to_num(self.gradient(x + h * d / (roots * (norm(d) or 1.0))) - gradient, False, 0, 0, 0)
            d /= h * roots
        return by_gradient.SAFETY * max(norm(d), 1.0) * diagonal

    def constraints(self, x: Array) -> Array:
        """c(x)."""
        linear = self._rows.K @ x - self._rows.b
        return linear if self.curved is None else np.concatenate([linear, self.curved.constraints(x)])

    def jacobian(self, x: Array) -> Any:
        """Of c, as a sparse array."""
        blocks = [self._row_matrix] if self.curved is None else [self._row_matrix, self.curved.jacobian(x)]
        return sp.vstack(blocks, format="csr")

    @cached_property
    def _row_matrix(self) -> Any:
        blocks = [sp.csr_array(term.A.tomatrix()) for term in self._rows.terms]
        return sp.vstack([sp.csr_array((0, self.linear.size)), *blocks], format="csr")

    @property
    def is_least_squares(self) -> bool:
        """Whether f is a sum of squares, and so has `residuals`."""
        has_others = self.linear.any() or (self.curved is not None and self.curved.weights.any())
        return not has_others and all(type(term.function) is prox.Squares for term in self.smooth.terms)

    def residuals(self, x: Array) -> tuple[Array, Any]:
        """(r, its Jacobian as a sparse array), where the squares in f come to ½‖r‖²."""
        parts = [(np.zeros(0), sp.csr_array((0, x.size))) if self.curved is None else self.curved.residuals(x)]
        for term in self.smooth.terms:
            if type(term.function) is prox.Squares:
                roots = np.sqrt(term.curvature(term.b))
                parts.append((roots * term.argument(x), sp.csr_array(sp.diags_array(roots) @ term.A.tomatrix())))
        return np.concatenate([r for r, _ in parts]), sp.vstack([J for _, J in parts], format="csr")

    @cached_property
    def _places(self) -> dict[Term, slice]:
        """Where each term's multipliers stand in the dual point. Those of the curved constraints follow."""
        return dict(Stack(self.terms, self.linear.size))

    @cached_property
    def _coupled(self) -> Array:
        """The places of the multipliers of c, and then of those of h."""
        size, curved = sum(term.b.size for term in self.terms), self.sides[0].size - self._rows.b.size
        rows, h = ([np.r_[self._places[term]] for term in stack.terms] for stack in (self._rows, self.h))
        return np.concatenate([*rows, size + np.arange(curved), *h])

    def dual(self, y: Any = (), of_h: Any = ()) -> Array:
        """The dual point for the multipliers y of c, which are positive at an upper side, and those of h.

        It has an entry for each row of each term, as that of a `Composite` does, and then the other constraints.
        """
        dual = np.zeros(sum(t.b.size for t in self.terms) + self.sides[0].size - self._rows.b.size, self.linear.dtype)
        dual[self._coupled] = np.concatenate([y, of_h])
        return dual

    def certificate(self, x: Array, dual: Any, tol: float, careful: bool) -> Certificate:
        size = self._coupled.size
        hint = usable_hint(dual, self.dual(np.zeros(size))) if size else None
        return certify(self, x, None if hint is None else hint[self._coupled], tol, careful)

    @cached_property
    def features(self) -> frozenset[str]:
        present = {"complex": self.linear.dtype.kind == "c", "matrix-free": self.dense_shape() is not None}
        return features_among(present)

    def describe(self) -> str:
        count, names = self.sides[0].size, dict.fromkeys(repr(term.function) for term in self.penalties)
        about = f"Nonlinear, {self.linear.size} unknowns, {count} constraint{'s' * (count != 1)}"
        return ", ".join([about + (f", with {' + '.join(names)}" if names else ""), *sorted(self.features)])


def _is_box(term: Term) -> bool:
    return type(term.function) is prox.Box


def _ends(term: Term) -> tuple[Array, Array]:
    box: Any = term.function
    return term.per_entry(box.lower), term.per_entry(box.upper)


def _hessian(term: Term, z: Array) -> Array:
    return term.weight * by_gradient.hessian(term.function, term.shaped(z))
