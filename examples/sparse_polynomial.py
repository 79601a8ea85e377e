"""Find a polynomial of degree 80 with 6 terms from 30 values: python examples/sparse_polynomial.py [PICTURE]"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import sparsemodel as sm

rng = np.random.default_rng(0)
degree = 80
coefficients = np.zeros(degree + 1)
coefficients[[2, 5, 11, 23, 40, 80]] = [1.0, -0.8, 0.6, 0.4, -0.2, 0.1]
nodes = np.cos(np.pi * rng.random(30))  # with this density the Chebyshev polynomials are orthogonal
A = sm.operators.chebyshev(nodes, degree)
values = A @ coefficients

sparsest, shortest = sm.solve(sm.BasisPursuit(A, values)), sm.solve(sm.LeastSquares(A, values))
print(sparsest)
print(f"Largest error: {np.abs(sparsest.x - coefficients).max():.1e}")

t = np.linspace(-1, 1, 1000)
basis = sm.operators.chebyshev(t, degree)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), width_ratios=(3, 2), layout="constrained")
left.plot(t, basis @ coefficients, color="0.8", linewidth=4, label="truth")
left.plot(t, basis @ shortest.x, color="C1", linewidth=0.8, label="least squares")
left.plot(t, basis @ sparsest.x, color="C0", linewidth=1, label="basis pursuit")
left.plot(nodes, values, "k.", label="given")
left.legend(ncols=4, loc="upper center", fontsize="small")
left.set(xlabel="t", ylim=(-3, 3.6))
sm.plot(sparsest, ax=right, truth=coefficients).set(xlabel="degree", ylabel="coefficient")
figure.savefig(sys.argv[1], dpi=90) if sys.argv[1:] else plt.show()
