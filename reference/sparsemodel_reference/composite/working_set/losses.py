"""The terms that get a quadratic model. A length and linear constraints get it by the method of multipliers.

Hestenes (1969); Rockafellar (1976). Each is replaced by its Moreau envelope about a multiplier, which is smooth, and
has the same minimiser once the multiplier is right.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.composite.working_set.design import ColumnBlock, DesignMatrix
from sparsemodel_reference.composite.working_set.hessian import HessianFactor
from sparsemodel_reference.shared.common import Array, inner, norm, without_zeros

DAMPING = 1e-4  # at first, the share of a loss's typical curvature that keeps a step finite where the loss is straight
FIRST_STIFFNESS, MOST_STIFFNESS = 10.0, 1e6  # of an envelope, against the curvature of the losses
STIFFENING = 10.0
WANTED_FALL = 1e-3  # of the residual from one multiplier to the next; if it falls less, the envelope is stiffened


class SmoothLoss:
    """A smooth term of z = Ax - b. `on` chooses the working set that the steps and the Hessian are about."""

    def __init__(self, term: sm.Term, x: Array) -> None:
        self.term, self.A, self.z = term, term.A, term.argument(x) if x.any() else -term.b
        self._is_quadratic = type(term.function) is sm.prox.Squares
        self._known: tuple[Array, Array, float] | None = None
        self.design = self._design()

    def _design(self) -> Any:
        return DesignMatrix(self.A)

    def restate(self, term: sm.Term) -> None:
        """As the same term with another weight."""
        if term is not self.term:
            self.term, self._known = term, None

    def at(self, x: Array) -> Array:
        return self.term.argument(x)

    def on(self, W: Array) -> None:
        self.block = self.design.on(W)

    def times(self, d: Array) -> Array:
        return self.block.times(d)

    def adjoint(self, y: Array) -> Array:
        return self.block.adjoint(y)

    def cost(self, z: Array) -> float:
        return self.term.cost(z)

    def slope(self) -> Array:
        return self.term.gradient(self.z)

    def typical(self) -> float:
        """A curvature for all rows, to measure by."""
        return self._curvatures()[1]

    def _curvatures(self) -> tuple[Array, float]:
        """That of each row, and the typical one. They are kept for as long as they hold."""
        if self._known is None or not (self._is_quadratic or self._known[0] is self.z):
            curvature = self.term.curvature(self.z)
            self._known = self.z, curvature, curvature.mean() or norm(self.slope()) / (norm(self.z) or 1.0) or 1.0
        return self._known[1:]

    def _damped(self, distrust: float) -> Array:
        curvature, typical = self._curvatures()
        return curvature if self._is_quadratic else curvature + DAMPING * distrust * typical

    def hessian(self, diagonal: Array, distrust: float) -> list[HessianFactor]:
        """Its factors, beside what it adds to the diagonal."""
        curvature = self._damped(distrust)
        if (curvature == curvature[0]).all():
            return [HessianFactor(self.block, curvature[0])]
        return [HessianFactor(self.block, scales=self.design.by_lane(np.sqrt(curvature)))]


class EntryLoss(SmoothLoss):
    """One of single entries, such as a ridge term, whose Hessian is diagonal."""

    def _design(self) -> None:
        assert self.term.selection is not None
        columns, self._gains = self.term.selection
        self._row = np.full(self.A.shape[1], -1)
        self._row[columns] = np.arange(columns.size)

    def on(self, W: Array) -> None:
        self._size, self._own = W.size, np.flatnonzero(self._row[W] >= 0)
        self._rows = self._row[W[self._own]]

    def times(self, d: Array) -> Array:
        change = np.zeros(self.z.size)
        change[self._rows] = self._gains[self._rows] * d[self._own]
        return change

    def adjoint(self, y: Array) -> Array:
        product = np.zeros(self._size)
        product[self._own] = self._gains[self._rows] * y[self._rows]
        return product

    def hessian(self, diagonal: Array, distrust: float) -> list[HessianFactor]:
        diagonal += self.adjoint(self._gains * self._damped(distrust))
        return []


class SoftmaxLoss(SmoothLoss):
    """Each log-sum-exp has the Hessian diag(p) - ppᵀ, of which the term's own curvature is the first part."""

    def _design(self) -> DesignMatrix:
        self._by_rows = self.term.function.axis is not None  # type: ignore[attr-defined]
        design = DesignMatrix(self.A)
        has_classes_in_lanes = design.left and design.lanes == self.term.shape[-1]
        return DesignMatrix(self.A, in_lanes=False) if self._by_rows and not has_classes_in_lanes else design

    def hessian(self, diagonal: Array, distrust: float) -> list[HessianFactor]:
        y = self.slope()
        y = y / np.sqrt(without_zeros(self.term.totals(y)))  # the slopes of each log-sum-exp add up to its weight
        if not self._by_rows:
            coupling = HessianFactor(ColumnBlock.plain(self.adjoint(y)[None]), -1.0)
        elif self.design.lanes > 1:
            coupling = HessianFactor(self.block, -1.0, self.design.by_lane(y), summed=True)
        else:
            m = self.term.shape[0]
            sums = (
                sp.csc_array((y, np.arange(y.size) % m, np.arange(y.size + 1)), shape=(m, y.size)) @ self.block.matrix
            )
            coupling = HessianFactor(ColumnBlock.plain(sums.sorted_indices() if sp.issparse(sums) else sums), -1.0)
        return [*super().hessian(diagonal, distrust), coupling]


class Envelope(SmoothLoss):
    """The least of term(u) + yᵀ(z - u) + ½(z - u)ᵀ·diag(stiffness·ρ)·(z - u) over u."""

    y: Array
    rho: Any  # the curvature that is on a par with that of the losses
    stiffness = FIRST_STIFFNESS
    _residual_before = np.inf

    def residual(self) -> float:
        """How far z is from u, as the slope that moving it there would cause."""
        return norm((self.slope() - self.y) / np.sqrt(self.rho)) / self.stiffness

    def renew(self, enough: float) -> None:
        """The next multiplier."""
        residual, self.y = self.residual(), self.slope()
        if residual > max(WANTED_FALL * self._residual_before, enough):
            self.stiffness = min(STIFFENING * self.stiffness, MOST_STIFFNESS)
        self._residual_before = residual


class NormEnvelope(Envelope):
    """w‖z‖. Away from zero its Hessian is (I - uuᵀ)·w/‖z‖, and without uuᵀ it is the bound of Sun and Zhang (2012)."""

    def __init__(self, term: sm.Term, x: Array) -> None:
        super().__init__(term, x)
        self.y, self.rho = np.zeros(self.z.size), (self.w or 1.0) / (max(norm(term.b), norm(self.z)) or 1.0)

    @property
    def w(self) -> float:
        return self.term.weight * self.term.function.weight  # type: ignore[attr-defined]

    def _shifted(self, z: Array) -> tuple[Array, float, float]:
        """v, its length, and the radius within which the envelope is a square."""
        rho = self.stiffness * self.rho
        v = z + self.y / rho
        return v, norm(v), (self.w or 1.0) / rho

    def cost(self, z: Array) -> float:
        _, length, radius = self._shifted(z)
        return self.w * (length - radius / 2 if length > radius else length**2 / (2 * radius))

    def slope(self) -> Array:
        v, length, radius = self._shifted(self.z)
        return v * (self.w / max(length, radius))

    def typical(self) -> float:
        return self.rho

    def residual(self) -> float:
        """The slope is a dual point as it is, so all that the multiplier's error does is to leave a gap."""
        gap = self.w * norm(self.z) - inner(self.slope(), self.z)
        return min(super().residual(), max(gap, 0.0) / np.sqrt(self.w**2 / self.rho or 1.0))

    def hessian(self, diagonal: Array, distrust: float) -> list[HessianFactor]:
        v, length, radius = self._shifted(self.z)
        factors = [HessianFactor(self.block, curvature := self.w / max(length, radius))]
        if length > radius and distrust < 1:
            factors.append(HessianFactor(ColumnBlock.plain(self.adjoint(v / length)[None]), (distrust - 1) * curvature))
        return factors


class ConstraintEnvelope(Envelope):
    """lower ≤ z ≤ upper, for the few rows of all the constraints that are not bounds."""

    def __init__(self, terms: list[sm.Term], x: Array, curvatures: Array) -> None:
        self._terms = terms
        self._normals, rows, sides, lower, upper = zip(*map(_as_rows, terms), strict=True)
        self.lower, self.upper = np.concatenate(lower), np.concatenate(upper)
        self.E, self._sides = np.concatenate(rows), np.concatenate(sides)
        self.A, self.z = self.E, self.at(x)  # type: ignore[assignment]
        self.y = np.zeros(self.z.size)
        # A row is on a par with the losses if it adds as much curvature as they have, on average over its entries.
        # Entries that they leave flat count only in a row that has no others.
        squares = self.E**2
        shares = squares / without_zeros(curvatures)
        shares[(squares @ (curvatures > 0) > 0)[:, None] & (curvatures == 0)] = 0
        self.rho = np.maximum(np.count_nonzero(shares, axis=1), 1) / without_zeros(shares.sum(axis=1))
        self.curvatures = self.rho @ squares

    def at(self, x: Array) -> Array:
        return self.E @ x - self._sides

    def on(self, W: Array) -> None:
        self.block = ColumnBlock.plain(self.E[:, W])

    def _outside(self, z: Array) -> Array:
        v = z + self.y / (self.stiffness * self.rho)
        return v - np.minimum(np.maximum(v, self.lower), self.upper)

    def cost(self, z: Array) -> float:
        return self.stiffness * inner(self.rho, self._outside(z) ** 2) / 2

    def slope(self) -> Array:
        return self.stiffness * self.rho * self._outside(self.z)

    def hessian(self, diagonal: Array, distrust: float) -> list[HessianFactor]:
        binds = (self.lower == self.upper) | (self._outside(self.z) != 0)
        rows = np.sqrt(self.rho[binds, None]) * self.block.matrix[binds]
        return [HessianFactor(ColumnBlock.plain(rows), self.stiffness)] if binds.any() else []

    def multipliers(self, x: Array, gradient: Array) -> dict[sm.Term, Array]:
        """Of each term. Those of a simplex also hold up its entries at zero against the `gradient`."""
        found, y = {}, self.slope()
        for term, N in zip(self._terms, self._normals, strict=True):
            own, y = np.split(y, [term.b.size if N is None else len(N)])
            found[term] = own if N is None else own @ N
            if isinstance(term.function, sm.prox.Simplex) and term.selection is not None:
                columns, gains = term.selection
                found[term] -= np.where(x[columns] == 0, np.maximum(gradient[columns] / gains, 0), 0)
        return found


def _as_rows(term: sm.Term) -> tuple[Array | None, Array, Array, Array, Array]:
    """(N, NA, sides, lower, upper), where the term says lower ≤ NAx - sides ≤ upper. None stands for the identity."""
    f: Any = term.function
    sides: Any
    if isinstance(f, sm.prox.Box):
        return None, term.A.toarray(), term.b, term.per_entry(f.lower), term.per_entry(f.upper)
    if isinstance(f, sm.prox.Affine):
        N, sides = f.A.toarray(), f.b
    elif isinstance(f, sm.prox.HalfSpace):
        N, sides = f.a.reshape(1, -1, order="F"), f.b
    else:
        N, sides = np.ones((1, term.b.size)), f.total
    lower = np.full(len(N), -np.inf if isinstance(f, sm.prox.HalfSpace) else 0.0)
    return N, term.A.rmatmat(N.T).T, sides + N @ term.b, lower, np.zeros(len(N))


def loss_of(term: sm.Term, x: Array, is_coupled: bool) -> SmoothLoss:
    if type(term.function) is sm.prox.L2:
        return NormEnvelope(term, x)
    if type(term.function) is sm.prox.Softmax:
        return SoftmaxLoss(term, x)
    return SmoothLoss(term, x) if is_coupled else EntryLoss(term, x)
