from collections.abc import Iterator

import numpy as np

import sparsemodel as sm
from sparsemodel_reference.shared.common import ANY_SERIES, Array, inner, leaf
from sparsemodel_reference.trend.general import AS_TERMS, as_terms, cost, in_turn

MARGIN = 0.95
MOST_CENTRING = 0.1  # on a long series some stretch always blocks the affine step, however well the rest is centred
MOST_STEPS = 100
KINKS_SHOW = 1e-6  # the relative gap from which the kinks can be told apart
WARM_STEPS = 25


@sm.register(
    "ipm",
    solves=sm.TrendFilter,
    handles={*ANY_SERIES, *AS_TERMS, "many-series"},
    family="interior-point",
    cost=cost,
)
def ipm(p: sm.TrendFilter, tol: float, x0: Array | None = None) -> Iterator[Array | sm.Iterate]:
    """Primal-dual interior point with banded Newton systems, which ends on the exact kinks.

    It is Mehrotra's predictor-corrector method on the dual box |v| ≤ lam, whose slacks lam ∓ v pair with the parts z⁺
    and z⁻ of Dx. Each Newton system is banded, and is solved in O(n) by a Riccati recursion; it takes 10 to 25 of them.
    Once the kinks show, the spline that has them is solved for directly. Choose it for orders 1 to 3. After Kim, Koh,
    Boyd and Gorinevsky (2009), with the indicators of Tapia (1980). Other losses, shapes and seasons go to the interior
    point for sums of terms, and many series are taken in turn.
    """
    if "many-series" in p.features:
        return in_turn(p, tol, ipm)
    return as_terms(p, tol) if p.features & AS_TERMS else _plain(p, tol, x0)


def _plain(p: sm.TrendFilter, tol: float, x0: Array | None) -> Iterator[Array | sm.Iterate]:
    if x0 is not None:
        spline = p.spline(p.jumps_of(x0), WARM_STEPS)
        yield sm.Iterate(spline, check=True, steps=spline.steps)
    path = DualPath(p)
    for _ in range(MOST_STEPS):
        gap = path.step()
        if gap > max(tol, KINKS_SHOW):
            yield p.spread(path.x)
            continue
        last = gap < 1e-14
        if gap <= KINKS_SHOW:
            spline = p.spline(path.kinks(), most_steps=400 if last else 3)
            if spline.settled or last:
                yield sm.Iterate(spline, check=True)
                break
        yield sm.Iterate(None)  # a point this close might pass as it is, with its kinks still smeared
    else:
        yield p.spread(path.x)
    yield sm.Iterate(None, stopped="stalled", steps=0)


class DualPath:
    """It starts from the least-squares polynomial, and carries Dx and Dᵀv along rather than take any difference."""

    def __init__(self, p: sm.TrendFilter) -> None:
        self.series, self.lam, self.system = p.series, p.lam, p.series.system()
        m = p.series.rows
        self.x, self.residual = np.array(p.series.polynomial), p.series.detrended.copy()  # w∘(y - x) - Dᵀv
        self.gap = inner(self.residual, p.series.y - self.x) / 100
        self.slacks, self.parts = np.full((2, m), p.lam), np.full((2, m), self.gap / (2 * m * p.lam))
        self.inverse_weights, self.offset, self.targets = 2 * self.parts[0] / p.lam, np.zeros(m), np.empty((2, m))
        self.direction, self.falls = (np.empty(self.x.size), np.empty(m), np.empty(m)), np.empty(m)

    def step(self) -> float:
        """Returns the relative gap."""
        s, z, targets, (dx, dv, _) = self.slacks, self.parts, self.targets, self.direction
        self.system.factorise(self.inverse_weights).solve(self.residual, self.offset, out=self.direction)
        curvature = _predict(s, z, dv, targets, self.falls)
        length = 1 / max(self.falls.max(), 1.0)
        sigma = min((1 - length + length**2 * curvature / self.gap) ** 3, MOST_CENTRING)

        _aim(s, z, sigma * self.gap / z.size, targets, self.offset)
        self.system.solve(self.residual, self.offset, out=self.direction)
        _correct(s, z, dv, targets, self.falls)
        length = 1 / max(self.falls.max() / MARGIN, 1.0)
        self.gap, variation = _advance(s, z, dv, targets, length, self.inverse_weights, self.offset)
        fit, infeasibility = _move(self.x, dx, self.residual, length, self.series.y, self.series.w)
        return (self.gap + infeasibility) / (fit + self.lam * variation)

    def kinks(self) -> Array:
        """Dx, where the last step shrank the slack by a larger factor than its partner."""
        s, z, dv = self.slacks, self.parts, self.direction[1]
        kept = (self.targets / z > np.array([-dv, dv]) / s) & (s < 1e-3 * self.lam)
        return kept[0] * z[0] - kept[1] * z[1]


@leaf
def _predict(s: Array, z: Array, dv: Array, products: Array, falls: Array) -> float:
    """For the affine direction, fills in ds∘dz and the fastest relative fall in each row, and returns Σ ds∘dz."""
    curvature = 0.0
    for i in range(dv.size):
        up, down = dv[i] / s[0, i], -dv[i] / s[1, i]
        falls[i] = max(max(up, 1 - up), max(down, 1 - down))
        products[0, i], products[1, i] = dv[i] * z[0, i] * (1 - up), -dv[i] * z[1, i] * (1 - down)
        curvature += products[0, i] + products[1, i]
    return curvature


@leaf
def _aim(s: Array, z: Array, mu: float, targets: Array, offset: Array) -> None:
    """Turns ds∘dz into the change that z needs at fixed v, for products of mu."""
    for i in range(offset.size):
        targets[0, i] = (mu - targets[0, i]) / s[0, i] - z[0, i]
        targets[1, i] = (mu - targets[1, i]) / s[1, i] - z[1, i]
        offset[i] = targets[0, i] - targets[1, i]


@leaf
def _correct(s: Array, z: Array, dv: Array, dz: Array, falls: Array) -> None:
    """Completes dz, and fills in the fastest relative fall in each row."""
    for i in range(dv.size):
        up, down = dv[i] / s[0, i], -dv[i] / s[1, i]
        dz[0, i] += z[0, i] * up
        dz[1, i] += z[1, i] * down
        falls[i] = max(max(up, -dz[0, i] / z[0, i]), max(down, -dz[1, i] / z[1, i]))


@leaf
def _advance(
    s: Array, z: Array, dv: Array, dz: Array, length: float, inverse_weights: Array, offset: Array
) -> tuple[float, float]:
    """Takes the step, sets up the next affine system, and returns the gap and ‖Dx‖₁."""
    gap = variation = 0.0
    for i in range(dv.size):
        s[0, i] -= length * dv[i]
        s[1, i] += length * dv[i]
        z[0, i] += length * dz[0, i]
        z[1, i] += length * dz[1, i]
        inverse_weights[i], offset[i] = z[0, i] / s[0, i] + z[1, i] / s[1, i], z[1, i] - z[0, i]
        gap += s[0, i] * z[0, i] + s[1, i] * z[1, i]
        variation += abs(offset[i])
    return gap, variation


@leaf
def _move(x: Array, dx: Array, residual: Array, length: float, y: Array, w: Array) -> tuple[float, float]:
    """Returns the fit, and a bound on what the residual adds to the gap."""
    fit = work = 0.0
    for i in range(x.size):
        x[i] += length * dx[i]
        residual[i] *= 1 - length
        fit += w[i] * (y[i] - x[i]) ** 2 / 2
        work += abs(residual[i] * (y[i] - x[i]))
    return fit, work
