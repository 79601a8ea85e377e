"""Least squares on chosen columns of an operator, to rounding error: the linear algebra behind certificates."""

import math
from functools import cached_property

import numpy as np

from sparsemodel import clock
from sparsemodel.arrays import EPS, Array, largest, norm, positive
from sparsemodel.operators.base import Operator

# Past this many operations, an SVD of columns that are not stored densely gives way to an iteration.
SVD_BUDGET = 4e9
ITERATION_BUDGET = 5000
BLOCK = 50_000  # entries whose magnitudes are held at one time

DENSE_SECONDS = 5e-11  # for one multiplication in a product of dense matrices
SVD_SECONDS = 15 * DENSE_SECONDS  # for each of the m·k·min(m, k) in an SVD


class Span:
    """The columns B = A[:, chosen]. Rank is decided at unit column lengths, so that units do not matter."""

    def __init__(self, A: Operator, chosen: Array, factors: Array | None = None) -> None:
        """Of many solutions, `fit` gives the shortest in units of `factors`, which are by default 1 / lengths."""
        self.A, self.chosen, self._units = A, chosen, factors
        m, k = A.shape[0], chosen.size
        cost = m * k * min(m, k) + (0 if A.storage != "matrix-free" else 200 * k * max(A.shape))
        self.direct = A.storage == "dense" or (cost <= SVD_BUDGET and not A.too_large(m, k))

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array, Array]:
        """(U, s, V, d) with B = U diag(s) Vᴴ diag(d)."""
        shape = self.A.shape[0], self.chosen.size
        clock.spend(SVD_SECONDS * shape[0] * shape[1] * min(shape))
        B = self.A.columns(self.chosen)
        d = positive(np.abs(B).max(axis=0, initial=0.0))
        if self.A.storage == "matrix-free":
            # A column that is only the rounding error of a product must not be blown up to unit length.
            d = np.where(d > 10 * (EPS + self.A.roundoff) * largest(d), d, largest(d))
        d = d if self._units is None else 1 / self._units
        U, s, Vh = np.linalg.svd(B / d, full_matrices=False)
        noise = 4 * np.sqrt(max(B.shape)) * EPS + self.A.roundoff
        rank = int(np.count_nonzero(s > noise * largest(s)))
        return U[:, :rank], s[:rank], Vh[:rank].conj().T, d

    @cached_property
    def _scales(self) -> Array:
        return positive(self.A.column_scales[self.chosen]) if self._units is None else 1 / self._units

    @cached_property
    def _unit(self) -> Operator:
        return _Columns(self.A, self.chosen, 1 / self._scales)

    def fit(self, v: Array) -> Array:
        """A z that minimises ‖Bz - v‖."""
        if not self.direct:
            return least_squares(self._unit, v) / self._scales
        U, s, V, d = self._factors
        return V @ (U.conj().T @ v / s) / d

    def solution(self, v: Array) -> Array:
        """`fit`, with a zero for each of the other columns of A."""
        x = np.zeros(self.A.shape[1], np.result_type(self.A.dtype, v))
        if self.chosen.size:
            x[self.chosen] = self.fit(v)
        return x

    def reach(self, c: Array) -> Array:
        """The shortest y with Bᴴy = c, or the nearest to that."""
        if not self.direct:
            return least_squares(self._unit.H, c / self._scales)
        U, s, V, d = self._factors
        return U @ (V.conj().T @ (c / d) / s)

    def gram_solve(self, v: Array, shift: float) -> Array:
        """(BBᴴ + shift·I)⁺v, for columns of unit length. It needs the factorisation."""
        U, s, _, d = self._factors
        inside, lengths = U.conj().T @ v, float(np.mean((positive(self.A.column_scales)[self.chosen] / d) ** 2))
        y = U @ (inside / (s**2 / lengths + shift))
        return y + (v - U @ inside) / shift if shift > 1e-8 else y

    def complement(self, v: Array) -> Array:
        """The part of v that is orthogonal to the columns; zero, which is always safe, if it cannot be computed."""
        if self.direct:
            U = self._factors[0]
            if U.shape[1] == v.size:
                return np.zeros_like(v)
            for _ in range(2):  # twice, so that the error is relative to what is left
                v = v - U @ (U.conj().T @ v)
            return v
        start, noise = norm(v), 100 * EPS + self.A.roundoff
        for _ in range(3):
            v = v - self._unit @ least_squares(self._unit, v)
            if norm(v) <= noise * start:
                break
            if largest(self._unit.H @ v) <= noise * norm(v):
                return v
        return np.zeros_like(v)

    def null_part(self, z: Array) -> Array:
        """The part of z in the null space of B. An iteration that falls short errs on the large side."""
        if not self.direct:
            adjoint = _Columns(self.A, self.chosen, np.ones(self.chosen.size)).H
            return z - adjoint @ least_squares(adjoint, z)
        _, s, V, d = self._factors
        if s.size == z.size:
            return np.zeros_like(z)
        order = np.argsort(-d)  # Householder QR keeps the digits of small rows only if they come last
        Q = np.linalg.qr((d[:, None] * V)[order])[0][np.argsort(order)]
        return z - Q @ (Q.conj().T @ z)

    def condition(self) -> float:
        """The condition number of B on its row space, from above; infinity if it is too costly to know."""
        if not self.direct:
            return np.inf
        _, s, _, d = self._factors
        return float(s[0] / s[-1] * d.max() / d.min()) if s.size else 1.0


def correlation_terms(A: Operator, y: Array, columns: Array) -> Array:
    """|A|ᵀ|y| on these columns, against which Aᴴy is rounded. Without entries there is only ‖aⱼ‖‖y‖ to go by."""
    if A.storage == "matrix-free":
        # A transform spreads its rounding error over all columns.
        return np.maximum(A.column_scales[columns], largest(A.column_scales) / 10) * norm(y)
    blocks = np.array_split(columns, 1 + A._entries * columns.size // (A.shape[1] * BLOCK))
    return np.concatenate([np.abs(y) @ abs(A.submatrix(block)) for block in blocks if block.size] or [np.zeros(0)])


def correlation_noise(A: Operator, y: Array, columns: Array) -> Array | float:
    """The unit in which the roundoff of A leaves the error of Aᴴy on these columns with a length of at most 1."""
    if not A.roundoff:
        return 0.0
    # Aᴴy is about √(n/m) times as long as y, if the columns have unit length.
    return 2 * A.roundoff * math.sqrt(max(A.shape) / A.shape[0]) * correlation_terms(A, y, columns)


def unexplained(residual: Array, allowed: Array, noise: Array | float) -> Array:
    """The entries of a residual that are more than rounding error.

    Each is `allowed` that of double precision. The `noise` of coarser products holds for all together, in norm: for
    each alone it would excuse a residual that is large enough to matter.
    """
    is_over = ~(residual <= allowed)
    if not (np.any(noise) and is_over.any()):
        return is_over
    with np.errstate(all="ignore"):
        shares = np.where(is_over, (residual - allowed) / noise, 0.0)
    return is_over & (not norm(shares) <= 1)


def enough_terms(A: Operator, y: Array, needed: Array) -> Array:
    """At most `correlation_terms`, and equal to them wherever less would fall short of what is `needed`.

    With any signs on y, a product is a lower bound, and costs far less than the magnitudes of a large matrix.
    """
    terms = np.zeros(A.shape[1])
    if A._entries * np.count_nonzero(needed > 0) > BLOCK * A.shape[1]:
        for signs in np.random.default_rng(0).choice([-1.0, 1.0], (2, y.size)):
            terms = np.maximum(terms, np.abs(A.H @ (signs * y)))
    columns = np.flatnonzero(terms < needed)
    terms[columns] = correlation_terms(A, y, columns)
    return terms


class _Columns(Operator, trusted=True):
    """A[:, chosen] diag(factors)."""

    def __init__(self, A: Operator, chosen: Array, factors: Array) -> None:
        super().__init__((A.shape[0], chosen.size), A.dtype)
        self.A, self.chosen, self.factors = A, chosen, factors
        self._parts = [A]

    def matvec(self, x: Array) -> Array:
        full = np.zeros(self.A.shape[1], np.result_type(x, self.dtype))
        full[self.chosen] = self.factors * x
        return self.A.matvec(full)

    def rmatvec(self, y: Array) -> Array:
        return self.factors * self.A.rmatvec(y)[self.chosen]


def least_squares(B: Operator, v: Array) -> Array:
    """The shortest z that minimises ‖Bz - v‖, from products alone."""
    from scipy.sparse.linalg import LinearOperator, lsmr

    # LSMR's stopping tests hold absolute terms, so both sides are brought to unit size.
    size, gain = norm(v), norm(B.H @ v)
    if gain == 0:
        return np.zeros(B.shape[1], v.dtype)
    gain /= size

    def forward(x: Array) -> Array:
        clock.spend()
        return B @ x / gain

    unit = LinearOperator(B.shape, forward, lambda y: B.H @ y / gain, dtype=np.result_type(B.dtype, v))
    tol = EPS + B.roundoff / 100
    return lsmr(unit, v / size, atol=tol, btol=tol, conlim=0, maxiter=ITERATION_BUDGET)[0] * (size / gain)
