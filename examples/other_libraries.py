"""scikit-learn, spgl1 and SciPy's linprog as plugins, held against the battery: python examples/other_libraries.py

Each runs at tight tolerances, and says when it stopped at a limit, so that it is not blamed for being slow.
The first two come with `pip install ".[bench]"`.
"""

import logging
import warnings
from importlib.util import find_spec

import numpy as np

import sparsemodel as sm


@sm.register("sklearn-cd", solves=sm.Lasso, handles=["nonneg"], refuses=lambda p: None if p.lam else "lam is 0")
def sklearn_cd(p: sm.Lasso) -> sm.Iterate:
    from sklearn.linear_model import Lasso

    model = Lasso(p.lam / p.b.size, fit_intercept=False, positive=p.nonneg, tol=1e-10, max_iter=10_000)
    model.fit(np.array(p.A.toarray()), p.b)
    return sm.Iterate(model.coef_, stopped="iteration_limit" if model.n_iter_ >= 10_000 else None)


@sm.register("sklearn-lars", solves=sm.Lasso)
def sklearn_lars(p: sm.Lasso) -> np.ndarray:
    from sklearn.linear_model import LassoLars

    return LassoLars(p.lam / p.b.size, fit_intercept=False).fit(np.array(p.A.toarray()), p.b).coef_


@sm.register("spgl1", solves=sm.BPDN)
def spgl1_bpdn(p: sm.BPDN) -> sm.Iterate:
    from spgl1 import spg_bpdn

    x, _, _, info = spg_bpdn(p.A.toarray(), np.array(p.b), p.sigma, opt_tol=1e-10, bp_tol=1e-10, iter_lim=2000)
    return sm.Iterate(x, stopped=None if info["stat"] <= 4 else "iteration_limit")


@sm.register("linprog", solves=sm.LP)
def scipy_linprog(p: sm.LP) -> sm.Iterate:
    from scipy.optimize import linprog

    found = linprog(p.c, p.A_ub.toarray(), p.b_ub, p.A_eq.toarray(), p.b_eq, p.bounds)
    if not found.success:  # it gives no ray, so its word on an infeasible problem cannot be checked
        return sm.Iterate(p.zeros(), stopped="stalled")
    return sm.Iterate(found.x, -np.concatenate([found.ineqlin.marginals, found.eqlin.marginals]))


if __name__ == "__main__":
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    packages = {"sklearn-cd": "sklearn", "sklearn-lars": "sklearn", "spgl1": "spgl1", "linprog": "scipy"}
    reports = {name: sm.conformance(name) for name, package in packages.items() if find_spec(package)}
    print(*reports.values(), sep="\n\n")
