"""Recover 20 spikes among 1,024 samples from 128 Fourier coefficients: python examples/fourier_recovery.py [PICTURE]"""

import sys

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import sparsemodel as sm

rng = np.random.default_rng(0)
n, m, k = 1024, 128, 20
signal = np.zeros(n)
signal[rng.choice(n, k, replace=False)] = rng.standard_normal(k)
F = sm.operators.fourier(n, rows=rng.choice(n, m, replace=False))
samples = F @ signal

x = cp.Variable(n, complex=True)
result = sm.solve(cp.Problem(cp.Minimize(cp.norm1(x)), [F @ x == samples]))
print(result)
print(f"Largest error: {np.abs(x.value - signal).max():.1e}")

figure, (top, bottom) = plt.subplots(2, figsize=(8, 5), sharex=True, sharey=True, layout="constrained")
sm.plot(sm.solve(sm.LeastSquares(F, samples)), ax=top, truth=signal, markersize=2)
top.set(title="Least squares spreads the signal out", xlabel="")
sm.plot(result, ax=bottom, truth=signal)
figure.savefig(sys.argv[1], dpi=90) if sys.argv[1:] else plt.show()
