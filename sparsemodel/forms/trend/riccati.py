"""The linear system behind every trend, solved without forming DDᵀ or DᵀD, whose condition is n^(2·order + 2).

    w∘x + Dᵀv = force,        z = Dx = offset + give∘(v - centre),        give ≥ 0

`give` is the inverse of the penalty's curvature in each row: 0 holds z at `offset`, and infinity holds v at `centre`.

The scaled divided differences s = (x, x', ..., x⁽ᵏ⁾) at a sample are a state that moves as sⱼ += hⱼ·sⱼ₊₁ and sₖ += z.
So this is a problem of optimal control, and a Riccati recursion solves it in O(n·k²). The cost to go, ½sᵀPs - qᵀs, is
kept as P = Uᵀdiag(d)U and updated by the rotations of Gentleman (1973). No difference of values is ever taken.

`size` is a tuple of k + 1 zeros: its length is known when compiling, so the short loops unroll.
"""

from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from sparsemodel.arrays import Array

_kernel = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})


@intrinsic
def _scratch(context: Any) -> Any:
    """Sixteen numbers on the stack, which the compiler keeps in registers. An array costs three times the time."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), size=16)

    return types.CPointer(types.float64)(), build


scratch: Any = _scratch


@_kernel
def factorise(size: tuple[int, ...], h: Array, w: Array, give: Array, gains: Array, first: Array) -> None:
    """Fills gains[i] with c·P[k], c, where c = 1/(1 + give·P[k, k]), and `first` with U and d at the first sample."""
    k = len(size) - 1
    U, d, a, b = scratch(), scratch(), scratch(), scratch()
    for j in range(k + 1):
        d[j] = 0.0
        for m in range(k + 1):
            U[4 * j + m] = 1.0 if j == m else 0.0
    for i in range(w.size - 1, -1, -1):
        c = 1.0 / (1.0 + give[i] * d[k]) if i < give.size else 1.0
        carried = c * d[k]
        gains[i, k + 1] = c
        for m in range(k + 1):
            gains[i, m] = carried * U[4 * k + m]
            a[m] = U[4 * k + m] + (h[i, m - 1] * U[4 * k + m - 1] if m else 0.0)
        # One step back in time puts an entry above the diagonal of each row, and a rotation takes it out.
        for j in range(k, 0, -1):
            row = 4 * (j - 1)
            for m in range(k):
                if m < j:
                    b[m] = U[row + m] + (h[i, m - 1] * U[row + m - 1] if m else 0.0)
            top, low = carried * a[j], d[j - 1] * h[i, j - 1]
            d[j] = top * a[j] + low * h[i, j - 1]
            inverse = 1.0 / d[j] if d[j] > 0 else 0.0
            for m in range(k):
                if m < j:
                    U[4 * j + m] = (top * a[m] + low * b[m]) * inverse
                    a[m] = a[m] * h[i, j - 1] - b[m] * a[j]
            carried *= d[j - 1] * inverse
        d[0] = carried * a[0] * a[0] + w[i]
    for j in range(k + 1):
        for m in range(k + 1):
            first[j, m] = d[j] if j == m else U[4 * j + m]


@_kernel
def substitute(
    size: tuple[int, ...],
    h: Array,
    give: Array,
    gains: Array,
    first: Array,
    force: Array,
    offset: Array,
    centre: Array,
    x: Array,
    v: Array,
    z: Array,
) -> None:
    """Fills x, v and z: a pass backward for q, and one forward for the states."""
    k = len(size) - 1
    q, s = scratch(), scratch()
    for j in range(k + 1):
        q[j] = 0.0
    for i in range(x.size - 1, -1, -1):
        if i < v.size:
            pull = q[k] - centre[i]
            push = offset[i] + give[i] * pull
            v[i] = gains[i, k + 1] * pull - gains[i, k] * offset[i]
            q[k] = centre[i] + v[i]
            for j in range(k):
                q[j] -= gains[i, j] * push
        for j in range(k, 0, -1):
            q[j] += h[i, j - 1] * q[j - 1]
        q[0] += force[i]

    for j in range(k, 0, -1):
        for m in range(k):
            if m < j:
                q[m] -= first[j, m] * q[j]
    for j in range(k + 1):
        s[j] = q[j] / first[j, j]
        for m in range(k):
            if m < j:
                s[j] -= first[j, m] * s[m]

    for i in range(x.size):
        x[i] = s[0]
        for j in range(k):
            s[j] += h[i, j] * s[j + 1]
        if i < v.size:
            beyond = v[i]
            for j in range(k, -1, -1):  # s[k] is known first
                beyond -= gains[i, j] * s[j]
            v[i], z[i] = centre[i] + beyond, offset[i] + give[i] * beyond
            s[k] = (s[k] + offset[i]) + give[i] * beyond


class System:
    """The system for given times and weights. `factorise` takes `give`, and may be called again with another."""

    def __init__(self, h: Array, w: Array) -> None:
        n, k = h.shape
        self._size, self._h, self._w = (0,) * (k + 1), h, np.require(w, requirements=["C", "W"])
        self._gains, self._first = np.empty((n, k + 2)), np.empty((k + 1, k + 1))
        self._give = self._zeros = np.zeros(n - k - 1)

    def factorise(self, give: Array | float) -> "System":
        """`give` is not copied, and must stay as it is while the system is solved."""
        self._give = self._entries("give", give, self._zeros.size)
        factorise(self._size, self._h, self._w, self._give, self._gains, self._first)
        return self

    def solve(
        self, force: Array | float, offset: Array | float = 0.0, centre: Array | float = 0.0, out: Any = None
    ) -> tuple[Array, Array, Array]:
        """(x, v, z), written into the three arrays `out` if there are any."""
        n, m = self._w.size, self._zeros.size
        x, v, z = out or (np.empty(n), np.empty(m), np.empty(m))
        if (x.shape, v.shape, z.shape) != ((n,), (m,), (m,)):
            raise ValueError(f"out needs arrays of {n}, {m} and {m} entries.")
        sides = self._entries("force", force, n), self._entries("offset", offset, m), self._entries("centre", centre, m)
        substitute(self._size, self._h, self._give, self._gains, self._first, *sides, x, v, z)
        return x, v, z

    def _entries(self, name: str, value: Any, size: int) -> Array:
        """One array type for the kernels, which check no bounds and are compiled anew for each type."""
        if not isinstance(value, np.ndarray):
            return self._zeros if value == 0 and size == self._zeros.size else np.full(size, float(value))
        if value.shape != (size,):
            raise ValueError(f"{name} has shape {value.shape}, but needs {size} entries.")
        return value if value.flags.carray and value.dtype == float else np.array(value, float)
