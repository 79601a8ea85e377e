"""A CVXPY problem in neutral words, and the questions that forms ask of it. Nothing here imports CVXPY."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel import prox
from sparsemodel.arrays import EPS, Array, largest, norm
from sparsemodel.operators import Operator
from sparsemodel.operators.blocks import join, on_top
from sparsemodel.symbolic.errors import Unrecognised
from sparsemodel.symbolic.layout import Layout
from sparsemodel.symbolic.maps import FEW, AffineMap, uniform

WORDS: dict[type[prox.Function], tuple[str, str]] = {
    prox.Squares: ("square", "a sum of squares"),
    prox.L1: ("abs", "an l1 norm"),
    prox.Huber: ("huber", "a Huber loss"),
    prox.Logistic: ("logistic", "a logistic loss"),
    prox.Hinge: ("hinge", "a hinge loss"),
    prox.Poisson: ("exp", "an exponential"),
    prox.LogBarrier: ("neg_log", "a logarithm"),
    prox.L2: ("norm2", "a 2-norm"),
    prox.LInf: ("norm_inf", "a max norm"),
    prox.Groups: ("groups", "a sum of 2-norms"),
    prox.Nuclear: ("nuclear", "a nuclear norm"),
}
"""For some functions: a word that a `match` may use in place of the class, and how a message names it."""

Kind = type[prox.Function] | str


@dataclass(frozen=True)
class Summand:
    """Σ weightᵢ f(eᵢ) for a function that is a sum over entries or groups, and otherwise weight · f(e)."""

    f: prox.Function
    affine: AffineMap
    weight: Any  # a number, or one per entry or group
    shape: tuple[int, ...] | None = None  # of e, where that matters
    axis: int = 1  # along which groups lie
    needs_sign: bool = False  # whether the atom asks for e ≥ 0, which f does not

    def is_one_of(self, *kinds: Kind) -> bool:
        """A user's subclass is another function."""
        return type(self.f) in kinds or self.function in kinds

    @property
    def function(self) -> str:
        """The word for its class."""
        return WORDS[type(self.f)][0] if type(self.f) in WORDS else "own"


@dataclass
class Total:
    """Σ terms + linear · x + constant."""

    layout: Layout
    linear: Array
    terms: list[Summand] = field(default_factory=list)
    constant: float = 0.0
    offset: float = 0.0  # the part of `constant` that stood inside terms, and so may cancel against them
    slopes: list[Array] = field(default_factory=list)  # the weights of the products that went into `linear`

    def of(self, kind: Kind) -> list[Summand]:
        return [term for term in self.terms if term.is_one_of(kind)]

    def require_only(self, *kinds: Kind) -> None:
        for term in self.terms:
            if not term.is_one_of(*kinds):
                raise Unrecognised(
                    f"it has {WORDS[type(term.f)][1] if type(term.f) in WORDS else f'the term {term.f!r}'}"
                )

    def l1_weights(self, nonneg: Array) -> tuple[Array, Array]:
        """(p, rest): the l1 terms are Σ pⱼ|xⱼ|, with linear terms on non-negative entries; `rest` is still linear."""
        absorbed = np.where(nonneg, np.maximum(self.linear, 0), 0.0)
        weights = absorbed.copy()
        for term in self.of(prox.L1):
            selection = term.affine.selection
            if selection is None:
                raise Unrecognised("an l1 norm is taken of something other than the variables' own entries")
            np.add.at(weights, selection[0], term.weight * np.abs(selection[1]))
        return weights, self.linear - absorbed

    def as_l1_norm(self, nonneg: Array) -> tuple[float, Array]:
        """(scale, w) with this = scale·‖w∘x‖₁ + constant, and a largest weight of 1."""
        self.require_only(prox.L1)
        weights, rest = self.l1_weights(nonneg)
        scale = float(weights.max())
        # A plain sum of non-negative entries is an l1 norm to everyone; other linear costs make a linear program.
        if rest.any() or not 0 < scale < math.inf or not (self.terms or (weights == scale).all()):
            raise Unrecognised("it has no l1 norm, or a linear term beside it")
        return scale, weights / scale

    def as_fit(self) -> NormFit:
        """This as a rising function of ‖Ax - b‖."""
        if not self.of(prox.L2):
            self.require_only(prox.Squares)
            fit = self.squares(self.linear, ridge=False)
            return NormFit(fit.A, fit.b, fit.scale / 2, 2, fit.constant + self.constant, fit.surplus)
        if len(self.terms) > 1 or self.linear.any() or not self.terms[0].weight > 0:
            raise Unrecognised("it has a 2-norm beside other terms")
        factor, A, b = linear_system(self.terms[0].affine, self.layout)
        return NormFit(A, b, abs(factor) * self.terms[0].weight, 1, self.constant)

    def squares(self, linear: Array | None = None, *, ridge: bool = True) -> StackedSquares:
        """The squares, with a linear term if they can absorb it. With `ridge`, squares of single entries stay apart."""
        terms = [term for term in self.of(prox.Squares) if np.any(term.weight)]
        if not terms:
            raise Unrecognised("it has no sum of squares")
        selections = [term.affine.selection if ridge else None for term in terms]
        fits, l2 = [], np.zeros(self.layout.size)
        has_no_fit = all(selections)
        for term, selection in zip(terms, selections, strict=True):
            if selection is None or has_no_fit:
                fits.append(term)
            else:
                np.add.at(l2, selection[0], 2 * term.weight * np.abs(selection[1]) ** 2)
        scale, A, b = _stack(fits, self.layout)
        constant = 0.0
        if linear is not None and linear.any():
            shift = _preimage(A, linear / scale)
            constant, b = scale * float(b @ shift - shift @ shift / 2), b - shift
        return StackedSquares(scale, A, b, l2 / scale, constant)


@dataclass(frozen=True)
class StackedSquares:
    """scale · (½‖Ax - b‖² + ½ Σ l2ⱼ|xⱼ|²) + constant."""

    scale: float
    A: Any
    b: Array
    l2: Array
    constant: float

    @property
    def surplus(self) -> float:
        """What absorbing a linear term has added to the part in brackets."""
        return -self.constant / self.scale


@dataclass(frozen=True)
class NormFit:
    """scale · ‖Ax - b‖^power + constant."""

    A: Any
    b: Array
    scale: float
    power: int
    constant: float
    surplus: float = 0.0  # what absorbing a linear term has added to ½‖Ax - b‖²

    def value(self, length: float) -> float:
        return self.scale * length**self.power + self.constant

    def slope(self, length: float) -> float:
        return self.power * self.scale * length ** (self.power - 1)

    def length_at_zero(self) -> float:
        return (-self.constant / self.scale) ** (1 / self.power)


@dataclass(frozen=True)
class Limit:
    """A constraint: "==" and "<=" compare an `AffineMap` with 0, and "sum<=" compares a `Total` with 0.

    "in" holds a `Summand` of a cone or a user's set. A variable's own bounds have no `source`.
    """

    relation: str
    left: Any
    source: Any


@dataclass(frozen=True)
class Sign:
    """A constraint that says gainsᵢ · x[columnsᵢ] ≥ 0, with positive gains."""

    columns: Array
    gains: Array
    source: Any


@dataclass(frozen=True)
class Model:
    """Minimise `objective` subject to `limits` and x ≥ 0 where `nonneg`."""

    objective: Total
    limits: list[Limit]
    nonneg: Array
    signs: list[Sign]  # those of the user's constraints that went into `nonneg`

    def has_only(self, *kinds: Kind) -> bool:
        """Whether the constraints are linear, and the objective has no other functions."""
        linear = all(limit.relation in ("==", "<=") for limit in self.limits)
        return linear and all(term.is_one_of(*kinds) for term in self.objective.terms)

    def require_unconstrained(self) -> None:
        if self.limits:
            raise Unrecognised("it has a constraint other than x >= 0")

    def only_limit(self, wanted: str) -> Limit:
        """The one constraint beside x ≥ 0, which must bound a `Total`."""
        if len(self.limits) != 1 or self.limits[0].relation != "sum<=":
            raise Unrecognised(f"its constraints are not {wanted} alone")
        return self.limits[0]

    def sign_duals(self, multipliers: Array) -> dict[Any, Array]:
        """The multipliers of x ≥ 0, shared out among the constraints that say so."""
        claims = np.zeros(multipliers.size)
        for sign in self.signs:
            np.add.at(claims, sign.columns, 1)
        return {
            sign.source: in_shape_of(sign.source, multipliers[sign.columns] / (claims[sign.columns] * sign.gains))
            for sign in self.signs
        }


class Equations:
    """Equality constraints stacked as Ax = b, with the translation between their duals and multipliers of Ax - b."""

    def __init__(self, limits: list[Limit], layout: Layout) -> None:
        self._sources = [limit.source for limit in limits]
        self._factors, blocks, self._sides = zip(*(linear_system(limit.left, layout) for limit in limits), strict=True)
        self.A, self.b = on_top(list(blocks)), np.concatenate(self._sides)

    def duals(self, multipliers: Array) -> dict[Any, Any]:
        duals, parts = {}, np.split(multipliers, np.cumsum([b.size for b in self._sides])[:-1])
        for source, factor, y in zip(self._sources, self._factors, parts, strict=True):
            y = y if y.size == source.size else y[: source.size] + 1j * y[source.size :]
            duals[source] = in_shape_of(source, y / np.conj(factor))
        return duals

    def multipliers(self, duals: Mapping[Any, Any]) -> Array:
        parts = []
        for source, factor, b in zip(self._sources, self._factors, self._sides, strict=True):
            y = np.ravel(duals[source], order="F") * np.conj(factor)
            parts.append(y if b.size == source.size else np.concatenate([y.real, y.imag]))
        return np.concatenate(parts)


def in_shape_of(constraint: Any, dual: Any) -> Any:
    return np.reshape(dual, constraint.shape, order="F")[()]


def linear_system(affine: AffineMap, layout: Layout) -> tuple[complex, Any, Array]:
    """(factor, A, b) with affine = factor · (Ax - b). Complex data on real variables become twice as many real rows."""
    if not affine.blocks:
        raise Unrecognised("a term has no variables")
    factor, A = affine.assemble(layout)
    b = -affine.offset / factor
    if layout.dtype.kind == "c":
        return factor, A, b.astype(complex)
    if "c" not in (A.dtype.kind, b.dtype.kind):
        return factor, A, b
    A = _matrix_if_any(A)
    A = RealRows(A) if isinstance(A, Operator) else join([A.real, A.imag], axis=0)
    return factor, A, np.concatenate([b.real, b.imag])


def _matrix_if_any(A: Any) -> Any:
    return A.matrix if isinstance(A, Operator) and A.storage != "matrix-free" else A


class RealRows(Operator, trusted=True):
    """[Re A; Im A]."""

    def __init__(self, A: Operator) -> None:
        super().__init__((2 * A.shape[0], A.shape[1]))
        self.A, self._parts = A, [A]

    def matvec(self, x: Array) -> Array:
        y = self.A.matvec(x)
        return np.concatenate([y.real, y.imag])

    def rmatvec(self, y: Array) -> Array:
        real, imaginary = np.split(y, 2)
        return np.ascontiguousarray(self.A.rmatvec(real + 1j * imaginary).real)


def _stack(terms: list[Summand], layout: Layout) -> tuple[float, Any, Array]:
    """(scale, A, b) with Σ terms = scale · ½‖Ax - b‖². The tallest term keeps its own units."""
    if len(terms) > FEW:
        stacked = AffineMap.stacked([term.affine for term in terms])
        weights = np.concatenate([np.broadcast_to(term.weight, term.affine.offset.size) for term in terms])
        terms = [Summand(terms[0].f, stacked, uniform(weights))]
    systems = []
    for term in terms:
        varied = np.ndim(term.weight) > 0
        factor, A, b = linear_system(term.affine.rows_times(np.sqrt(term.weight)) if varied else term.affine, layout)
        systems.append((2 * abs(factor) ** 2 * (1.0 if varied else term.weight), A, b))
    if len(systems) == 1:
        return systems[0]
    scale = max(systems, key=lambda system: system[2].size)[0]
    A = on_top([A * math.sqrt(weight / scale) for weight, A, _ in systems])
    return scale, A, np.concatenate([b * math.sqrt(weight / scale) for weight, _, b in systems])


def _preimage(A: Any, c: Array) -> Array:
    """The s with Aᵀs = c, so that ½‖Ax - b‖² + cᵀx = ½‖Ax - (b - s)‖² + a constant."""
    if math.prod(A.shape) <= 4e6 and A.dtype.kind != "c" and not isinstance(A := _matrix_if_any(A), Operator):
        M = A.toarray() if sp.issparse(A) else A
        s = np.linalg.lstsq(M.T, c)[0]
        exact = (np.abs(M.T @ s - c) <= 1e3 * EPS * (np.linalg.norm(M, axis=0) * norm(s))).all()
        # A long s means that c is almost outside the row space, and the added constant would swamp the objective.
        if exact and largest(M) * largest(s) <= 1e4 * largest(c):
            return s
    raise Unrecognised("it has a linear term that the squares cannot absorb")
