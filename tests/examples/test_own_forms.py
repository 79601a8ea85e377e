"""The examples of a user's own form, against the figures of Ascher and Greif and against CVXPY."""

import runpy
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Polynomial

import sparsemodel as sm

EXAMPLES = Path(__file__).parents[2] / "examples"
approx = pytest.approx


@pytest.fixture
def eigen():
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / "largest_eigenvalue.py")))


@pytest.fixture
def poly():
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / "interpolation.py")))


def test_the_three_iterations_agree_with_the_semidefinite_program(eigen):
    assert eigen.report.ok and [row.result.objective for row in eigen.report.rows] == approx([32] * 3)
    matrices = [np.array([[0.0, 1], [1, 0]]), np.diag([-9.0, -2, -1]), np.diag([-9.0, 2, 2]), np.array([[3.0]])]
    for seed in range(3):
        M = np.random.default_rng(seed).standard_normal((7, 7))
        matrices.append(10.0 ** (3 * seed - 3) * (M + M.T))
    for A in matrices:
        report = sm.crosscheck(eigen.LargestEigenvalue(A), ["power", "rayleigh", "qr"])
        assert report.ok and [row.result.objective for row in report.rows] == approx([np.linalg.eigvalsh(A)[-1]] * 3)


def test_the_power_method_is_twice_as_fast_with_twice_the_gap(eigen):
    def steps_to_32(diagonal):
        vectors = islice(eigen.power_steps(np.diag(diagonal), np.ones(32)), 1000)
        return next(k for k, v in enumerate(vectors, 1) if abs(v @ (diagonal * v) - 32) < 1e-8)

    assert (steps_to_32(np.arange(1, 33)), steps_to_32(np.r_[1:31, 30, 32])) == (291, 154)


def test_the_rayleigh_iteration_is_cubic_and_the_cross_check_catches_its_lesser_eigenvalue(eigen):
    A, start = np.diag(np.arange(1.0, 33)), np.arange(1.0, 33) ** 8
    quotients = list(eigen.rayleigh_steps(A, start))
    assert quotients[1:3] == approx([30.920095, 30.999286], abs=1e-6)
    assert 31 - quotients[3] == approx(3.4e-10, rel=0.05)
    sm.register("unguarded", solves=eigen.LargestEigenvalue)(lambda p: quotients[-1])
    assert sm.crosscheck(eigen.LargestEigenvalue(A), ["unguarded"]).rows[0].verdict == "disagrees"


def test_the_qr_iteration_finds_the_published_spectrum_in_no_more_steps(eigen):
    A = np.array([[5, -1, -5, 4], [-1, 3, -2, -3], [-3, -2, 6, 3], [1, -3, 3, 10]]) / 10
    eigenvalues, steps = zip(*eigen.qr_eigenvalues(A), strict=True)
    assert sorted(eigenvalues) == approx([-0.010679, 0.206081, 0.918871, 1.285726], abs=1e-6)
    assert sum(steps) <= 0 + 3 + 3 + 5
    with pytest.raises(np.linalg.LinAlgError, match="real eigenvalues"):
        list(eigen.qr_eigenvalues(np.array([[0.0, -1], [1, 0]])))


def interpolant(poly, nodes, data, solver):
    problem = poly.Interpolation(np.array(nodes), np.array(data))
    report = sm.crosscheck(problem, [solver])
    assert report.ok
    return Chebyshev(report.rows[0].result.x, problem.interval)


@pytest.mark.parametrize("solver", ["barycentric", "newton-hermite"])
def test_values_give_the_published_polynomials(poly, solver):
    parabola = interpolant(poly, [1, 2, 4], [1, 3, 3], solver)
    assert parabola.convert(kind=Polynomial).coef == approx([-7 / 3, 4, -2 / 3]) and parabola(3) == approx(11 / 3)
    assert interpolant(poly, [9, 12, 15, 18], [35.3, 34.1, 35, 35.5], solver)(13) == approx(34.29, abs=0.005)
    assert interpolant(poly, [12, 15], [34.1, 35], solver)(13) == approx(34.4)
    assert interpolant(poly, [2], [7], solver)(5) == approx(7)


def test_weights_and_divided_differences_are_the_published_ones(poly):
    assert poly.barycentric_weights(np.array([1, 2, 4])) == approx([1 / 3, -1 / 2, 1 / 6])
    for nodes, data, expected in [
        ([1, 2, 4, 5], [1, 3, 3, 4], [1, 2, -2 / 3, 1 / 4]),
        ([1, 1, 2, 2], [0, 1, np.log(2), 0.5], [0, 1, -0.306853, 0.113706]),
        (
            [8.3, 8.3, 8.3, 8.6, 8.6],
            [17.564921, 3.116256, 0.120482, 18.505155, 3.151762],
            [17.564921, 3.116256, 0.060241, -0.002389, 0.000233],
        ),
    ]:
        assert poly.divided_differences(np.array(nodes), np.array(data)) == approx(expected, abs=1e-6)
        interpolant(poly, nodes, data, "newton-hermite")


def test_derivatives_give_the_published_polynomials(poly):
    assert all(report.ok for report in poly.reports) and poly.cubic(1.5) == approx(0.409074, abs=1e-6)
    parabola = interpolant(poly, [0, 0, 5], [1.5, 1, 0], "newton-hermite")
    assert parabola.convert(kind=Polynomial).coef == approx([1.5, 1, -0.26])
    assert "no derivatives" in sm.explain(poly.logarithm).refusals["barycentric"]


def test_the_barycentric_formula_keeps_its_digits_at_many_nodes_in_any_units(poly):
    t = np.polynomial.chebyshev.chebpts2(120)
    curve = interpolant(poly, 1e-5 * t, np.sin(20 * t), "barycentric")
    assert curve(1e-5 * np.linspace(-1, 1, 50)) == approx(np.sin(20 * np.linspace(-1, 1, 50)), abs=1e-11)


def test_a_wrong_formula_and_unordered_nodes_are_caught(poly):
    sm.register("broken-line", solves=poly.Interpolation)(
        lambda p: p.coefficients(lambda x: np.interp(x, p.nodes, p.data))
    )
    assert sm.crosscheck(poly.values, ["broken-line"]).rows[0].verdict == "disagrees"
    with pytest.raises(sm.InputError, match="rising order"):
        poly.Interpolation(np.array([2, 1]), np.array([0, 0]))
