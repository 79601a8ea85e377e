"""The normal equations of a layout's linear program, with each bar's own rows eliminated by hand.

What is left is a stiffness matrix over the free directions of all the cases. In each case a bar is a spring, and one
more spring ties its cases together through its area. Every term is positive, so no digits cancel.
"""

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.program.model import ScaledQP
from sparsemodel_reference.shared.common import Array, Solve, scaled_columns


class Condensed:
    """It stands in for `Normal` in the saddle-point system of the program that `TrussLayout.program` gives."""

    work = 0.0  # so that pivoting, which would not know the structure, is tried only where it costs a trifle

    def __init__(self, model: ScaledQP, cases: int, directions: int) -> None:
        self.model, self._cases, self._size = model, cases, cases * directions
        width = 1 + 2 * cases
        self._B, self._of_areas = model.A[:directions, 1::width], model.A[: self._size, ::width]
        self._in_each_case = sp.block_diag([self._B] * cases, format="csc")
        self._alpha, self._beta = model.A[self._size, 1], model.A[self._size, 2]

    def __call__(self, d: Array, e: Array) -> Solve:
        model, size, alpha, beta = self.model, self._size, self._alpha, self._beta
        # Each of these has a row for each case and a column for each bar.
        theta = 1 / d.reshape(-1, 1 + 2 * self._cases).T
        area, pulled, pushed, shift = theta[0], theta[1::2], theta[2::2], e[size:].reshape(-1, self._cases).T
        pivots = alpha**2 * pulled + beta**2 * pushed + shift
        slopes = (alpha * pulled - beta * pushed) / pivots
        springs = ((alpha + beta) ** 2 * pulled * pushed + shift * (pulled + pushed)) / pivots
        ties = 1 / (1 / area + (1 / pivots).sum(axis=0))
        V = self._of_areas + sp.vstack([scaled_columns(self._B, slope) for slope in slopes], format="csc")
        columns = sp.csc_array(sp.hstack([self._in_each_case, V], format="csc"))
        for_displacements = sm.Truss.stiffness(columns, np.append(springs, ties), e[0])

        def solve(right: Array) -> Array:
            left = model.Ax(right[: d.size] / d) - right[d.size :]
            own = left[size:].reshape(-1, self._cases).T
            offsets = (own / pivots).sum(axis=0)
            u = for_displacements(left[:size] - self._in_each_case @ (slopes * own).ravel() + V @ (ties * offsets))
            stretches = (self._in_each_case.T @ u).reshape(own.shape)
            y = np.append(u, ((own + ties * (V.T @ u - offsets)) / pivots - slopes * stretches).T)
            return np.append((right[: d.size] - model.Aty(y)) / d, y)

        return solve
