"""Two formulas for an interpolating polynomial, checked against its linear equations: python examples/interpolation.py

The formulas and the data are those of Ascher and Greif, A First Course in Numerical Methods, chapter 10.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.polynomial import Chebyshev

import sparsemodel as sm


@dataclass(frozen=True)
class Interpolation(sm.CustomForm):
    """The polynomial of least degree that matches the data at the nodes, which are in rising order.

    Where a node is repeated, its data are the value and then the derivatives. A point is the polynomial's Chebyshev
    coefficients, whose equations are far better conditioned than those of the powers.
    """

    nodes: np.ndarray
    data: np.ndarray

    def __post_init__(self) -> None:
        if len(self.nodes) != len(self.data) or (np.diff(self.nodes) < 0).any():
            raise sm.InputError("Give one datum for each node, and the nodes in rising order.")

    @property
    def interval(self) -> tuple[float, float]:
        first, last = self.nodes[0], self.nodes[-1]
        return (first, last) if first < last else (first - 1, last + 1)

    def statement(self) -> cp.Problem:
        basis = [Chebyshev.basis(degree, self.interval) for degree in range(len(self.nodes))]
        orders = np.arange(len(self.nodes)) - np.searchsorted(self.nodes, self.nodes)
        V = np.array([[T.deriv(k)(x) for T in basis] for x, k in zip(self.nodes, orders, strict=True)])
        return cp.Problem(cp.Minimize(0), [V @ cp.Variable(len(basis)) == self.data])

    def coefficients(self, polynomial: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The point for a polynomial that can be evaluated: a cosine transform of its values at Chebyshev nodes."""
        return Chebyshev.interpolate(polynomial, len(self.nodes) - 1, self.interval).coef


def barycentric_weights(nodes: np.ndarray) -> np.ndarray:
    """wⱼ = 1/Π (xⱼ - xᵢ) over i ≠ j."""
    return 1 / (nodes[:, None] - nodes + np.eye(len(nodes))).prod(axis=1)


def divided_differences(nodes: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Newton's coefficients f[x₀], f[x₀, x₁], ... Over k + 1 copies of a node, that is the k-th derivative over k!."""
    first_copy = np.searchsorted(nodes, nodes)
    column = data[first_copy].astype(float)
    for k in range(1, len(nodes)):
        for j in reversed(range(k, len(nodes))):
            if nodes[j] == nodes[j - k]:
                column[j] = data[first_copy[j] + k] / math.factorial(k)
            else:
                column[j] = (column[j] - column[j - 1]) / (nodes[j] - nodes[j - k])
    return column


def repeats_a_node(p: Interpolation) -> str | None:
    return None if np.diff(p.nodes).all() else "it takes no derivatives"


@sm.register("barycentric", solves=Interpolation, refuses=repeats_a_node)
def barycentric(p: Interpolation) -> np.ndarray:
    """p(x) = Σ wⱼyⱼ/(x - xⱼ) over Σ wⱼ/(x - xⱼ). It is the formula for many nodes."""
    # A common factor of the weights cancels. On an interval of length 4 their products do not overflow.
    weights = barycentric_weights(4 * p.nodes / np.ptp(p.interval))

    def value(x: float) -> float:
        if x in p.nodes:
            return p.data[np.searchsorted(p.nodes, x)]
        terms = weights / (x - p.nodes)
        return terms @ p.data / terms.sum()

    return p.coefficients(np.vectorize(value, otypes=[float]))


@sm.register("newton-hermite", solves=Interpolation)
def newton_hermite(p: Interpolation) -> np.ndarray:
    """p(x) = c₀ + (x - x₀)(c₁ + (x - x₁)(c₂ + ...)). With nodes in rising order it loses digits past some dozens."""
    differences = divided_differences(p.nodes, p.data)

    def value(x: np.ndarray) -> np.ndarray:
        total = np.zeros_like(x)
        for node, difference in zip(p.nodes[::-1], differences[::-1], strict=True):
            total = total * (x - node) + difference
        return total

    return p.coefficients(value)


values = Interpolation(np.array([9, 12, 15, 18]), np.array([35.3, 34.1, 35.0, 35.5]))
logarithm = Interpolation(np.array([1, 1, 2, 2]), np.array([0, 1, math.log(2), 0.5]))  # ln x and its slope
reports = [sm.crosscheck(values, ["barycentric", "newton-hermite"]), sm.crosscheck(logarithm, ["newton-hermite"])]
print(*reports, sep="\n\n")

cubic = Chebyshev(sm.solve(logarithm, "newton-hermite").x, logarithm.interval)
print(f"\nAt 1.5 the cubic is {cubic(1.5):.6f}, and the logarithm {math.log(1.5):.6f}.")
