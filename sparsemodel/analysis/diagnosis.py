"""Everything that can be guaranteed for one matrix, in one table."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsemodel.analysis.answers import BUDGET, TIE, Quantity, below
from sparsemodel.analysis.gram import spark
from sparsemodel.analysis.greedy import exact_recovery_condition
from sparsemodel.analysis.inputs import GivenMatrix, as_matrix, checked_budget
from sparsemodel.analysis.kernel import Share
from sparsemodel.analysis.phase import phase_boundary
from sparsemodel.display import Report, Table, number
from sparsemodel.forms.dictionary.angles import welch_bound
from sparsemodel.forms.recovery.columns import gram_cost


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Report):
    """The last three are the largest s at which every vector with s non-zeros is recovered."""

    shape: tuple[int, int]
    coherence: float | None  # None with a column of zeros, or past the budget
    spark: Quantity
    sparsest: Quantity
    basis_pursuit: Quantity
    omp: Quantity
    notes: list[str]

    def _table(self) -> Table:
        m, n = self.shape
        rows = [("coherence", number(self.coherence, ".4g"), f"no matrix has less than {welch_bound(m, n):.4g}")]
        rows += [(q.name, q.span, q.reason) for q in (self.spark, self.sparsest, self.basis_pursuit, self.omp)]
        return Table(f"Guarantees for a {m} x {n} matrix", rows, (), self.notes)


def diagnose(A: Any, *, budget: float = BUDGET) -> Diagnosis:
    """Up to how many non-zeros recovery is certain, as far as the budget can tell. It shows itself as a table."""
    M, budget = as_matrix(A), checked_budget(budget)
    dependent = spark(M, budget=budget / 4)
    least, most = (M.n if k == math.inf else (int(k) - 1) // 2 for k in (dependent.lower, dependent.upper))
    sparsest = Quantity("sparsest is unique up to s", least, most, dependent.witness, "from the spark")
    mu, known = None, M.n if dependent.lower == math.inf else 0
    by_coherence = 0
    if not M.zero.size and gram_cost(M.m, M.n) <= budget:
        sums = M.babel(min(M.m, M.n))
        mu, by_coherence = min(float(sums[1]), 1.0), min(int(np.count_nonzero(sums[1:] + sums[:-1] < 1 - TIE)), most)

    def greedy(s: int, allowed: float) -> bool | None:
        return exact_recovery_condition(M, s, normalize=True, budget=allowed).decision

    omp = _largest_order("omp takes s steps up to s", greedy, by_coherence, min(most, M.m), budget / 4)
    known = max(known, int(omp.lower) if M.has_equal_lengths else 0)
    pursuit = _largest_order("basis pursuit works up to s", lambda s, b: _exact(M, s, b), known, most, budget / 2)
    return Diagnosis((M.m, M.n), mu, dependent, sparsest, pursuit, omp, _notes(M))


def _exact(M: GivenMatrix, s: int, budget: float) -> bool | None:
    share = Share(M, s, None)
    share.settle(budget, 0.5, strictly=True, value_too=False)
    return below(*share.bounds(), 0.5)


def _largest_order(
    name: str, holds: Callable[[int, float], bool | None], lower: int, upper: int, budget: float
) -> Quantity:
    """Each property passes from an order to those below it. Go up while it holds, then double until it fails."""
    s, tries = lower + 1, 0
    while s <= upper and tries < 12:
        decision, tries = holds(s, budget / 3), tries + 1
        lower, upper = (s, upper) if decision else (lower, s - 1) if decision is False else (lower, upper)
        s = s + 1 if decision else 2 * s
    return Quantity(name, lower, upper, None, "proven" if lower == upper else "the rest is undecided within the budget")


def _notes(M: GivenMatrix) -> list[str]:
    notes = []
    if M.zero.size:
        notes.append(f"Column {M.zero[0]} is zero, so its entry can never be recovered. Remove it.")
    elif not M.has_equal_lengths:
        notes.append("The columns differ in length. With weights='column-norms', basis pursuit does as well as omp.")
    if M.m < M.n:
        typical = M.m * phase_boundary(M.m / M.n)
        notes.append(
            f"These hold for every vector. A Gaussian matrix of this shape recovers most up to s = {typical:.0f}."
        )
    return notes
