"""One problem for each kind of form and each kind of value that a saved file can hold, made without random numbers.

tests/io/version1/ holds these as the first format wrote them. Add to this list, and never change an entry.
"""

import datetime

import numpy as np
import pandas as pd
import scipy.sparse as sp

import sparsemodel as sm
from sparsemodel import operators as ops

A = (np.arange(24.0).reshape(4, 6) ** 2 % 11 - 4) / 2
b = np.array([1.0, -2.0, 3.0, 0.5])
w = np.array([1.0, 0.0, 2.0, 1.0, 0.5, 1.0])
y = np.array([1.0, 2.5, np.nan, 3.0, 7.0, 6.0])
days = np.array([0, 1, 4, 5, 9, 30])


def combined():
    left = ops.hstack([ops.dct(8, [0, 3, 4, 6]), np.eye(4)])
    square = ops.hadamard(8) @ ops.convolution([1.0, 0.5], 8, "periodic") + (2 - 1j) * ops.fourier((2, 4)).T
    return ops.hstack([left, ops.mask(8, [0, 1, 2, 7]) @ square.H])


FORMS = {
    "lasso": lambda: sm.Lasso(A, b, 0.5, weights=w, l2=w / 4, nonneg=w > 0.7),
    "sparse-complex-lasso": lambda: sm.Lasso(sp.csr_array(A * (A > 0) * (1 + 2j)), b * 1j, 0.5),
    "operator-lasso": lambda: sm.Lasso(combined(), b, 0.5),
    "basis-pursuit": lambda: sm.BasisPursuit(A, A @ w, w + 1, nonneg=True),
    "bpdn": lambda: sm.BPDN(A, b, 0.25, w),
    "lasso-ball": lambda: sm.LassoBall(A, b, 0.5),
    "dantzig": lambda: sm.Dantzig(A, b, 0.5, w + 1),
    "least-squares": lambda: sm.LeastSquares(A, b, 0.5, min_norm=False),
    "generalized-lasso": lambda: sm.GeneralizedLasso(A, b, ops.difference(6), 0.5),
    "dated-trend": lambda: sm.TrendFilter(
        pd.Series(
            y,
            pd.to_datetime(days, unit="D", utc=True).as_unit("us").tz_convert("Asia/Tokyo").rename("day"),
            name="prix €",
        ),
        2,
    ),
    "weighted-trend": lambda: sm.TrendFilter(y, 0.5, 0, days[::-1], w + 1, index=list("abcdef"), name=("a", 1)),
    "quarterly-cycle": lambda: sm.HodrickPrescott(
        pd.Series(y, pd.period_range("2020Q1", periods=6, freq="Q"), name=datetime.date(2021, 7, 1)), 1600
    ),
    "truss": lambda: sm.Truss(
        [[0, 0], [2, 0], [1, 1]], {0: "xy", 1: "y"}, {2: (0, -1)}, [[0, 1], [0, 2], [1, 2]], 4, 2
    ),
    "penalised-truss": lambda: sm.Truss.cantilever(3, 3, lam=0.1),
    "truss-layout": lambda: sm.TrussLayout(
        [[0, 0], [2, 0], [1, 1]], [0, 1], [{2: (0, -1)}, {2: (1, 0)}], 2, 3, 0.5, 0.1, outline=[[0, 0], [2, 0], [1, 2]]
    ),
    "composite": lambda: sm.Composite(
        [
            *(
                sm.Term(f, A[:, :4], b, weight=2)
                for f in (sm.prox.Huber(0.5), sm.prox.Logistic(1), sm.prox.Poisson(2, 3))
            ),
            *(
                sm.Term(f, A[:, :4])
                for f in (sm.prox.Squares(2), sm.prox.Quantile(0.3), sm.prox.Hinge(2), sm.prox.L2(2))
            ),
            *(sm.Term(f, 4) for f in (sm.prox.L1([1, 0, 2, 3]), sm.prox.Groups([0, 1, 0, 1], [1, 2]), sm.prox.LInf(2))),
            *(sm.Term(f, 4, shape=(2, 2)) for f in (sm.prox.Nuclear(2), sm.prox.Groups(), sm.prox.Simplex(2))),
            *(sm.Term(f, 4) for f in (sm.prox.Box([0, -np.inf, 0, 0]), sm.prox.L1Ball(3, 0.5), sm.prox.L2Ball(2))),
            *(
                sm.Term(f, 4)
                for f in (sm.prox.LInfBall(2), sm.prox.HalfSpace([1, 2, 3, 4], 9), sm.prox.Affine(A[:2, :4], b[:2]))
            ),
            sm.Term(sm.prox.LogBarrier(2), 4, -1),
        ],
        linear=[1, 2, 0, 0],
        constant=5,
    ),
    "lp": lambda: sm.LP(
        [3, 2],
        [[1, 1], [1, -1]],
        [4, np.inf],
        bounds=[(0, 3), (None, None)],
        b_lb=[1, -2],
        constant=7,
        maximize=True,
        column_names=["x one", "=y"],
        row_names=["range", "floor"],
    ),
    "sparse-approximation": lambda: sm.SparseApproximation(A, b, k=2),
    "sparse-coding": lambda: sm.SparseApproximation(A, np.outer(b, w) + 1j, sigma=0.25, budget=1e6),
    "dictionary-learning": lambda: sm.DictionaryLearning(A, 5, 2, max_coherence=0.6),
    "penalised-dictionary": lambda: sm.DictionaryLearning(A + 1j, 3, 1, lam=0.5),
    "frame-design": lambda: sm.FrameDesign(3, 7),
    "qp": lambda: sm.QP(sp.csr_array(A.T @ A), w, A_eq=A[:1], b_eq=b[:1], bounds=(-1, 1)),
}
