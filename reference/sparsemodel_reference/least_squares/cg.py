from collections.abc import Iterator

import sparsemodel as sm
from sparsemodel_reference.least_squares import cost
from sparsemodel_reference.shared.common import EPS, Array, inner


@sm.register(
    "cg",
    solves=sm.LeastSquares,
    handles=("l2", "complex", "matrix-free"),
    family="smooth",
    cost=cost.cg,
    claims=["monotone", "1/k^2", "linear"],
)
def cg(p: sm.LeastSquares, x0: Array) -> Iterator[Array | sm.Iterate]:
    """Conjugate gradients on (AᴴA + l2·I) x = Aᴴb, without forming AᴴA (CGLS).

    One product with A and one with Aᴴ per step, and about cond(A) steps. Choose it for large sparse matrices and for
    operators. From zero it stays in the row space, and so finds the minimum-norm solution; where that is asked for, it
    does not use a warm start. Hestenes and Stiefel (1952).
    """
    x = p.zeros() if p.min_norm and not p.l2 else x0
    r = p.b - p.A @ x
    d = s = p.A.H @ r - p.l2 * x
    ss, gain = inner(s, s), 0.0
    # Past rounding error the recurrence feeds on noise, and runs off along the null space.
    noise = EPS + p.A.roundoff
    while ss > noise**2 * gain * inner(r, r) and inner(r, r) > (noise / 10) ** 2 * inner(p.b, p.b):
        Ad = p.A @ d
        curvature = inner(Ad, Ad) + p.l2 * inner(d, d)
        gain = min(gain or float("inf"), curvature / inner(d, d))
        step = inner(d, s) / curvature
        x, r = x + step * d, r - step * Ad
        s = p.A.H @ r - p.l2 * x
        previous, ss = ss, inner(s, s)
        d = s + ss / previous * d
        yield sm.Iterate(x, check=ss < 1e-10 * previous)
    yield sm.Iterate(x, stopped="stalled", steps=0)
