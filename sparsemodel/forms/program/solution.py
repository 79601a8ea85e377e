"""What the result of a linear or quadratic program has beyond x and the dual."""

from functools import cached_property
from typing import Any

import numpy as np

from sparsemodel.arrays import Array


class ProgramSolution:
    """Unnamed variables are called x0, x1, ..., and unnamed rows r0, r1, ..."""

    def __init__(self, program: Any, x: Array, y: Array) -> None:
        self._program, self._x, self._y = program, x, y

    @property
    def dual_ub(self) -> Array:
        return self._y[: self._program.b_ub.size]

    @property
    def dual_eq(self) -> Array:
        return self._y[self._program.b_ub.size :]

    @cached_property
    def reduced_costs(self) -> Array:
        """Px + q + Aᵀy: positive where a lower bound holds x back, and negative where an upper bound does."""
        p = self._program
        return p.P @ self._x + p.q + p.A.H @ self._y

    @property
    def slack(self) -> Array:
        """b_ub - A_ub x."""
        return self._program.b_ub - self._program.A_ub @ self._x

    @property
    def column_names(self) -> list[str]:
        return list(self._program.column_names or (f"x{j}" for j in range(self._x.size)))

    @property
    def row_names(self) -> list[str]:
        """One for each entry of the dual."""
        return list(self._program.row_names or (f"r{i}" for i in range(self._y.size)))

    @cached_property
    def values(self) -> dict[str, float]:
        """x, by name."""
        return dict(zip(self.column_names, self._x.tolist(), strict=True))

    @cached_property
    def row_values(self) -> dict[str, float]:
        """The value of each row as it was stated, by name."""
        return dict(zip(self.row_names, self._as_stated(self._program.A @ self._x), strict=True))

    @cached_property
    def row_duals(self) -> dict[str, float]:
        """The multiplier of each row as it was stated: positive if its upper side binds, negative if its lower does."""
        duals = dict.fromkeys(self.row_names, 0.0)
        for name, y in zip(self.row_names, self._as_stated(self._y), strict=True):
            duals[name] += y
        return duals

    def _as_stated(self, v: Array) -> list[float]:
        signs = self._program.row_signs
        return np.asarray(v if signs is None else signs * v + 0.0).tolist()
