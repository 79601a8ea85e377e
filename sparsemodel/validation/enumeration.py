"""The optimum of a convex problem with counts of non-zeros beside it, by branch and bound over the supports.

A node fixes some entries at 0 and pays for some others. The convex problem with those zeros, plus what has been paid,
bounds every support beneath it.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel import clock, prox
from sparsemodel.arrays import ROUNDING, Array, inner, positive
from sparsemodel.forms.certificate import Certificate, judge
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.term import Term
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving import choice
from sparsemodel.solving.budget import Settings
from sparsemodel.solving.driver import drive

MOST_SUPPORTS = 2**20
MOST_ENTRIES = 100_000  # of the matrices
MOST_FITS, MOST_SOLVES = 100_000, 600  # by least squares, and of any other convex problem
NO_SEARCH = "only l0 penalties and cardinality limits on the variables' own entries have a finite search"
TOO_MANY = "there are too many supports to search"


class Found(NamedTuple):
    x: Array
    certificate: Certificate
    nodes: int


class Counts(NamedTuple):
    """The blocks of entries that are counted."""

    members: Array  # for each block, which entries of x it has
    prices: Array
    limited: Array  # for each cardinality limit, which blocks it counts
    limits: Array


def enumerated(form: Composite, tol: float) -> Found | str:
    """Or why there is no such proof."""
    counts = _counts(form)
    if isinstance(counts, str):
        return counts
    relaxed = _Relaxed(form, tol / 10)
    best, least, lower = None, math.inf, math.inf
    nothing = np.zeros(counts.prices.size, bool)
    pending: list[tuple[Array, Array, tuple[float, Array | None] | None]] = [(nothing, nothing, None)]
    while pending:
        if relaxed.count > relaxed.most or not clock.seconds_left():
            return TOO_MANY
        out, paid, solved = pending.pop()
        spent = counts.limited[counts.limited @ (1 * paid) >= counts.limits].any(axis=0) & ~paid & ~out
        if solved is None or spent.any():
            out = out | spent
            solved = relaxed.solve(counts.members[out].any(axis=0))
        bound, x = solved[0] + counts.prices @ paid, solved[1]
        sizes = counts.members @ (np.ones(form.linear.size) if x is None else np.abs(x))
        undecided = (sizes > 0) & ~paid & ~out
        if x is not None and (counts.limited @ (1 * (sizes > 0)) <= counts.limits).all():
            best, least = (x, value) if (value := form.objective(x) - form.constant) < least else (best, least)
        if not undecided.any() or bound >= least - tol / 2 * abs(least) - relaxed.noise or bound == math.inf:
            lower = min(lower, bound)
            continue
        chosen = np.arange(sizes.size) == np.argmax(np.where(undecided, sizes, -1))
        pending += [(out | chosen, paid, None), (out, paid | chosen, solved)]
    return "no support has a proven solution" if best is None else _proven(form, best, lower, relaxed, tol)


def _proven(form: Composite, x: Array, lower: float, relaxed: _Relaxed, tol: float) -> Found | str:
    local = form.certificate(x, None, tol, careful=True)
    value = form.objective(x) - form.constant
    scale = abs(value) if abs(value) > relaxed.noise else form.size_at_zero
    verdict = judge(tol, value, max(value - lower, 0), scale, infeasibility=local.infeasibility, dual=local.dual)
    if not verdict.passed:
        return "the convex problem on some support could not be proven"
    reason = f"a search of all supports, in {relaxed.count} convex problems, finds none better to tol = {tol:g}"
    verdict = replace(verdict, reason=reason, objective=value + form.constant, stationarity=local.stationarity)
    return Found(x, verdict.mapped(lambda bound: bound + form.constant), relaxed.count)


def _counts(form: Composite) -> Counts | str:
    members, prices, owners, limits, supports = [], [], list[int](), list[int](), 1
    if sum(math.prod(term.A.shape) for term in form.terms if term.selection is None) > MOST_ENTRIES:
        return TOO_MANY
    for term in (term for term in form.terms if not term.function.convex):
        f = term.function
        is_count = type(f) is prox.Cardinality or (isinstance(f, prox.Concave) and type(f.penalty) is prox.L0)
        if not is_count or isinstance(f, prox.SpectralPenalty) or term.selection is None or term.b.any():
            return NO_SEARCH
        labels = np.arange(term.b.size)
        if isinstance(f, prox.GroupPenalty):
            labels = labels % term.shape[0] if f.labels is None else f.labels
        size = int(labels.max()) + 1
        supports *= math.comb(size, min(f.k, size)) if isinstance(f, prox.Cardinality) else 2**size
        if supports > MOST_SUPPORTS or size * form.linear.size > 10 * MOST_ENTRIES:
            return TOO_MANY
        members.append(np.zeros((size, form.linear.size), bool))
        members[-1][labels, term.selection[0]] = True
        weights = term.weight * np.ravel(f.weights, order="F") if isinstance(f, prox.Concave) else 0.0
        prices.append(weights * np.ones(size))
        owners += [len(limits) if isinstance(f, prox.Cardinality) else -1] * size
        limits += [f.k] if isinstance(f, prox.Cardinality) else []
    limited = np.arange(len(limits))[:, None] == np.array(owners)
    return Counts(np.vstack(members), np.concatenate(prices), limited, np.array(limits))


class _Relaxed:
    """The convex terms, with some entries fixed at 0."""

    def __init__(self, form: Composite, tol: float) -> None:
        self._form, self._tol, self.count = form, tol, 0
        self._terms = [term for term in form.terms if term.function.convex]
        self._is_fit = not form.linear.any() and all(type(term.function) is prox.Squares for term in self._terms)
        self.most = MOST_FITS if self._is_fit else MOST_SOLVES
        self.noise = ROUNDING * form.size_at_zero
        if self._is_fit:
            roots = [np.sqrt(term.curvature(term.b) / 2) for term in self._terms]
            blocks = [root[:, None] * term.A.toarray() for root, term in zip(roots, self._terms, strict=True)]
            A = np.vstack([np.zeros((1, form.linear.size)), *blocks])
            self._lengths = positive(np.linalg.norm(A, axis=0))
            self._A = A / self._lengths
            self._b = np.concatenate([[0], *(root * term.b for root, term in zip(roots, self._terms, strict=True))])

    def solve(self, zeros: Array) -> tuple[float, Array | None]:
        """A proven bound, and the minimiser if it is known."""
        self.count += 1
        x = self._form.zeros()
        if self._is_fit:
            x[~zeros] = np.linalg.lstsq(self._A[:, ~zeros], self._b)[0]
            return inner(r := self._A @ x - self._b, r), x / self._lengths
        fixed = [Term(prox.Box(0, 0), sp.eye_array(x.size, format="csr")[zeros])] if zeros.any() else []
        if not self._terms + fixed:
            return -math.inf, None
        compiled = Compiled(Composite(self._terms + fixed, self._form.linear))
        run = drive((plan for plan, _ in choice.automatic(compiled)), Settings(self._tol, max_iter=10_000))
        if run.stopped == "interrupted":
            raise KeyboardInterrupt
        verdict = run.best.certificate
        if verdict.proves == "infeasible":
            return math.inf, None
        found = np.where(zeros, 0, run.best.x) if verdict.passed and run.best.x is not None else None
        return -math.inf if verdict.bound is None else verdict.bound, found
