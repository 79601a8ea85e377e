"""The hand-written solvers, one algorithm per file. Importing this package registers them.

They use sparsemodel's public API alone, as anyone's plugin would.
"""

import importlib

SOLVERS = {
    "l1": "ista fista mfista fista_fallback cd pcd spg lars working_set in_crowd admm douglas_rachford ipm tnipm irls"
    " nesta",
    "least_squares": "svd cg",
    "composite": "proximal_newton gradient newton quasi_newton admm pdhg davis_yin direct ssnal",
    "composite.interior": "ipm",
    "composite.spectral": "glasso douglas_rachford",
    "dictionary": "bsc highdim ifd_ampm ink_svd ipr ksvd mod online proximal sidco",
    "recovery": "exhaustive gomp iht mp omp prony revising thresholding ide ipp irls isp l0soft scsa amp",
    "nonconvex": "working_set proximal_gradient ipp isp reweighted",
    "program": "ipm active_set admm augmented_lagrangian barrier",
    "trend": "admm dynamic_programming ipm irls riccati",
    "generalized": "admm ipm irls",
    "truss": "ipm member_adding",
    "nonlinear": "newton quasi_newton gauss_newton sqp augmented_lagrangian",
}
"""The files of each family that register a solver, in the order in which solvers are listed."""

for _family, _files in SOLVERS.items():
    for _file in _files.split():
        importlib.import_module(f"{__name__}.{_family}.{_file}")
