"""CHOLMOD (Chen, Davis, Hager and Rajamanickam, 2008), by way of CVXOPT, which the extra `cholmod` installs."""

from functools import cache
from importlib.util import find_spec

import numpy as np

from sparsemodel import clock
from sparsemodel.arrays import Array
from sparsemodel.linalg.factors import Factor


@cache
def is_installed() -> bool:
    return find_spec("cvxopt") is not None


class Supernodal(Factor):
    """For a real matrix with entries in these places of its lower triangle. `update` gives them their values."""

    method = "supernodal Cholesky"

    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        clock.load("cvxopt.cholmod")
        from cvxopt import cholmod, matrix, spmatrix

        self._order = np.lexsort((rows, columns))
        self._matrix = spmatrix(1.0, matrix(rows.astype(np.int64)), matrix(columns.astype(np.int64)), (size, size))
        self._factor = cholmod.symbolic(self._matrix)

    def update(self, values: Array) -> None:
        from cvxopt import cholmod, matrix

        self._matrix.V = matrix(values[self._order])
        try:
            cholmod.numeric(self._matrix, self._factor)
        except ArithmeticError:
            raise np.linalg.LinAlgError("the matrix is not positive definite") from None

    def _solve(self, right: Array) -> Array:
        from cvxopt import cholmod, matrix

        solution = matrix(np.asarray(right, float))
        cholmod.solve(self._factor, solution)
        return np.array(solution).ravel()
