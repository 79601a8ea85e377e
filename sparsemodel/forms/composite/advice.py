"""Which solver suits a `Composite`, by its structure and size."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sparsemodel import prox
from sparsemodel.forms.composite.term import Term

if TYPE_CHECKING:
    from sparsemodel.forms.composite.form import Composite

QUICK_BACKEND = 1e7  # multiplications per interior-point step, below which a backend beats a splitting method
SLOW_BACKEND = 1e11


def _backend_work(term: Term) -> float:
    """Roughly the multiplications that the term adds to a step of an interior-point method."""
    (m, n), A = term.A.shape, term.A
    work = 30.0 * A.matrix.nnz**1.5 if A.storage == "sparse" else 10.0 * m * n * min(m, n)
    if isinstance(term.function, prox.Nuclear):
        work += 10.0 * (sum(term.shape) ** 2 / 2) ** 3
    return work


def backend_is_within_reach(p: Composite) -> bool:
    return sum(map(_backend_work, p.terms)) <= SLOW_BACKEND


def patience(p: Composite) -> int | None:
    """In iterates. Each of these is worth far less than a backend's whole run."""
    work = sum(map(_backend_work, p.terms))
    return None if work > SLOW_BACKEND else int(150 + (work / 100) ** 0.4)


def splitting_in_words(p: Composite) -> str:
    if p.stack.is_smooth:
        return "none: every term is smooth"
    if p.splitting.h.is_smooth:
        return "forward-backward: one prox suffices"
    return "primal-dual: the terms that are split off get multipliers of their own"


def ranking(p: Composite) -> list[tuple[str, str]]:
    n, h = p.linear.size, p.splitting.h
    rows = sum(term.b.size for term in h.terms)
    dense = any(term.A.storage != "sparse" for term in h.terms)
    factorable = "matrix-free" not in p.features and (not dense or n * n * (n + rows) <= 3e10)
    admm = ("admm", "one factorisation is affordable, and makes it insensitive to conditioning")
    pdhg = ("pdhg", "it needs only products and proxes")
    if p.stack.is_smooth:
        newton = ("newton", "every term is smooth, and the Hessian is small")
        truncated = ("newton-cg", "every term is smooth, and it needs only products")
        return [newton] if factorable and n * n * (n + rows) <= 1e9 else [truncated, newton]
    if h.is_smooth:
        fista = ("fista", "one prox suffices, and the rest is smooth")
        return [("working-set", "the loss is smooth, and the penalty makes the solution sparse"), fista, admm]
    small = sum(map(_backend_work, p.terms)) <= QUICK_BACKEND
    first = [("clarabel", "on a small problem that is not smooth, an interior-point method is fastest")] * small
    return [*first, admm, pdhg] if factorable and n <= (rows if dense else 3000) else [*first, pdhg, admm]
