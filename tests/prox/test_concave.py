import cvxpy as cp
import numpy as np
import pytest

import sparsemodel as sm
from sparsemodel import prox

FORMULAS = {
    "MCP": (prox.MCP(0.8, 2.5), lambda t: np.where(t < 2, 0.8 * t - t**2 / 5, 0.8)),
    "SCAD": (prox.SCAD(0.5, 3), lambda t: np.select([t < 0.5, t < 1.5], [t / 2, (3 * t - t**2 - 0.25) / 4], 0.5)),
    "LogSum": (prox.LogSum(0.3), lambda t: np.log(1 + t / 0.3)),
    "Lq": (prox.Lq(0.5), np.sqrt),
    "Lq near 1": (prox.Lq(0.95), lambda t: t**0.95),
    "Lq near 0": (prox.Lq(0.05), lambda t: t**0.05),
    "CappedL1": (prox.CappedL1(0.7), lambda t: np.minimum(t, 0.7)),
    "L0": (prox.L0(), lambda t: 1.0 * (t > 0)),
}
OTHERS = [
    prox.Cardinality(2),
    prox.Rank(1),
    prox.MCP(1.0).of_groups(),
    prox.Lq(0.5).of_groups([0, 0, 1, 1, 1, 2], [1, 0, 2]),
]
OTHERS += [
    prox.SCAD(1.0, weights=2).of_singular_values(),
    prox.L0().of_singular_values(),
    prox.MCP(1.0, weights=[0, 1, 2]),
]


@pytest.mark.parametrize("step", [0.01, 0.09, 1.0, 2.0, 2.5, 9.0])
@pytest.mark.parametrize("name", FORMULAS)
def test_a_prox_is_the_global_minimiser_on_a_fine_grid(name, step):
    f, formula = FORMULAS[name]
    v, grid = np.linspace(0, 8, 161), np.linspace(0, 8, 8001)[:, None]
    u = f.prox(v, step)
    assert f(-v) == pytest.approx(formula(v).sum(), rel=1e-12)
    least = (formula(grid) + (grid - v) ** 2 / (2 * step)).min(axis=0)
    assert (formula(u) + (u - v) ** 2 / (2 * step) <= least + 1e-12).all()
    assert np.allclose(f.prox(1j * v, step), 1j * u) and np.array_equal(f.prox(-v, step), -u)


@pytest.mark.parametrize("name", FORMULAS)
def test_slopes_are_those_of_the_formula(name):
    (f, formula), t = FORMULAS[name], np.array([0.1, 0.6, 1.2, 5])
    assert f.slopes(t) == pytest.approx((formula(t + 1e-6) - formula(t - 1e-6)) / 2e-6, abs=1e-7)


def test_every_function_that_is_not_convex_is_tested():
    offered = {kind for kind in map(vars(prox).get, prox.__all__) if isinstance(kind, type) and not kind.convex}
    tested = {type(f) for f in [*OTHERS, *(f for f, _ in FORMULAS.values())]}
    assert tested == offered - {prox.Concave, prox.Penalty}


@pytest.mark.parametrize("f", OTHERS, ids=repr)
def test_a_search_finds_nothing_better_and_the_function_can_be_saved(f, tmp_path):
    report = sm.check_prox(f)
    assert report.ok, report
    shape = report.worst.v.shape
    problem = sm.Composite([sm.Term(f, int(np.prod(shape)), shape=shape)])
    sm.save(problem, tmp_path / "problem.npz")
    v = np.random.default_rng(0).normal(0, 2, shape)
    assert np.array_equal(sm.load(tmp_path / "problem.npz").terms[0].function.prox(v, 0.7), f.prox(v, 0.7))


def test_a_penalty_applies_to_group_norms_and_singular_values():
    Z = np.array([[3.0, 4], [0, 0], [6, 8]])
    assert prox.Lq(0.5).of_groups()(Z) == pytest.approx(5**0.5 + 10**0.5)
    assert prox.L0().of_singular_values()(Z) == 1
    assert prox.CappedL1(20).of_singular_values()(Z) == pytest.approx(125**0.5)


class Hard(prox.Function):
    convex, entrywise = False, True

    def __init__(self, threshold):
        self.threshold = threshold

    def value(self, z):
        return np.count_nonzero(z)

    def prox(self, v, step):
        return v * (np.abs(v) > self.threshold(step))


class Wells(prox.Function):
    convex = False

    def __init__(self, factor=4):
        self.factor = factor

    def value(self, z):
        return np.sum((z**2 - 1) ** 2)

    def gradient(self, z):
        return self.factor * z * (z**2 - 1)


class Sphere(prox.Set):
    convex = False

    def project(self, v):
        return v / np.linalg.norm(v) if v.any() else np.eye(v.size)[0].reshape(v.shape)


@pytest.mark.parametrize("f", [Hard(lambda step: np.sqrt(2 * step)), Wells(), Sphere()], ids=repr)
def test_a_users_right_function_passes_the_search(f):
    assert sm.check_prox(f).ok


class LocalOnly(prox.MCP):
    def prox(self, v, step):
        return np.where(np.abs(v) > self.gamma * self.lam, v, prox.soft_threshold(v, step * self.lam))


@pytest.mark.parametrize("f", [Hard(np.sqrt), Hard(lambda step: step), Wells(2), LocalOnly(1.0)], ids=repr)
def test_a_users_wrong_function_fails_it(f):
    assert not sm.check_prox(f).ok


def test_a_users_own_functions_are_solved_with():
    x, y = cp.Variable(3), np.array([2.0, 0.5, -3])
    fit = cp.sum_squares(x - y) / 2
    assert sm.solve(cp.Problem(cp.Minimize(fit + Hard(lambda t: np.sqrt(2 * t))(x)))).x == pytest.approx([2, 0, -3])
    assert sm.solve(cp.Problem(cp.Minimize(fit), [Sphere()(x)])).x == pytest.approx(y / np.linalg.norm(y), abs=1e-5)
    result = sm.solve(sm.Composite([sm.Term(Wells(), 3)]), x0=y)
    assert result.status == "stationary" and np.abs(result.x) == pytest.approx(1)


def test_a_wrong_gradient_or_prox_makes_no_point_stationary():
    flat = sm.Composite([sm.Term(Wells(0), 2)])
    assert "gradient of Wells" in sm.certify(flat, [0.5, 2]).reason
    idle = type(
        "Idle",
        (prox.Function,),
        {"convex": False, "value": lambda _, z: np.sqrt(np.abs(z)).sum(), "prox": lambda _, v, step: v},
    )
    problem = sm.Composite([sm.Term(prox.Squares(), 2, [1, 2]), sm.Term(idle(), 2)])
    assert not sm.certify(problem, [1, 2]).passed


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: prox.MCP(-1), "lam"),
        (lambda: prox.MCP(1, 0), "gamma"),
        (lambda: prox.SCAD(1, 2), "a must"),
        (lambda: prox.LogSum(0), "eps"),
        (lambda: prox.Lq(1), "q must"),
        (lambda: prox.Lq(np.nan), "q"),
        (lambda: prox.CappedL1(np.inf), "theta"),
        (lambda: prox.Cardinality(1.5), "k must"),
        (lambda: prox.Rank(-1), "r must"),
        (lambda: prox.Rank(1)(cp.Variable(4)), "shape"),
        (lambda: prox.L0([1, 2]).of_groups(), "one weight"),
    ],
)
def test_a_parameter_out_of_range_is_named(make, name):
    with pytest.raises(sm.InputError, match=name):
        make()


@pytest.mark.parametrize("sign", [1, -1])
def test_cvxpy_itself_solves_nothing_in_their_place(sign):
    x, X = cp.Variable(3), cp.Variable((2, 2))
    problems = [
        cp.Problem(cp.Minimize(cp.sum_squares(x - 1) + sign * f(x))) for f in (prox.MCP(1.0), prox.L0(), Wells())
    ]
    problems += [
        cp.Problem(cp.Minimize(cp.sum_squares(X - 1)), [f(X)]) for f in (prox.Cardinality(1), prox.Rank(1), Sphere())
    ]
    for problem in problems:
        with pytest.raises(cp.DCPError):
            problem.solve()
        assert not getattr(problem, "is_dnlp", bool)()
