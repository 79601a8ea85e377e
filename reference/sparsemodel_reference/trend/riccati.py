import sparsemodel as sm
from sparsemodel_reference.shared.cost import seconds


@sm.register(
    "riccati",
    solves=sm.HodrickPrescott,
    handles=("sample-weights",),
    family="direct",
    cost=lambda p: seconds(400 * p.y.size),
)
def riccati(p: sm.HodrickPrescott) -> sm.Iterate:
    """The Hodrick-Prescott trend as the Kalman smoother of an integrated random walk.

    It solves w∘x + Dᵀv = w∘y, Dx = v/lam by one Riccati recursion, in O(n). The usual (I + lam·DᵀD)x = y loses as many
    digits as lam has; this does not, so it serves daily data too. After Harvey and Jaeger (1993).
    """
    x, v, _ = p.series.system().factorise(1 / p.lam).solve(p.series.detrended)
    return sm.Iterate(p.refined(p.series.polynomial + x, v))
