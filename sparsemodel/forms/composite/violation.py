"""How far the judged point of a sum of terms is from holding its constraints, in a measure that no units change."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array, largest_ratio
from sparsemodel.forms.composite.splitting import Stack
from sparsemodel.forms.composite.witnesses import EvaluatedPoint
from sparsemodel.forms.sizes import variable_sizes
from sparsemodel.prox import Box, Simplex
from sparsemodel.prox.sets import Ball


class Constraints:
    """The sets among the terms."""

    def __init__(self, stack: Stack) -> None:
        self._stack, self._n = stack, stack.K.shape[1]

    def infeasibility(self, at: EvaluatedPoint, y: Array, scale: float, tol: float) -> float:
        """The largest violation beyond rounding error, against a set's own size, or else that of its variables."""
        if at.is_feasible:
            return 0.0
        worst, sizes = 0.0, None
        for term, rows, miss in at.misses():
            f, miss = term.function, np.maximum(term.means(miss) - at.noise(term, rows), 0)
            if isinstance(f, Ball | Simplex) and at.nearest[rows].any():
                terms = term.means(np.abs(at.nearest[rows]))
            else:
                sizes = self.sizes(at, y, scale, tol) if sizes is None else sizes
                terms = term.means(term.row_terms(sizes))
            if isinstance(f, Box):
                widths = term.per_entry(f.upper - f.lower)
                terms = np.where(widths > 0, np.minimum(terms, widths), terms)
            worst = max(worst, largest_ratio(miss, terms))
        return worst

    def sizes(self, at: EvaluatedPoint, y: Array, scale: float, tol: float) -> Array:
        """Those of the variables, at the multipliers y and an objective of this `scale`."""
        prices = np.abs(at.form.linear)
        for term, rows in self._stack:
            prices = prices + term.column_terms(y[rows])
        with np.errstate(divide="ignore"):
            limits = np.minimum((scale or math.inf) / prices, self._widths)
        is_zero = np.isfinite(limits) & (np.abs(at.x) <= tol * limits)
        return variable_sizes(self._ties, np.where(is_zero, 0, at.x), limits)

    @cached_property
    def _ties(self) -> Any:
        """|K| for the constraints that tie variables together."""
        terms = [term for term in self._stack.terms if term.is_set and term.selection is None]
        blocks = [sp.csr_array(term.magnitudes) for term in terms if term.magnitudes is not None]
        return sp.csc_array(sp.vstack([sp.csr_array((1, self._n)), *blocks]))

    @cached_property
    def _widths(self) -> Array:
        """How far apart the bounds of each variable are. Infinite if it lacks one, or is fixed."""
        lower, upper = np.full(self._n, -math.inf), np.full(self._n, math.inf)
        for term in self._stack.terms:
            if isinstance(f := term.function, Box) and term.selection is not None and not f.takes_complex:
                columns, gains = term.selection
                ends = np.sort([(term.per_entry(end) + term.b) / gains for end in (f.lower, f.upper)], axis=0)
                lower[columns] = np.maximum(lower[columns], ends[0])
                upper[columns] = np.minimum(upper[columns], ends[1])
        return np.where(upper > lower, upper - lower, math.inf)
