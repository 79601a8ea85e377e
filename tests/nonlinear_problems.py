"""Published nonlinear programs, each with its standard start and its published optimum."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm

INF, ROOT2 = np.inf, np.sqrt(2)

needs_derivatives = pytest.mark.skipif(not hasattr(cp.Problem, "is_dnlp"), reason="this CVXPY has no derivatives")


def started_at(start, **attributes):
    x = cp.Variable(len(start), **attributes)
    x.value = np.array(start, float)
    return x


def points_of(problem, solver, **options):
    points = []
    sm.solve(problem, solver, nlp=True, callback=lambda step: points.append(step.x), **options)
    return np.array(points)


def unproven(problem, solver, **options):
    """The result of a run that must warn, and still end on numbers."""
    with pytest.warns(sm.UnprovenWarning):
        result = sm.solve(problem, solver, nlp=True, **options)
    assert np.isfinite(result.x).all() and np.isfinite(result.objective)
    return result


def sin(e):
    return cp.nlp.sin(e)


def cos(e):
    return cp.nlp.cos(e)


class Case(NamedTuple):
    start: object
    state: Callable  # from the unknowns to the objective, followed by the constraints
    optimum: float
    lower: object = -INF
    upper: object = INF

    def problem(self, units=1.0, objective_unit=1.0, row_unit=1.0):
        """The variable is the published one over `units`. The constraints are times and over `row_unit` by turns."""
        start = np.array(self.start, float)
        x = cp.Variable(start.size)
        x.value = start / units
        objective, *stated = self.state(x if np.all(units == 1) else cp.multiply(units, x))
        constraints = []
        for i, constraint in enumerate(stated):
            side = row_unit ** (-1) ** i * constraint.expr
            constraints.append(side == 0 if isinstance(constraint, cp.constraints.Equality) else side <= 0)
        lower, upper = (np.broadcast_to(end, start.shape) / units for end in (self.lower, self.upper))
        constraints += [x[i] >= lower[i] for i in np.flatnonzero(np.isfinite(lower))]
        constraints += [x[i] <= upper[i] for i in np.flatnonzero(np.isfinite(upper))]
        return cp.Problem(cp.Minimize(objective_unit * objective), constraints)


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def _hs43(x):
    a, b, c, d = x
    return (
        a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d,
        cp.sum_squares(x) + a - b + c - d <= 8,
        a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d <= 10,
        2 * a**2 + b**2 + c**2 + 2 * a - b - d <= 5,
    )


def _hs46(x, first=0, sides=(1, 2)):
    a, b, c, d, e = x
    return (
        first * (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6,
        a**2 * d + sin(d - e) == sides[0],
        b + c**4 * d**2 == sides[1],
    )


def _hs56(x):
    s = sin(x[3:]) ** 2
    return -x[0] * x[1] * x[2], x[:3] == 4.2 * s[:3], x[0] + 2 * x[1] + 2 * x[2] == 7.2 * s[3]


def _hs74(x):
    a, b, c, d = x
    return (
        3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3,
        d - c >= -0.55,
        c - d >= -0.55,
        1000 * sin(-c - 0.25) + 1000 * sin(-d - 0.25) + 894.8 == a,
        1000 * sin(c - 0.25) + 1000 * sin(c - d - 0.25) + 894.8 == b,
        1000 * sin(d - 0.25) + 1000 * sin(d - c - 0.25) + 1294.8 == 0,
    )


def _hs78_constraints(x):
    return cp.sum_squares(x) == 10, x[1] * x[2] == 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 == -1


def _hs79(x):
    a, b, c, d, e = x
    return (
        (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 4,
        a + b**2 + c**3 == 2 + 3 * ROOT2,
        b - c**2 + d == 2 * ROOT2 - 2,
        a * e == 2,
    )


def _hs93(x):
    a, b, c, d, e, f = x
    u, v = a * d * (a + b + c), b * c * (a + 1.57 * b + d)
    return (
        0.0204 * u + 0.0187 * v + 0.0607 * u * e**2 + 0.0437 * v * f**2,
        0.001 * cp.prod(x) >= 2.07,
        0.00062 * u * e**2 + 0.00058 * v * f**2 <= 1,
    )


def _hs100(x):
    a, b, c, d, e, f, g = x
    first = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return (
        first + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g,
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e <= 127,
        7 * a + 3 * b + 10 * c**2 + d - e <= 282,
        23 * a + b**2 + 6 * f**2 - 8 * g <= 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g <= 0,
    )


def _hs106(x):
    a, b, c, d, e, f, g, h = x
    return (
        a + b + c,
        0.0025 * (d + f) <= 1,
        0.0025 * (e + g - d) <= 1,
        0.01 * (h - e) <= 1,
        a * f - 833.33252 * d - 100 * a + 83333.333 >= 0,
        b * g - 1250 * e - b * d + 1250 * d >= 0,
        c * h - 1250000 - c * e + 2500 * e >= 0,
    )


def _hs111(x):
    c = np.array([-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179])
    A = np.array([[1, 2, 2, 0, 0, 1, 0, 0, 0, 1], [0, 0, 0, 1, 2, 1, 1, 0, 0, 0], [0, 0, 1, 0, 0, 0, 1, 1, 2, 1]])
    return cp.exp(x) @ (c + x - cp.log(cp.sum(cp.exp(x)))), A @ cp.exp(x) == [2, 1, 1]


# Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981).
HOCK_SCHITTKOWSKI = {
    1: Case([-2, 1], lambda x: [rosenbrock(x)], 0, [-INF, -1.5]),
    5: Case(
        [0, 0],
        lambda x: [sin(x[0] + x[1]) + (x[0] - x[1]) ** 2 - 1.5 * x[0] + 2.5 * x[1] + 1],
        -np.sqrt(3) / 2 - np.pi / 3,
        [-1.5, -3],
        [4, 3],
    ),
    6: Case([-1.2, 1], lambda x: [(1 - x[0]) ** 2, 10 * (x[1] - x[0] ** 2) == 0], 0),
    7: Case([2, 2], lambda x: [cp.log(1 + x[0] ** 2) - x[1], (1 + x[0] ** 2) ** 2 + x[1] ** 2 == 4], -np.sqrt(3)),
    10: Case([-10, 10], lambda x: [x[0] - x[1], 3 * x[0] ** 2 - 2 * x[0] * x[1] + x[1] ** 2 <= 1], -1),
    15: Case([-2, 1], lambda x: [rosenbrock(x), x[0] * x[1] >= 1, x[0] + x[1] ** 2 >= 0], 306.5, -INF, [0.5, INF]),
    18: Case(
        [2, 2], lambda x: [0.01 * x[0] ** 2 + x[1] ** 2, x[0] * x[1] >= 25, cp.sum_squares(x) >= 25], 5, [2, 0], 50
    ),
    19: Case(
        [20.1, 5.84],
        lambda x: [
            (x[0] - 10) ** 3 + (x[1] - 20) ** 3,
            cp.sum_squares(x - 5) >= 100,
            (x[1] - 5) ** 2 + (x[0] - 6) ** 2 <= 82.81,
        ],
        -6961.81381,
        [13, 0],
        100,
    ),
    26: Case(
        [-2.6, 2, 2], lambda x: [(x[0] - x[1]) ** 2 + (x[1] - x[2]) ** 4, (1 + x[1] ** 2) * x[0] + x[2] ** 4 == 3], 0
    ),
    27: Case([2, 2, 2], lambda x: [0.01 * (x[0] - 1) ** 2 + (x[1] - x[0] ** 2) ** 2, x[0] + x[2] ** 2 == -1], 0.04),
    29: Case([1, 1, 1], lambda x: [-cp.prod(x), np.array([1, 2, 4]) @ x**2 <= 48], -16 * ROOT2),
    34: Case([0, 1.05, 2.9], lambda x: [-x[0], x[1:] >= cp.exp(x[:2])], -np.log(np.log(10)), 0, [100, 100, 10]),
    37: Case([10, 10, 10], lambda x: [-x[0] * x[1] * x[2], x[0] + 2 * x[1] + 2 * x[2] <= 72], -3456, 0, 42),
    39: Case([2, 2, 2, 2], lambda x: [-x[0], x[1] == x[0] ** 3 + x[2] ** 2, x[0] ** 2 == x[1] + x[3] ** 2], -1),
    40: Case(
        [0.8] * 4,
        lambda x: [-cp.prod(x), x[0] ** 3 + x[1] ** 2 == 1, x[0] ** 2 * x[3] == x[2], x[3] ** 2 == x[1]],
        -0.25,
    ),
    43: Case([0] * 4, _hs43, -44),
    46: Case([ROOT2 / 2, 1.75, 0.5, 2, 2], _hs46, 0),
    56: Case([1, 1, 1, *[np.arcsin(np.sqrt(1 / 4.2))] * 3, np.arcsin(np.sqrt(5 / 7.2))], _hs56, -3.456),
    61: Case(
        [0, 0, 0],
        lambda x: [
            np.array([4, 2, 2]) @ x**2 + np.array([-33, 16, -24]) @ x,
            3 * x[0] - 2 * x[1] ** 2 == 7,
            4 * x[0] - x[2] ** 2 == 11,
        ],
        -143.6461422,
    ),
    63: Case(
        [2, 2, 2],
        lambda x: [
            1000 - np.array([1, 2, 1]) @ x**2 - x[0] * x[1] - x[0] * x[2],
            np.array([8, 14, 7]) @ x == 56,
            cp.sum_squares(x) == 25,
        ],
        961.7151721,
        0,
    ),
    64: Case(
        [1, 1, 1],
        lambda x: [
            np.array([5, 20, 10]) @ x + np.array([50000, 72000, 144000]) @ x**-1,
            np.array([4, 32, 120]) @ x**-1 <= 1,
        ],
        6299.842428,
        1e-5,
    ),
    71: Case(
        [1, 5, 5, 1],
        lambda x: [x[0] * x[3] * cp.sum(x[:3]) + x[2], cp.prod(x) >= 25, cp.sum_squares(x) == 40],
        17.0140173,
        1,
        5,
    ),
    74: Case([0] * 4, _hs74, 5126.4981, [0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55]),
    77: Case([2] * 5, lambda x: _hs46(x, 1, (2 * ROOT2, 8 + ROOT2)), 0.24150513),
    78: Case([-2, 1.5, 2, -1, -1], lambda x: [cp.prod(x), *_hs78_constraints(x)], -2.91970041),
    79: Case([2] * 5, _hs79, 0.0787768209),
    80: Case(
        [-2, 2, 2, -1, -1],
        lambda x: [cp.exp(cp.prod(x)), *_hs78_constraints(x)],
        0.0539498478,
        [-2.3, -2.3, -3.2, -3.2, -3.2],
        [2.3, 2.3, 3.2, 3.2, 3.2],
    ),
    93: Case([5.54, 4.4, 12.02, 11.82, 0.702, 0.852], _hs93, 135.075961, 0),
    100: Case([1, 2, 0, 4, 0, 1, 1], _hs100, 680.6300573),
    # The book has 7049.330923, which is not converged. This is the value of Michalewicz and Schoenauer's problem g10.
    106: Case(
        [5000, 5000, 5000, 200, 350, 150, 225, 425],
        _hs106,
        7049.248021,
        [100, 1000, 1000, *[10] * 5],
        [*[10000] * 3, *[1000] * 5],
    ),
    111: Case([-2.3] * 10, _hs111, -47.76109026, -100, 100),
}


def squares(*residuals):
    return [sum(cp.sum_squares(r) for r in residuals)]


def _box(x, t=0.1 * np.arange(1, 11)):  # noqa: B008
    return squares(cp.exp(-t * x[0]) - cp.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t)))


def _bard(x):
    y = np.array([0.14, 0.18, 0.22, 0.25, 0.29, 0.32, 0.35, 0.39, 0.37, 0.58, 0.73, 0.96, 1.34, 2.1, 4.39])
    u = np.arange(1, 16)
    return squares(y - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2]))


def _meyer(x):
    y = [34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744, 8261, 7030, 6005, 5147, 4427, 3820, 3307, 2872]
    return squares(x[0] * cp.exp(x[1] / (45 + 5 * np.arange(1, 17) + x[2])) - np.array(y))


def _brown_dennis(x):
    t = np.arange(1, 21) / 5
    return squares((x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2)


def _watson(x):
    V = np.vander(np.arange(1, 30) / 29, x.size, increasing=True)
    return squares((V[:, :-1] * np.arange(1, x.size)) @ x[1:] - (V @ x) ** 2 - 1, x[0], x[1] - x[0] ** 2 - 1)


def _powell(x):
    a, b, c, d = x
    return squares(a + 10 * b, np.sqrt(5) * (c - d), (b - 2 * c) ** 2, np.sqrt(10) * (a - d) ** 2)


def _wood(x):
    a, b, c, d = x
    return squares(
        10 * (b - a**2), 1 - a, np.sqrt(90) * (d - c**2), 1 - c, np.sqrt(10) * (b + d - 2), (b - d) / 10**0.5
    )


def _jennrich_sampson(x):
    i = np.arange(1, 11)
    return squares(2 + 2 * i - cp.exp(i * x[0]) - cp.exp(i * x[1]))


# Moré, Garbow and Hillstrom, Testing Unconstrained Optimization Software (1981).
LEAST_SQUARES = {
    "Rosenbrock": Case([-1.2, 1], lambda x: [rosenbrock(x)], 0),
    "Powell, badly scaled": Case([0, 1], lambda x: squares(1e4 * x[0] * x[1] - 1, cp.sum(cp.exp(-x)) - 1.0001), 0),
    "Brown, badly scaled": Case([1, 1], lambda x: squares(x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2), 0),
    "Jennrich and Sampson": Case([0.3, 0.4], _jennrich_sampson, 124.362),
    "Bard": Case([1, 1, 1], _bard, 8.21487e-3),
    "Meyer": Case([0.02, 4000, 250], _meyer, 87.9458),
    "Box": Case([0, 10, 20], _box, 0),
    "Powell, singular": Case([3, -1, 0, 1], _powell, 0),
    "Wood": Case([-3, -1, -3, -1], _wood, 0),
    "Brown and Dennis": Case([25, 5, -5, -1], _brown_dennis, 85822.2),
    "Watson": Case([0] * 9, _watson, 1.39976e-6),
    "Penalty I": Case(range(1, 11), lambda x: squares(1e-5**0.5 * (x - 1), cp.sum_squares(x) - 0.25), 7.08765e-5),
}
