"""How far the answer of BPDN, or of basis pursuit, can be from the vector that was measured."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sparsemodel import checks
from sparsemodel.analysis.answers import BUDGET
from sparsemodel.analysis.gram import coherence, rip_constant
from sparsemodel.analysis.inputs import as_matrix, checked_budget
from sparsemodel.analysis.nullspace import nullspace_property
from sparsemodel.analysis.sparsity import best_term_error
from sparsemodel.analysis.unique import uniqueness
from sparsemodel.display import Report, Table, number
from sparsemodel.errors import InputError


def rip_error_constants(delta: float) -> tuple[float, float]:
    """(C₀, C₁) in ‖error‖₂ ≤ C₀σₛ(x)₁/√s + C₁·sigma, from δ₂ₛ. They are infinite from √2 - 1 on. Candès (2008)."""
    if (delta := checks.nonnegative("delta", delta)) >= math.sqrt(2) - 1:
        return math.inf, math.inf
    rho = math.sqrt(2) * delta / (1 - delta)
    return 2 * (1 + rho) / (1 - rho), 4 * math.sqrt(1 + delta) / ((1 - delta) * (1 - rho))


def robust_error_constants(rho: float, tau: float) -> tuple[float, float]:
    """(C, D) in ‖error‖₂ ≤ 2Cσₛ(x)₁/√s + 2D·sigma, from the robust null space property in l2."""
    rho, tau = checks.nonnegative("rho", rho), checks.nonnegative("tau", tau)
    return ((1 + rho) ** 2 / (1 - rho), (3 + rho) * tau / (1 - rho)) if rho < 1 else (math.inf, math.inf)


class Bound(NamedTuple):
    l1: float
    l2: float


@dataclass(frozen=True, repr=False, eq=False)
class ErrorBounds(Report):
    """Bounds on the error in both norms, by each theorem that applies. Infinity means that none is proven."""

    by: dict[str, Bound]

    @property
    def l1(self) -> float:
        return min((bound.l1 for bound in self.by.values()), default=math.inf)

    @property
    def l2(self) -> float:
        return min((bound.l2 for bound in self.by.values()), default=math.inf)

    def _table(self) -> Table:
        rows = [(name, number(bound.l1, ".4g"), number(bound.l2, ".4g")) for name, bound in self.by.items()]
        notes = [] if rows else ["None is proven. Try a smaller s, or a larger budget."]
        return Table("Error bounds", rows, ("from", "l1 error", "l2 error"), notes)


def error_bounds(
    A: Any, x: Any, s: int | None = None, sigma: float = 0.0, *, rho: float | None = None, budget: float = BUDGET
) -> ErrorBounds:
    """Bounds on the error of BPDN(A, Ax + e, sigma) for any ‖e‖ ≤ sigma, with x compared to its s largest entries.

    By default s is the number of non-zeros. `rho` is that of the null space property; by default a good one is chosen.
    """
    M, sigma, budget = as_matrix(A), checks.nonnegative("sigma", sigma), checked_budget(budget) / 3
    x, S = M.point(x, 0.0)
    s = S.size if s is None else M.order(s)
    if s == 0 and S.size:
        raise InputError("s is 0, but x is not. Pass the number of its entries that matter.")
    tail, by = best_term_error(x, s), {}

    def add(name: str, l1: float = math.inf, l2: float = math.inf) -> None:
        if min(l1, l2) < math.inf:
            by[name] = Bound(float(min(l1, math.sqrt(M.n) * l2)), float(min(l1, l2)))

    if tail == 0 and (unique := uniqueness(M, x, tol=0.0, budget=budget)):
        add("dual certificate", l2=unique.constants["noise_gain"] * sigma)
    if s == 0:
        return ErrorBounds(by)
    # The property is needed only on the support of the largest entries.
    largest = np.argsort(-np.abs(x), kind="stable")[:s]
    if check := nullspace_property(M, largest, "robust" if sigma else "stable", rho=rho, budget=budget):
        r, tau = check.constants["rho"], check.constants.get("tau", 0.0)
        add("null space property", l1=(2 * (1 + r) * tail + 4 * tau * sigma) / (1 - r))
    if 2 * s <= min(M.m, M.n):
        delta = rip_constant(M, 2 * s, rescale=True, budget=budget).upper
        # The best multiple cA has c² ≤ (1 + δ)/‖aⱼ‖² for every column, and c·sigma as its noise.
        noise = sigma * math.sqrt(1 + delta) / (M.lengths.max() or 1.0)
        if (C := rip_error_constants(delta))[0] < math.inf:
            add("restricted isometry", C[0] * tail if not sigma else math.inf, C[0] * tail / s**0.5 + C[1] * noise)
        if delta < 4 / math.sqrt(41):
            kappa = math.sqrt(1 - delta**2) - delta / 4
            C = robust_error_constants(delta / kappa, math.sqrt(1 + delta) / kappa)
            l2 = 2 * C[0] * tail / s**0.5 + 2 * C[1] * noise
            add("robust property in l2", s**0.5 * l2, l2)
    if tail == 0 and M.has_equal_lengths and not M.zero.size and (room := 1 - coherence(M) * (4 * s - 1)) > 0:
        add("coherence", l2=2 * sigma / M.lengths[0] / math.sqrt(room))  # Donoho, Elad and Temlyakov (2006)
    return ErrorBounds(by)
