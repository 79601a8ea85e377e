from collections.abc import Generator, Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.program.diagnosis import solve
from sparsemodel_reference.program.loops import max_norm
from sparsemodel_reference.program.model import Candidate, Prepared, ScaledQP
from sparsemodel_reference.shared.common import Array

MOST_VARIABLES, MOST_ENTRIES = 2_500, 20_000_000
MOST_PASSES = 60
DEPENDENT = 1e-10  # the sine of the angle below which a normal counts as spanned by the working set


def _too_large(p: sm.QP) -> str | None:
    if p.q.size <= MOST_VARIABLES and p.q.size * p.b.size <= MOST_ENTRIES:
        return None
    return f"it is for small dense problems: up to {MOST_VARIABLES:,} variables, and {MOST_ENTRIES:,} entries in A"


@sm.register("active-set", solves=sm.QP, family="active-set", refuses=_too_large)
def active_set(p: sm.QP, tol: float, x0: Array | None = None) -> Iterator[sm.Iterate]:
    """Dual active-set method: add the most violated constraint, and drop those whose multipliers reach 0 on the way.

    Each step changes the working set by one, and updates a dense QR factor in O(n²). It starts from the constraints
    that are tight at `x0`, so a problem like the last one takes a few steps: choose it for many small ones in a row.
    Goldfarb and Idnani (1983). If P is singular, proximal passes add ρ‖x - x⁻‖²/2 and keep the working set, as in
    Arnström, Bemporad and Axehill (2022).
    """
    prepared = Prepared(p)

    def method(model: ScaledQP) -> Iterator[Candidate]:
        return _passes(model, prepared.start(x0) if x0 is not None and model is prepared.model else None)

    return solve(prepared, method, tol)


def _passes(model: ScaledQP, start: Array | None) -> Iterator[Candidate]:
    from scipy.linalg import cholesky, solve_triangular

    (m, n), k, (columns, signs, limits) = model.A.shape, model.k, model.sides
    A, P = model.A.toarray(), model.P.toarray()
    G = np.vstack([A, -A[k:], signs[:, None] * np.eye(n)[columns]])  # an equality is two inequalities
    h = np.concatenate([model.b, -model.b[k:], limits])
    x = model.clip(np.zeros(n)) if start is None else start
    tight = np.abs(G @ x - h) <= 1e-7 * (np.abs(G) @ np.abs(x) + np.abs(h))
    chosen = [] if start is None else np.flatnonzero(tight).tolist()
    definite = bool(model.P.nnz and np.linalg.eigvalsh(P)[0] > 1e-8 * max_norm(model.P.data))

    def point(x: Array, multipliers: Array, steps: int) -> Candidate:
        y = multipliers[:m] - np.append(np.zeros(k), multipliers[m : 2 * m - k])
        z = model.per_column(signs * multipliers[2 * m - k :])
        return Candidate(x, y, np.inf if steps else max(model.errors(x, y, z)), steps)

    rho, idle = 0.0 if definite else 1e-3, 0
    for _ in range(1 if definite else MOST_PASSES):
        # With P + ρ = LLᵀ and u = Lᵀx, the pass is the projection of a point on a polyhedron.
        L = cholesky(P + (rho + 2e-9 * max_norm(model.P.data) * (not definite)) * np.eye(n), lower=True)
        normals = solve_triangular(L, G.T, lower=True).T if model.P.nnz else G / L[0, 0]
        lengths = np.linalg.norm(normals, axis=1)
        lengths[lengths == 0] = 1
        free = L.T @ x - solve_triangular(L, P @ x + model.q, lower=True)
        projection, centre = _PolyhedralProjection(normals / lengths[:, None], h / lengths, free, chosen), x
        for steps in projection.run():
            x = solve_triangular(L, projection.u, lower=True, trans=1, check_finite=False)
            last = point(x, projection.multipliers() / lengths, steps)
            yield last
        idle += max_norm(x - centre) <= 1e-14 * max_norm(x)
        if last.steps or idle >= 2:
            return
        chosen, rho = projection.chosen, max(rho / 10, 1e-10)


class _PolyhedralProjection:
    """min ½‖u - free‖² subject to Mu ≤ h. The working set's rows are QR, and its multipliers are never negative."""

    u: Array
    weights: Array  # the multipliers

    def __init__(self, M: Array, h: Array, free: Array, guess: list[int]) -> None:
        self.M, self.h, self.free = M, h, free
        self.chosen: list[int] = []
        self.Q, self.R = np.eye(free.size, order="F"), np.zeros((free.size, 0), order="F")
        self.ray: Array | None = None
        for i in guess:
            if np.linalg.norm(M[i] @ self.Q[:, len(self.chosen) :]) > DEPENDENT:
                self._add(i)
        self._settle()

    def run(self) -> Generator[int, None, None]:
        """Yields 1 after each change of the working set, and 0 at the solution."""
        while self.weights.min(initial=0.0) < 0:
            self._drop(int(np.argmin(self.weights)))
            self._settle()
            yield 1
        excused = np.zeros(self.h.size, bool)
        for _ in range(100 + 10 * (self.h.size + self.u.size)):
            violations = np.where(excused, 0.0, self.M @ self.u - self.h)
            violations[self.chosen] = 0
            if violations.max(initial=0.0) <= 1e-14 * max_norm(self.u):
                self._settle()
                yield 0
                return
            i = int(np.argmax(violations))
            excused[i] = yield from self._enter(i)
            if self.ray is not None:
                yield 1
                return

    def _enter(self, i: int) -> Generator[int, None, bool]:
        """Raise the multiplier of row i until the row holds. True if only rounding error keeps it from holding."""
        weight = 0.0
        while True:
            j, along = len(self.chosen), self.M[i] @ self.Q
            trade, room = self._solve(along[:j]), along[j:] @ along[j:]
            violation = self.M[i] @ self.u - self.h[i]
            if room <= DEPENDENT**2 and weight == 0:
                terms = np.abs(trade) @ np.abs(self.h[self.chosen]) + abs(self.h[i])
                if trade @ self.h[self.chosen] - self.h[i] <= 1e-11 * terms + 1e-14 * max_norm(self.u):
                    return True
            full = violation / room if room > DEPENDENT**2 else np.inf
            limits = np.append(
                np.where(trade > 1e-11 * max_norm(trade), np.maximum(self.weights, 0) / trade, np.inf), full
            )
            first = int(np.argmin(limits))
            if np.isinf(step := limits[first]):
                self.ray = np.zeros(self.h.size)
                self.ray[self.chosen], self.ray[i] = np.maximum(-trade, 0), 1
                return False
            self.u = self.u - step * (self.Q[:, j:] @ along[j:])
            self.weights, weight = self.weights - step * trade, weight + step
            if first == j:
                self._add(i)
                self._settle()
                yield 1
                return False
            self._drop(first)
            self.weights = np.delete(self.weights, first)
            yield 1

    def multipliers(self) -> Array:
        """For all rows; if there is no solution, the ray that shows it."""
        every = np.zeros(self.h.size)
        every[self.chosen] = np.maximum(self.weights, 0)
        return every if self.ray is None else self.ray

    def _settle(self) -> None:
        """u and the multipliers afresh from the factors, so that rounding errors do not add up."""
        j, along = len(self.chosen), self.free @ self.Q
        fixed = self._solve(self.h[self.chosen], transposed=True)
        self.u, self.weights = self.Q @ np.append(fixed, along[j:]), self._solve(along[:j] - fixed)

    def _solve(self, right: Array, transposed: bool = False) -> Array:
        from scipy.linalg.lapack import dtrtrs

        return dtrtrs(self.R, right, trans=int(transposed))[0] if right.size else right

    def _add(self, i: int) -> None:
        from scipy.linalg import qr_insert

        row, j = self.M[i].copy(), len(self.chosen)
        self.Q, self.R = qr_insert(self.Q, self.R, row, j, "col", overwrite_qru=True, check_finite=False)
        self.chosen.append(i)

    def _drop(self, place: int) -> None:
        from scipy.linalg import qr_delete

        self.Q, self.R = qr_delete(self.Q, self.R, place, 1, "col", overwrite_qr=True, check_finite=False)
        del self.chosen[place]
