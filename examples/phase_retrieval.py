"""A sparse signal from fewer intensities than unknowns: python examples/phase_retrieval.py [PICTURE]"""

import sys

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import sparsemodel as sm

rng, m, n, k = np.random.default_rng(0), 150, 200, 6
signal = np.bincount(rng.choice(n, k, replace=False), rng.standard_normal(k), n)
A = rng.standard_normal((m, n))
intensities = (A @ signal) ** 2  # the signs are lost

# The spectral start of Cai, Li and Ma (2016): the leading eigenvector on the columns that go most with the intensities.
likely = np.argsort(intensities @ A**2)[-2 * k :]
start = np.zeros(n)
start[likely] = np.linalg.eigh(A[:, likely].T * intensities @ A[:, likely])[1][:, -1] * np.sqrt(intensities.mean())

x = cp.Variable(n, value=start)
problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.square(A @ x) - intensities)), [sm.prox.Cardinality(k)(x)])
result = sm.solve(problem, nlp=True, starts=5)
recovered = x.value * np.sign(x.value @ signal)  # x and -x have the same intensities
print(result, f"Largest error: {np.abs(recovered - signal).max():.1e}", sep="\n")

figure, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ax.stem(signal, linefmt="C7-", markerfmt="C7 ", basefmt="C7-", label="Signal")
ax.plot(likely, start[likely] * np.sign(start @ signal), "C1x", label="Spectral start")
ax.plot(result.support, recovered[result.support], "C0o", label="Recovered")
ax.set(title=f"{k} non-zeros of {n} from {m} intensities", xlabel="Entry")
figure.legend(loc="outside right upper")
figure.savefig(sys.argv[1], dpi=90) if sys.argv[1:] else plt.show()
