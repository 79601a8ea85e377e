"""The saddle-point system of a network, whose columns have at most two entries, by conjugate gradients.

Its normal equations fill in unless the graph has small separators. Their diagonal and their heaviest spanning tree have
a factor without fill, and come ever nearer to them as the flow gathers on a tree (Resende and Veiga, 1993; Frangioni
and Gentile, 2004).
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.program.fill import separator_work
from sparsemodel_reference.program.model import ScaledQP
from sparsemodel_reference.program.normal import BLAS_GAIN
from sparsemodel_reference.shared.common import Array, Solve, scaled_columns

ITERATIONS = 120  # in all the solves of a usual step
PER_CALL, PER_NODE, PER_ARC = 3e4, 40, 4  # the work of an iteration, in multiplications of a sparse factorisation
ACCURACY = 1e-6  # of one solve; refinement gives the other digits
PATIENCE = 3  # solves that run out of iterations, before a factorisation takes over


class Network:
    """`work` is that of a usual step. `has_failed` once the solves cost more than a factorisation would."""

    def __init__(self, model: ScaledQP, direct_work: float) -> None:
        self.model, self.diagonal, self.work = model, model.P.diagonal(), self.usual_work(model)
        self._most, self._failures = int(ITERATIONS * min(direct_work / self.work, 20)), 0

    @staticmethod
    def usual_work(model: ScaledQP) -> float:
        m, n = model.A.shape
        return ITERATIONS * (PER_CALL + PER_NODE * m + PER_ARC * n)

    @classmethod
    def if_faster(cls, model: ScaledQP) -> "Network | None":
        A, P, work = model.A, model.P, cls.usual_work(model)
        if A.shape[0] ** 3 / 3 <= BLAS_GAIN * work or np.diff(A.indptr).max() > 2:
            return None
        if P.nnz > np.count_nonzero(P.diagonal()):
            return None
        direct = min(separator_work(abs(A) @ abs(A).T), A.shape[0] ** 3 / 3 / BLAS_GAIN)
        return cls(model, direct) if direct > work else None

    @property
    def has_failed(self) -> bool:
        return self._failures >= PATIENCE

    def __call__(self, d: Array, e: Array) -> Solve:
        from scipy.sparse.csgraph import minimum_spanning_tree

        model, A, n, weights = self.model, self.model.A, d.size, 1 / (self.diagonal + d)
        S = sp.csr_array((scaled_columns(A, weights) @ A.T).T) + sp.diags_array(e, format="csr")
        # Rounding must not leave a pivot of zero where the weights of a tree dwarf all that ties it down.
        S.setdiag(diagonal := (1 + 1e-14) * S.diagonal())
        upper = sp.triu(S, 1, format="csr")
        indices = sp.safely_cast_index_arrays(upper)  # older releases of SciPy take only those of 32 bits
        tree = minimum_spanning_tree(sp.csr_array((-abs(upper.data), *indices), upper.shape)).astype(bool)
        factor = sm.linalg.SparseLDL(sp.csc_array(upper.multiply(tree + tree.T) + sp.diags_array(diagonal)))

        def solve(right: Array) -> Array:
            v = self._iterated(S.dot, factor.solve, model.Ax(weights * right[:n]) - right[n:])
            return np.concatenate([weights * (right[:n] - model.Aty(v)), v])

        return solve

    def _iterated(self, times: Callable[[Array], Array], nearly_solve: Solve, residual: Array) -> Array:
        v, direction = np.zeros(residual.size), nearly_solve(residual)
        size = residual @ direction
        enough = ACCURACY**2 * size
        for _ in range(self._most):
            sm.linalg.announce()
            if size <= enough or not (curvature := direction @ (effect := times(direction))) > 0:
                return v
            v, residual = v + size / curvature * direction, residual - size / curvature * effect
            previous, size = size, residual @ (change := nearly_solve(residual))
            direction = change + size / previous * direction
        self._failures += 1
        return v
