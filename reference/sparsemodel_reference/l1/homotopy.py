"""The solution of the LASSO as lam falls.

On the active set S with signs s, it moves along d = (A_SᵀA_S + l2)⁻¹(w∘s), until an active entry reaches zero or an
inactive correlation reaches lam·w. Ties are taken one at a time, by steps of length zero and lowest index first, which
cannot cycle (Murty, 1974). A column that depends on the active ones keeps its ratio to lam, so it is set aside until
one of them leaves.

On a wide matrix, a stretch of the way is gone with only the columns that are near to entering, as with the strong
rules of Tibshirani and others (2012). If another has passed its bound by the end, the stretch is repeated with it.
"""

import copy
import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.l1 import cholesky
from sparsemodel_reference.shared.columns import (
    Columns,
    add_column,
    columns_of,
    correlate,
    dot_column,
    frozen,
    per_entry,
)
from sparsemodel_reference.shared.common import SLICE, Array, kernel

STAGE = 1e-7  # the fall of lam after which the correlations are computed anew
NEAR = 0.65  # the share of its bound from which a correlation is watched
REACH = 0.75  # the share of lam down to which one stretch of a path goes
STRETCH = 16  # steps between two looks at all the columns; more on a large support, whose factor each look copies
ARRIVED, PAUSED, FULL = 0, 1, 2
INACTIVE, ACTIVE, SET_ASIDE = 0, 1, 2

STATE = ("x", "c", "state", "active", "signs", "R", "k", "lam", "steps_left")  # from which a stretch is repeated

Outcome = TypeVar("Outcome")

# The safeguards against rounding error.
TIE = 1e-14  # of lam: kinks that lie closer together are one
NO_RATE = 1e-13  # of ‖u‖·‖aⱼ‖: a correlation that nears its bound no faster than this keeps its distance
LAST_KINK = 1e-11  # of lam_max: on the way to lam = 0, what looks like a kink below this is none
CANCELLED_PIVOT = 1e-6  # of the column's square: a smaller pivot has lost its digits in the subtraction
DEPENDENT_PIVOT = 1e-18  # of the square of its terms: the column lies in the span of the active ones
NEGLIGIBLE_ENTRY = 1e-14  # of the largest part of Ax: an entry that adds less is zero
ON_THE_PATH = 1e-9  # how closely a warm start must meet the optimality conditions


class Homotopy:
    def __init__(self, A: sm.Operator, b: Array, weights: Array, l2: Any, nonneg: Any, max_iter: int | None) -> None:
        m, n = A.shape
        self.A, self.b, self.weights = A, frozen(b), weights
        self.columns = columns_of(A.tomatrix())
        self.entries = A.column_norms(), per_entry(l2, n), per_entry(nonneg, n, bool)
        self.most = min(n, m + int(np.count_nonzero(self.entries[1])))
        self.steps_left = 100 * (m + n) if max_iter is None else max_iter
        self.limit = "stalled" if max_iter is None else "iteration_limit"
        self.x, self.r, self.c = np.zeros(n), b.copy(), np.zeros(n)
        self.state, self.active, self.signs = np.zeros(n, np.int8), np.zeros(n, np.int64), np.zeros(n)
        self.R = np.empty((min(self.most, 128),) * 2)
        self.k, self.lam, self._renewed_at = 0, np.inf, np.inf
        self._all = np.arange(n, dtype=np.uint64)
        self._watched: Array | None = None  # during a stretch

    def begin(self) -> Iterator[sm.Iterate]:
        """Fit the unpenalised columns alone, by a homotopy of their own. That is the solution at lam = ∞."""
        if not self.weights.all():
            lengths = self.entries[0]
            yield from self._run(frozen(np.where((self.weights == 0) & (lengths > 0), lengths, np.inf)), 0.0)
            self.lam = np.inf

    def resume(self, x0: Array, lam: float) -> bool:
        """Start from x0, if it is on the path and above lam."""
        S, (lengths, l2, nonneg) = np.flatnonzero(x0), self.entries
        r = self.b - self.A @ x0
        c, signs = self.A.H @ r - l2 * x0, np.sign(x0[S])
        weight = self.weights[S] @ np.abs(x0[S])
        start = c @ x0 / weight if weight else 0.0
        slack = ON_THE_PATH * (start * self.weights + 1e-3 * lengths * np.linalg.norm(self.b))
        stationary = (np.abs(c[S] - start * self.weights[S] * signs) <= slack[S]).all() and (x0[nonneg] >= 0).all()
        bounded = (np.where(nonneg, c, np.abs(c)) <= start * self.weights + slack).all()
        if not (start > lam and S.size <= self.most and stationary and bounded):
            return False
        self.R = np.empty((min(self.most, S.size + 128),) * 2)
        self.active[: S.size], self.signs[: S.size] = S, signs
        if not _factor(self.columns, self.entries, self.R, self.active, S.size, self.r.size):
            return False
        self.x, self.k, self.lam, self.state[S] = x0, S.size, start, ACTIVE
        return True

    def follow(self, lam: float, sigma: float = 0.0, tau: float = np.inf) -> Iterator[sm.Iterate]:
        """Go down to lam, or until ‖b - Ax‖ has fallen to sigma, or ‖w∘x‖₁ has risen to tau.

        Correlations that are updated lose their digits as lam falls, so a long way is gone in stages, each of which
        computes them anew. The way to lam = 0 is one stage.
        """
        while lam > 0 and lam < STAGE * min(self.lam, self.ceiling):
            stage = STAGE * min(self.lam, self.ceiling)
            yield from self._run(self.weights, stage, sigma, tau)
            if self.lam > stage:
                return
        yield from self._run(self.weights, lam, sigma, tau)

    def visit(self, lams: Array) -> Iterator[sm.Iterate]:
        """The solution at each of these falling values."""
        steps, done = sum(iterate.steps for iterate in self.begin()), 0
        while done < lams.size:
            near = lams[done:][lams[done:] >= REACH * self.lam]
            if near.size and self._stretches_pay(0.0):
                points = self._watching(self.weights, partial(self._points_at, near))
            else:
                points = self._points_at(lams[done : done + 1])
            for x, own in points:
                yield sm.Iterate(x, steps=steps + own)
                steps, done = 0, done + 1

    def _points_at(self, lams: Array) -> list[tuple[Array, int]]:
        """Each with the steps that led to it."""
        counts = (sum(iterate.steps for iterate in self.follow(lam)) for lam in lams)
        return [(self.x.copy(), steps) for steps in counts]

    @cached_property
    def ceiling(self) -> float:
        """A bound on lam_max."""
        return self._ceiling(self.weights)

    def _ceiling(self, weights: Array) -> float:
        return math.sqrt(self.b @ self.b) * float((self.entries[0] / np.where(weights, weights, np.inf)).max())

    def dual(self) -> Array:
        """r/lam, and at lam = 0 its limit, which is the rate at which r changes."""
        r = self.b - self.A @ self.x
        if self.lam > 0 and np.linalg.norm(r) > 1e-7 * np.linalg.norm(self.b):
            return r / self.lam
        S, d, y = self.active[: self.k], np.zeros(self.x.size), np.zeros(self.b.size)
        for _ in range(3):
            step = self.weights[S] * self.signs[: self.k] - (self.A.H @ y)[S]
            cholesky.forward(self.R, self.k, step)
            cholesky.backward(self.R, self.k, step)
            d[S] = step
            y += self.A @ d
        return y

    def _run(self, weights: Array, lam: float, sigma: float = 0.0, tau: float = np.inf) -> Iterator[sm.Iterate]:
        outcome, floor = PAUSED, 0.0 if lam else LAST_KINK * self._ceiling(weights)
        goal = float(lam), float(sigma), float(tau), floor
        # A step in a stretch costs about half as much, so twice as many fit in a slice.
        advance, work = (self._in_stretches, 2 * SLICE) if self._stretches_pay(lam) else (self._advance, SLICE)
        while outcome != ARRIVED:
            allowed = min(self.steps_left, 1 + int(work / (self.columns[0].size + 3 * self.R.size)))
            outcome, steps = advance(weights, goal, allowed)
            self.steps_left -= steps
            if outcome == FULL:
                self.R = np.pad(self.R, (0, min(self.most, 2 * self.k) - self.k))
            spent = outcome != ARRIVED and self.steps_left <= 0
            yield sm.Iterate(self.x, steps=steps, stopped=self.limit if spent else None)

    def _stretches_pay(self, lam: float) -> bool:
        """If a pass over the matrix is dear, or if it is very wide and the way is long."""
        size, width = self.columns[0].size, self.x.size / max(self.most, 1)
        pays = (size > 2e6 and width > 3) or (size > 1e5 and width > 8 and lam < self.lam / 2)
        return pays and self._watched is None

    def _advance(self, weights: Array, goal: tuple, allowed: int) -> tuple[int, int]:
        """The outcome and the steps taken."""
        watched = self._watched
        # Updated correlations keep their digits while lam stays near where they were last computed.
        renew = watched is None and not (self._renewed_at / 8 < goal[0] and self.lam < np.inf)
        point, face = (self.x, self.r, self.c), (self.state, self.active, self.signs, self.R)
        outcome, steps, self.k, self.lam = _follow(
            self.columns, self._all if watched is None else watched, self.b, weights, self.entries, point, face,
            self.k, self.most, float(self.lam), goal, allowed, renew,
        )  # fmt: skip
        self._renewed_at = self.lam if renew else self._renewed_at
        return outcome, steps

    def _in_stretches(self, weights: Array, goal: tuple, allowed: int) -> tuple[int, int]:
        outcome, done = self._advance(weights, goal, min(allowed, 1))
        while outcome == PAUSED and done < allowed:
            length = min(max(STRETCH, self.k // 12), allowed - done)
            outcome, steps = self._watching(weights, partial(self._advance, weights, goal, length))
            done += steps
        return outcome, done

    def _watching(self, weights: Array, stretch: Callable[[], Outcome]) -> Outcome:
        """Goes a stretch with the columns that are near to entering, and again if it has missed one."""
        before = {name: copy.copy(getattr(self, name)) for name in STATE}
        watched = (np.abs(self.c) >= NEAR * self.lam * weights) | (self.state == ACTIVE)
        while True:
            self._watched = np.flatnonzero(watched).view(np.uint64)
            outcome, self._watched = stretch(), None
            if watched.all():
                return outcome
            correlate(self.columns, self._all, self.r, self.c)
            # At lam = 0 the correlations vanish, and cannot show what was missed.
            missed = ~watched & (np.abs(self.c) > self.lam * weights) if self.lam else ~watched
            if not missed.any():
                return outcome
            watched |= missed
            vars(self).update({name: copy.copy(value) for name, value in before.items()})


@kernel
def _follow(
    A: Columns, watched: Array, b: Array, w: Array, entries: tuple, point: tuple, face: tuple, k: int, most: int,
    lam: float, goal: tuple, allowed: int, renew: bool,
) -> tuple[int, int, int, float]:  # fmt: skip
    """Returns the outcome, the steps taken, the new k and the new lam. A column of infinite weight never enters."""
    lengths, _, nonneg = entries
    x, r, c = point
    state, active, signs, R = face
    target, sigma, tau, floor = goal
    m, n = r.size, x.size
    d, u, a = np.zeros(R.shape[0]), np.zeros(m), np.zeros(n)
    places = np.empty(watched.size, np.uint64)

    _residual(A, b, x, active, k, r)
    if renew:
        correlate(A, watched, r, c)
    if lam == np.inf:
        lam = target
        for j in range(n):
            if w[j] > 0:
                lam = max(lam, (c[j] if nonneg[j] else abs(c[j])) / w[j])

    steps, outcome = 0, PAUSED
    while steps < allowed:
        if k == R.shape[0] and k < most:
            return FULL, steps, k, lam
        # The direction d, its image u = A_S d, and the rates a = Aᵀu at which the correlations fall.
        for i in range(k):
            d[i] = w[active[i]] * signs[i]
        cholesky.forward(R, k, d)
        cholesky.backward(R, k, d)
        for i in range(m):
            u[i] = 0.0
        size = growth = 0.0
        for i in range(k):
            add_column(A, active[i], d[i], u)
            size += w[active[i]] * abs(x[active[i]])
            growth += w[active[i]] * signs[i] * d[i]
        count = 0
        for j in watched:  # an active column's correlation is worked out again when it leaves
            places[count] = j
            count += state[j] != ACTIVE
        outside = places[:count]
        if k > 0:
            correlate(A, outside, u, a)
        rr = ru = uu = 0.0
        for i in range(m):
            rr, ru, uu = rr + r[i] * r[i], ru + r[i] * u[i], uu + u[i] * u[i]

        # How far lam may fall before the goal is reached.
        rest = lam - target
        if sigma > 0 and ru > 0 and ru * ru >= uu * (rr - sigma * sigma):
            rest = min(rest, max(rr - sigma * sigma, 0.0) / (ru + np.sqrt(ru * ru - uu * (rr - sigma * sigma))))
        if growth > 0:
            rest = min(rest, max(tau - size, 0.0) / growth)

        # The first kink before that.
        tie, fall, changing, leaving, sign = TIE * lam, min(rest, lam - floor), n, -1, 0.0
        for i in range(k):
            j = active[i]
            if (w[j] > 0 or nonneg[j]) and signs[i] * d[i] < 0:
                reach = max(signs[i] * x[j], 0.0) / abs(d[i])
                reach = reach if reach > tie else 0.0
                if reach < fall or (reach == fall == 0 and j < changing):
                    fall, changing, leaving = reach, j, i
        noise = NO_RATE * np.sqrt(uu)
        while k < most:
            entry_fall, entering = fall, n
            for j in outside:
                later = c[j] - entry_fall * a[j]
                if abs(later) >= (lam - entry_fall) * w[j] and state[j] == INACTIVE and (later > 0 or not nonneg[j]):
                    side = 1.0 if later > 0 else -1.0
                    rate = w[j] - side * a[j]
                    if rate > noise * lengths[j]:
                        reach = max(lam * w[j] - side * c[j], 0.0) / rate
                        reach = reach if reach > tie else 0.0
                        if reach < entry_fall or (reach == entry_fall == 0 and np.int64(j) < min(changing, entering)):
                            entry_fall, entering, sign = reach, np.int64(j), side
            if entering == n:
                break
            if _append(A, entries, R, active, k, entering, m):
                fall, changing, leaving = entry_fall, entering, -1
                break
            state[entering] = SET_ASIDE

        fall = fall if changing < n and rest > 0 else rest
        for i in range(k):
            x[active[i]] += fall * d[i]
        for i in range(m):
            r[i] -= fall * u[i]
        for j in outside:
            c[j] -= fall * a[j]
        steps += 1
        if fall == rest:
            lam, outcome = max(lam - fall, target) if fall < lam - target else target, ARRIVED
            break
        lam -= fall
        if leaving < 0:
            active[k], signs[k], state[changing] = changing, sign, ACTIVE
            k += 1
        else:
            cholesky.delete(R, k, leaving)
            k -= 1
            for i in range(leaving, k):
                active[i], signs[i] = active[i + 1], signs[i + 1]
            for j in range(n):
                state[j] = state[j] if state[j] == ACTIVE else INACTIVE
            x[changing], state[changing], c[changing] = 0.0, INACTIVE, dot_column(A, changing, r)

    _refine(A, b, w, entries, point, face, k, lam, d)
    _drop_negligible(entries, x, active, k)
    return outcome, steps, k, lam


@kernel
def _refine(
    A: Columns, b: Array, w: Array, entries: tuple, point: tuple, face: tuple, k: int, lam: float, d: Array
) -> None:
    """Two steps of iterative refinement remove what rounding has added up."""
    l2, x, r = entries[1], point[0], point[1]
    active, signs, R = face[1], face[2], face[3]
    for _ in range(2):
        _residual(A, b, x, active, k, r)
        for i in range(k):
            j = active[i]
            d[i] = dot_column(A, j, r) - l2[j] * x[j] - lam * w[j] * signs[i]
        cholesky.forward(R, k, d)
        cholesky.backward(R, k, d)
        for i in range(k):
            x[active[i]] += d[i]


@kernel
def _drop_negligible(entries: tuple, x: Array, active: Array, k: int) -> None:
    lengths, _, nonneg = entries
    least = 0.0
    for i in range(k):
        least = max(least, NEGLIGIBLE_ENTRY * lengths[active[i]] * abs(x[active[i]]))
    for i in range(k):
        j = active[i]
        if lengths[j] * (x[j] if nonneg[j] else abs(x[j])) <= least:
            x[j] = 0.0


@kernel
def _residual(A: Columns, b: Array, x: Array, active: Array, k: int, r: Array) -> None:
    for i in range(r.size):
        r[i] = b[i]
    for i in range(k):
        add_column(A, active[i], -x[active[i]], r)


@kernel
def _append(A: Columns, entries: tuple, R: Array, active: Array, k: int, j: int, m: int) -> bool:
    """Extend R by column j, unless it depends on the first k active ones."""
    lengths, l2, _ = entries
    column, g = np.zeros(m), np.zeros(k)
    add_column(A, j, 1.0, column)
    for i in range(k):
        g[i] = dot_column(A, active[i], column)
    cholesky.forward(R, k, g)
    pivot = square = lengths[j] * lengths[j] + l2[j]
    for i in range(k):
        R[i, k] = g[i]
        pivot -= g[i] * g[i]
    if pivot <= CANCELLED_PIVOT * square:
        # Measure the column's distance from the others directly.
        cholesky.backward(R, k, g)
        pivot, terms = l2[j], lengths[j]
        for i in range(k):
            add_column(A, active[i], -g[i], column)
            pivot += l2[active[i]] * g[i] * g[i]
            terms += lengths[active[i]] * abs(g[i])
        for i in range(m):
            pivot += column[i] * column[i]
        if pivot <= DEPENDENT_PIVOT * terms * terms:
            return False
    R[k, k] = np.sqrt(pivot)
    return True


@kernel
def _factor(A: Columns, entries: tuple, R: Array, active: Array, k: int, m: int) -> bool:
    independent = True
    for i in range(k):
        independent = independent and _append(A, entries, R, active, i, active[i], m)
    return independent
