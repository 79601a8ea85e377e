"""The multipliers' half of a primal-dual step. On an image the time goes into passes over memory, so it makes few."""

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.composite.metric import built_entries
from sparsemodel_reference.composite.stencil import Stencil
from sparsemodel_reference.shared.common import Array, kernel
from sparsemodel_reference.shared.tracking import Tracked

WORTH_BUILDING = 4  # entries in the matrix of a product of operators, for each one in its factors


class Ascent:
    """The terms of h, with a step `sigma` for each of their rows."""

    def __init__(self, p: sm.Composite) -> None:
        self._parts = [(_Part(term), rows) for term, rows in p.splitting.h]
        self.sigma = np.ones(p.splitting.h.b.size)

    def tune(self, sigmas: list[Array]) -> None:
        self.sigma = np.concatenate(sigmas)

    def times(self, x: Array) -> Array:
        """Kx."""
        return np.concatenate([part.times(x) for part, _ in self._parts])

    def add_adjoint(self, y: Array, total: Array) -> Array:
        """Kᴴy + total, in place of `total`."""
        for part, rows in self._parts:
            part.add_adjoint(y[rows], total)
        return total

    def step(self, x: Array, y: Array, new: Array) -> None:
        """new = prox_σh*(y + σ(Kx - b))."""
        for part, rows in self._parts:
            part.step(x, y[rows], self.sigma[rows], new[rows])


class _Part:
    """One term."""

    def __init__(self, term: sm.Term) -> None:
        A, f, self._term, self._tracked = term.A, term.function, term, Tracked(term.A)
        self._forward = self._adjoint = self._radii = None
        if A.storage == "sparse" and built_entries(A) <= WORTH_BUILDING * sm.linalg.entries(A):
            self._forward, self._adjoint = Stencil(A.matrix), Stencil(A.matrix.conj().T)
        if type(f) is sm.prox.Groups and f.labels is None:
            self._radii = np.full(term.shape[0], term.weight * f.weights)
        elif type(f) is sm.prox.L1:
            self._radii = term.weight * term.per_entry(f.weights)
        self._b = term.b.copy() if term.b.any() else None

    def times(self, x: Array) -> Array:
        if self._forward is None:
            return self._term.A @ x
        product = np.zeros(self._term.b.size, x.dtype)
        self._forward.add_product(x, product)
        return product

    def add_adjoint(self, y: Array, total: Array) -> None:
        if self._adjoint is None:
            total += self._term.A.H @ y
        else:
            self._adjoint.add_product(y, total)

    def step(self, x: Array, y: Array, sigma: Array, new: Array) -> None:
        _ascend(self._tracked(x) if self._term.A.roundoff else self.times(x), self._b, y, sigma, new)
        if self._radii is None:
            new[:] = self._term.prox_conjugate(new, sigma)
        else:
            _into_balls(new.reshape(-1, self._radii.size), self._radii)


@kernel
def _ascend(product: Array, b: Array | None, y: Array, sigma: Array, new: Array) -> None:
    for i in range(y.size):
        new[i] = y[i] + sigma[i] * (product[i] if b is None else product[i] - b[i])


@kernel
def _into_balls(V: Array, radii: Array) -> None:
    """Each column is projected on a ball."""
    factors = np.zeros(radii.size)
    for i in range(V.shape[0]):
        for j in range(radii.size):
            factors[j] += V[i, j].real ** 2 + V[i, j].imag ** 2
    for j in range(radii.size):
        length = np.sqrt(factors[j])
        factors[j] = radii[j] / length if length > radii[j] else 1.0
    for i in range(V.shape[0]):
        for j in range(radii.size):
            V[i, j] *= factors[j]
