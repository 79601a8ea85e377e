"""The smooth expressions of a problem that are no known function of an affine one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array


@dataclass(frozen=True, eq=False)
class Curved:
    """The cost Σ weightsᵢ·mᵢ + squaresᵢ·mᵢ² and the constraints c = Cm + d, for the summands m(x) of the `map`.

    Each cᵢ is 0 if it is one of the `equations`, and otherwise at most 0. The summands stay apart, since a residual is
    judged against the sizes of its terms.
    """

    map: Any
    weights: Array
    squares: Array
    C: Any
    d: Array
    equations: Array

    def costs(self, x: Array) -> Array:
        m = self.map.value(x)
        return np.where((self.weights != 0) | (self.squares != 0), (self.weights + self.squares * m) * m, 0.0)

    def slopes(self, x: Array) -> Array:
        """Those of the cost, in m."""
        return self.weights + 2 * self.squares * self.map.value(x)

    def constraints(self, x: Array) -> Array:
        return self.C @ self.map.value(x) + self.d

    def jacobian(self, x: Array) -> Any:
        return sp.csr_array(self.C @ self.map.jacobian(x))

    def residuals(self, x: Array) -> tuple[Array, Any]:
        """(r, its Jacobian), where the squares come to ½‖r‖²."""
        rows = np.flatnonzero(self.squares)
        roots = np.sqrt(2 * self.squares[rows])
        return roots * self.map.value(x)[rows], sp.csr_array(sp.diags_array(roots) @ self.map.jacobian(x)[rows])

    def hessian(self, x: Array, y: Array) -> Any:
        """Of the cost plus ⟨y, c⟩."""
        H = self.map.hessian(x, self.slopes(x) + y @ self.C)
        if not self.squares.any():
            return H
        J = self.residuals(x)[1]
        J = J.toarray() if 5 * J.nnz > J.shape[0] * J.shape[1] else J
        return H + J.T @ J

    def diagonal(self, x: Array, y: Array) -> Array:
        """That of the Hessian. The squares give only their first-order part, which spares a fit all second ones."""
        J, weights = self.map.jacobian(x), self.weights + y @ self.C
        diagonal = 2 * self.squares @ J.multiply(J)
        return diagonal + np.abs(self.map.hessian(x, weights).diagonal()) if weights.any() else diagonal
