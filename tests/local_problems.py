"""What the tests of problems that are not convex share."""

import cvxpy as cp
import numpy as np
import pytest

needs_engine = pytest.mark.skipif(not hasattr(cp.Problem, "is_dnlp"), reason="CVXPY has derivatives from 1.9 on")


def regression(m=40, n=12, seed=0, noise=0.1):
    """(A, b, x) with three non-zeros, and columns of about unit length."""
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((m, n)) / m**0.5, np.zeros(n)
    x[[1, 4, 7]] = 3, -2, 2.5
    return A, A @ x + noise * rng.standard_normal(m), x


def fit_on(A, b, support):
    x = np.zeros(A.shape[1], np.result_type(A, b))
    x[list(support)] = np.linalg.lstsq(A[:, list(support)], b)[0]
    return x


def started(*values, **attributes):
    x = cp.Variable(len(values), **attributes)
    x.value = np.array(values, float)
    return x
