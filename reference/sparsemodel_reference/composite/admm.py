from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel_reference.composite import cost
from sparsemodel_reference.composite.halpern import STRIDE, Restarts, rebalanced
from sparsemodel_reference.composite.metric import ANY_COMPOSITE, first_penalties, row_weights, scaled
from sparsemodel_reference.composite.pdhg import proximal_point
from sparsemodel_reference.shared.common import Array, conjugate_gradients, gram, inner, unit_lengths
from sparsemodel_reference.shared.tracking import Tracked

FREE_SHARE = 1e-6  # the proximal weight on entries that g leaves free, which keeps the system definite
MOST_DENSE = 4000  # unknowns for a dense factorisation


@sm.register("admm", solves=sm.Composite, handles=ANY_COMPOSITE, family="splitting", cost=cost.admm)
def admm(p: sm.Composite, x0: Array, workspace: dict[str, Any] | None = None) -> Iterator[sm.Iterate]:
    """The alternating direction method of multipliers, on copies z = Kx - b for h and w = x for g.

    A step takes the proxes of g and h, and solves a least-squares problem for x by a factorisation that is renewed only
    when the penalties change. So conditioning slows it less than `pdhg`. Each term has its own penalty, which adapts
    at the restarts of a Halpern iteration. Gabay and Mercier (1976).
    """
    split = p.splitting
    g, h, c, K = split.g, split.h, split.c, split.h.K
    if not h.terms:
        yield from proximal_point(p, x0)
        return
    rows = [row_weights(term, unit_lengths(term.A.column_scales)) for term in h.terms]
    kept = {} if workspace is None else workspace
    if "system" not in kept or not kept["system"].is_of(h.terms, rows):
        kept["system"] = _System(h.terms, rows, x0.size)
    system = kept["system"]
    rho = first_penalties(p, rows)
    own = g.means(unit_lengths(rho @ system.diagonals))  # the units of g's copy, whose penalty comes last
    rho = np.append(rho, 0.1)
    w = x = g.prox(x0, 1e-300)
    times_K = Tracked(K)
    Kx = times_K(x)
    z, restarts = Kx - h.b, Restarts()
    y, s = np.zeros_like(z), np.zeros_like(w)  # the multipliers of the two copies
    while True:
        on_h = np.concatenate([r * weights for r, weights in zip(rho, rows, strict=False)])
        on_g = np.where(g.covered, rho[-1] * own, FREE_SHARE * unit_lengths(rho[:-1] @ system.diagonals))
        solve, start = system.solver(rho[:-1], on_g), (z, y, w, s)
        u_anchor, v_anchor = u, v = z + y / on_h, w + s / on_g
        due = False
        while not due:
            z, w = h.prox(u, 1 / on_h), g.prox(v, 1 / on_g)
            y, s = on_h * (u - z), on_g * (v - w)
            if K.roundoff:  # the error in the product with b would swamp y, so it solves for the change in x
                x = x + solve(K.H @ (on_h * (z + h.b - Kx) - y) + on_g * (w - x) - s - c, np.zeros_like(x))
            else:
                x = solve(K.H @ (on_h * (z + h.b) - y) + on_g * w - s - c, x)
            Kx = times_K(x)
            du, dv = Kx - h.b - z, x - w
            share = restarts.step()
            if restarts.wants_residual:
                due = restarts.is_due(np.sqrt(inner(du, on_h * du) + inner(dv, on_g * dv)))
            if restarts.total % STRIDE == 0:
                yield sm.Iterate(np.where(g.covered, w, x), split.dual(y), steps=STRIDE, state=(u, v))
            if due:
                u, v = u + du, v + dv
            else:
                u, v = (1 - share) * (u + 2 * du) + share * u_anchor, (1 - share) * (v + 2 * dv) + share * v_anchor
        z, w = h.prox(u, 1 / on_h), g.prox(v, 1 / on_g)
        y, s = on_h * (u - z), on_g * (v - w)
        dz, dy, dw, ds = (np.abs(new - old) ** 2 for new, old in zip((z, y, w, s), start, strict=True))
        # An equation's copy never moves, so a little of the travel of x stands in.
        primal = np.array([dz[part] @ r for part, r in zip(h.rows, rows, strict=True)]) + 1e-2 * system.diagonals @ dw
        dual = [dy[part] @ (1 / r) for part, r in zip(h.rows, rows, strict=True)]
        wanted = rebalanced(
            rho, np.append(primal, dw @ (own * g.covered)), np.append(dual, ds @ (1 / own)), restarts.total
        )
        if np.abs(np.log(wanted / rho)).max() > system.least_change:
            rho = wanted


class _System:
    """Σ ρᵢAᵢᴴ diag(rowsᵢ) Aᵢ + diag(shift), for changing ρ and shift."""

    def __init__(self, terms: list[sm.Term], rows: list[Array], n: int) -> None:
        self.blocks, self.grams = [term.A for term in terms], None
        self._last: tuple[Array, Callable[[Array, Array], Array]] | None = None
        if all(A.storage == "sparse" or (A.storage == "dense" and n <= MOST_DENSE) for A in self.blocks) or n <= 200:
            halves = [scaled(A.tomatrix(), np.sqrt(r), np.ones(n)) for A, r in zip(self.blocks, rows, strict=True)]
            self.grams = [gram(B) for B in halves]
            if n <= 200 or not all(map(sp.issparse, self.grams)):  # dense ones are the quicker to add up
                self.grams = [G.toarray() if sp.issparse(G) else G for G in self.grams]
        self.diagonals = np.array([term.gram_diagonal(r) for term, r in zip(terms, rows, strict=True)])
        self.rows = rows
        self.least_change = 0.0 if self.grams is None or n <= 200 else 0.7  # a logarithmic change of the penalties

    def is_of(self, terms: list[sm.Term], rows: list[Array]) -> bool:
        is_same = len(terms) == len(self.blocks) and all(t.A is A for t, A in zip(terms, self.blocks, strict=True))
        return is_same and all(map(np.array_equal, rows, self.rows))

    def solver(self, rho: Array, shift: Array) -> Callable[[Array, Array], Array]:
        """A function of the right side and a guess."""
        key = np.append(rho, shift)
        if self._last is None or not np.array_equal(key, self._last[0]):
            self._last = key, self._iterative(rho, shift) if self.grams is None else self._factored(rho, shift)
        return self._last[1]

    def _factored(self, rho: Array, shift: Array) -> Callable[[Array, Array], Array]:
        assert self.grams is not None
        M: Any = sum(r * G for r, G in zip(rho, self.grams, strict=True))
        safety = 1e-14 * M.diagonal().real  # against a pivot that rounding makes negative
        diagonal = sp.diags_array(shift + safety) if sp.issparse(M) else np.diag(shift + safety)
        factor = sm.linalg.factorise(M + diagonal, many_solves=True)
        return lambda right, guess: factor.solve(right + safety * guess)

    def _iterative(self, rho: Array, shift: Array) -> Callable[[Array, Array], Array]:
        def times(x: Array) -> Array:
            parts = zip(rho, self.blocks, self.rows, strict=True)
            return sum((A.H @ (r * weights * (A @ x)) for r, A, weights in parts), shift * x)

        inverse = 1 / (rho @ self.diagonals + shift)
        return lambda right, guess: guess + conjugate_gradients(times, right - times(guess), 1e-3, 200, inverse)
