"""The step in x: the least of ½‖roots·(Kx - b) - v‖² and of all the terms that need no copy.

If each row of each term has one entry, as those of a matrix variable do, it is the prox of the entrywise terms.
Otherwise it is a linear system, which takes the squares and the equations as they are.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.composite.spectral.copies import OF_EIGENVALUES, Copy, copy_of, is_spectral
from sparsemodel_reference.shared.common import Array, norm, without_zeros


def is_diagonal(term: sm.Term) -> bool:
    """Whether no row has two entries, so that AᵀA is diagonal."""
    M = term.A.matrix
    if sp.issparse(M):
        return M.nnz <= M.shape[0] and np.bincount(M.indices, minlength=1).max() <= 1
    return bool(np.count_nonzero(M, axis=1).max() <= 1)


def _is_squares(term: sm.Term) -> bool:
    return type(term.function) is sm.prox.Squares


def _is_equation(term: sm.Term) -> bool:
    f = term.function
    return type(f) is sm.prox.Box and bool(np.all(f.lower == f.upper))


def _side(term: sm.Term) -> Array:
    """What Ax is to be, or to come near."""
    return term.b + term.per_entry(term.function.lower) if isinstance(term.function, sm.prox.Box) else term.b


class FitStep:
    def __init__(self, p: sm.Composite) -> None:
        self.p, n, g = p, p.linear.size, p.splitting.g
        terms = [term for term in p.terms if not _is_implied(term, p)]
        self._wide = [term for term in terms if not is_diagonal(term)]
        self._by_prox = not self._wide and all(term.function.entrywise for term in g.terms)
        self._curvature, self._right_side = np.zeros(n), -p.linear
        self._fixed, self._values = np.zeros(n, bool), np.zeros(n)
        curvatures, copied = np.zeros(n), []
        for term in terms:
            if _is_squares(term):
                curvature = term.curvature(term.b)
                curvatures += (own := term.gram_diagonal(curvature))
            elif isinstance(term.function, sm.prox.LogDet):  # whose gradient balances the linear term
                curvatures += (term.A.column_scales > 0) * p.linear**2 / (term.weight * term.function.weight)
            if self._by_prox and term in g.terms:
                continue
            if term in self._wide and (_is_squares(term) or _is_equation(term)):
                continue
            if _is_squares(term):
                self._curvature, self._right_side = (
                    self._curvature + own,
                    self._right_side + term.A.H @ (curvature * term.b),
                )
            elif _is_equation(term) and term in g.terms and term.selection is not None:
                columns, gains = term.selection
                self._fixed[columns], self._values[columns] = True, _side(term) / gains
            else:
                copied.append(term)
        self.copies = self._with_metrics(copied, curvatures)
        self.rows = np.cumsum([0, *(copy.term.b.size for copy in self.copies)])
        self.b = np.concatenate([copy.term.b for copy in self.copies])
        matrices = [sp.csr_array(copy.term.A.matrix) for copy in self.copies]
        self.K = sp.vstack(matrices, format="csr") if len(matrices) > 1 else matrices[0]
        self._is_wide = np.repeat([copy.term in self._wide for copy in self.copies], np.diff(self.rows))
        self._adjoint = self.K.T
        self._squares = self._adjoint.power(2)
        self._exact = [term for term in self._wide if term not in copied]
        if self._wide:
            blocks = [self.K[self._is_wide], *(sp.csr_array(term.A.matrix) for term in self._exact)]
            U = sp.vstack(blocks, format="csr")
            self._U = U.toarray() if 10 * U.nnz > U.shape[0] * n else U
            self._U_adjoint, self._sides = self._U.T, np.concatenate([np.zeros(0), *map(_side, self._exact)])
        self.rescale(1.0 if curvatures.any() else _slope_over_size(p))

    def _with_metrics(self, terms: list[sm.Term], curvatures: Array) -> list[Copy]:
        """The spectral terms set the metric of x, from the curvature that the data show. The others inherit it."""
        n = curvatures.size
        typical = float(curvatures[curvatures > 0].mean()) if curvatures.any() else 1.0
        copies, metric = [], np.zeros(n)
        for term in filter(is_spectral, terms):
            weights = _inherited(term, np.where(curvatures > 0, curvatures, typical))
            if type(term.function) in OF_EIGENVALUES and not curvatures.any():
                weights = np.full(weights.size, weights.mean())
            copies.append(copy_of(term, weights))
            metric += term.gram_diagonal(copies[-1].weights)
        metric = np.where(metric > 0, metric, np.where(curvatures > 0, curvatures, metric.mean()))
        copies += [Copy(term, _inherited(term, metric)) for term in terms if not is_spectral(term)]
        is_held = self._fixed | (self._curvature > 0)
        for copy in copies:
            is_held |= (copy.term.A.column_scales > 0) & (copy.term not in self._wide)
        if not is_held.all():  # a copy without a cost keeps the diagonal positive
            free = sm.Term(sm.prox.Box(), sp.eye_array(n, format="csr")[~is_held])
            copies.append(Copy(free, metric[~is_held]))
        return copies

    def parts(self, *vectors: Array) -> Any:
        """Each copy, with its rows of these vectors."""
        for copy, first, last in zip(self.copies, self.rows, self.rows[1:], strict=False):
            yield copy, *(v[first:last] for v in vectors)

    def rescale(self, factor: float) -> None:
        self.factor = factor
        for copy in self.copies:
            copy.rescale(factor)
        self.roots = np.concatenate([copy.roots for copy in self.copies])
        self._narrow_roots = np.where(self._is_wide, 0.0, self.roots)
        diagonal = self._curvature + self._squares @ self._narrow_roots**2
        self._steps = np.divide(1, diagonal, out=np.zeros(diagonal.size), where=~self._fixed)
        self._steady = self._right_side + self._adjoint @ (self._narrow_roots**2 * self.b)
        if self._wide:
            inverse_weights = [1 / self.roots[self._is_wide] ** 2]
            inverse_weights += [
                1 / np.maximum(t.curvature(t.b), 1e-150) if _is_squares(t) else 0 * t.b for t in self._exact
            ]
            S = (self._U * self._steps) @ self._U_adjoint + sp.diags_array(np.concatenate(inverse_weights))
            self._factor = sm.linalg.factorise(S, ridge=1e-14, many_solves=True)

    def __call__(self, v: Array) -> tuple[Array, Array]:
        """x, and its image roots·(Kx - b)."""
        x = self._steps * (self._steady + self._adjoint @ (self._narrow_roots * v)) + self._values
        if self._by_prox:
            x = self.p.splitting.g.prox(x, self._steps)
        elif self._wide:
            wanted = np.append((self.b + v / self.roots)[self._is_wide], self._sides)
            self._multipliers = self._factor.solve(self._U @ x - wanted)
            x -= self._steps * (self._U_adjoint @ self._multipliers)
        return x, self.image(x)

    def image(self, x: Array) -> Array:
        return self.roots * (self.K @ x - self.b)

    def cost(self, x: Array, z: Array) -> float:
        """The objective without its constant, with the copies in place of their arguments."""
        copied = [copy.term for copy in self.copies]
        rest = sum(term.cost(term.argument(x)) for term in self.p.terms if not (term in copied or term.is_set))
        return rest + sum(copy.cost(own) for copy, own in self.parts(z)) + float(self.p.linear @ x)

    def point(self, x: Array, z: Array) -> Array:
        """x with the exact zeros of the copies of its entries."""
        if self._by_prox:
            return x
        x, g = x.copy(), self.p.splitting.g
        for copy, own in self.parts(z / self.roots + self.b):
            if copy.term in g.terms and type(copy.term.function) not in OF_EIGENVALUES:
                columns, gains = copy.term.selection
                x[columns] = own / gains
        return g.nearest(x)

    def slopes(self, y: Array, r: Array) -> Array:
        """The multipliers y + r balance the step in x. Where they can, the spectral terms take all of r on them."""
        spectral = np.repeat([is_spectral(copy.term) for copy in self.copies], np.diff(self.rows))
        metric = self._squares @ (spectral * self.roots**2)
        if spectral.all() or (spectral & self._is_wide).any() or not metric.all():
            return y + r
        return y + spectral * self.roots * (self.K @ (self._adjoint @ (self.roots * r) / metric))

    def dual(self, x: Array, slopes: Array) -> Array:
        known = {copy.term: own for copy, own in self.parts(self.roots * slopes)}
        first = int(self._is_wide.sum())
        for term in self._exact:
            known[term], first = self._multipliers[first : first + term.b.size], first + term.b.size
        h = self.p.splitting.h
        known |= {term: term.gradient(term.argument(x)) for term in h.terms if _is_squares(term) and term not in known}
        return self.p.splitting.dual(np.concatenate([x[:0], *(known.get(term, 0 * term.b) for term in h.terms)]))


def _inherited(term: sm.Term, metric: Array) -> Array:
    """For each row, the weight at which it is as stiff as x is along it."""
    M = term.A.matrix
    inverse_weights = (M.power(2) if sp.issparse(M) else M**2) @ (1 / metric)
    return 1 / without_zeros(inverse_weights)


def _slope_over_size(p: sm.Composite) -> float:
    """A metric for a problem without curvature: a usual entry of a gradient, over one of x."""
    slopes, sizes = [norm(p.linear) / np.sqrt(p.linear.size)], [0.0]
    for term in p.terms:
        length = norm(term.A.column_scales) or 1.0
        sizes.append(norm(_side(term) if _is_equation(term) else term.b) / length)
        if is_spectral(term) and not term.is_set:
            weight = term.weight * getattr(term.function, "weight", 1.0)
            slopes.append(weight * length / np.sqrt(max(term.shape) * p.linear.size))
    return (max(slopes) or 1.0) / (max(sizes) or 1.0)


def _is_implied(term: sm.Term, p: sm.Composite) -> bool:
    """Whether it only asks for the matrix of a log det to be semidefinite."""
    if type(term.function) is not sm.prox.Semidefinite:
        return False
    return any(
        type(other.function) is sm.prox.LogDet
        and np.array_equal(other.b, term.b)
        and not (sp.csc_array(other.A.matrix) != sp.csc_array(term.A.matrix)).nnz
        for other in p.terms
    )
