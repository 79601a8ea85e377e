"""The instances on which claims of convergence are tested.

The worst case of a gradient method after k steps is a quadratic with the curvature L/k, and that of an accelerated one
has L/k² (Taylor, Hendrickx and Glineur, 2017). A spectrum that is spread evenly over the orders of magnitude holds both
for every k, so the error shows the worst-case rate all along the run. Nesterov's chain, along which no method of first
order gets further than one entry a step, is the worst case for those that learn the spectrum.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sparsemodel import prox
from sparsemodel.arrays import Array, norm
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.term import Term
from sparsemodel.forms.generalized.form import GeneralizedLasso
from sparsemodel.forms.l1.lasso import Lasso
from sparsemodel.forms.l1.lasso_ball import LassoBall
from sparsemodel.forms.l1.least_squares import LeastSquares
from sparsemodel.forms.program.qp import QP
from sparsemodel.validation.battery import battery
from sparsemodel.validation.battery.case import Case, Hardness, gaussian

QUADRATIC = (Lasso, LassoBall, LeastSquares, GeneralizedLasso, Composite, QP)  # the forms that can hold one
LINKS = 20  # of the chain


def claim_cases(form: type, claim: str, seed: int) -> Iterator[Case]:
    ordinary = [case for case in battery(form, seed) if case.behaviour or "ill-conditioned" in case.name]
    if form not in QUADRATIC:
        chosen = [case for case in ordinary if case.easy or claim == "monotone"]
    else:
        chosen = list(_quadratics(form, claim, np.random.default_rng(seed))) + (ordinary if claim == "monotone" else [])
    return (replace(case, claim=claim) for case in chosen)


def _quadratics(form: type, claim: str, rng: np.random.Generator) -> Iterator[Case]:
    # A linear rate is owed only where the curvature is bounded below. The others must hold however flat the floor is.
    curvatures = np.geomspace(1, 1 / 30, 6) if claim == "linear" else np.geomspace(1, 1e-9, 15)
    U, V = (np.linalg.qr(gaussian(rng, (curvatures.size,) * 2))[0] for _ in range(2))
    yield _planted(form, "curvatures of all sizes", U * np.sqrt(curvatures) @ V.T, V.sum(axis=1))
    links = LINKS // 4 if claim == "linear" else LINKS
    chain = np.eye(links + 1, links) - np.eye(links + 1, links, -1)
    yield _planted(form, "Nesterov's chain", chain, 1 - np.arange(1, links + 1) / (links + 1))


def _planted(form: Any, name: str, A: Array, x: Array) -> Case:
    """The penalty is as faint as the least curvature, so that it leaves the quadratic as hard as it was."""
    curvatures = np.linalg.svd(A, compute_uv=False) ** 2
    lam = 0.0 if form in (LeastSquares, QP, Composite) else 0.01 * curvatures[-1]
    b = A @ x + np.linalg.lstsq(A.T, lam * np.sign(x))[0]
    arguments = {
        Lasso: {"A": A, "b": b, "lam": lam},
        LassoBall: {"A": A, "b": b, "tau": np.abs(x).sum()},
        GeneralizedLasso: {"A": A, "b": b, "W": np.eye(x.size), "lam": lam},
        QP: {"P": A.T @ A, "q": -A.T @ b},
    }.get(form, {"A": A, "b": b})
    hardness = Hardness(curvatures[0] * norm(x) ** 2, curvatures[0] / curvatures[-1])
    return Case(name, _squares if form is Composite else form, arguments, optimum=x, hardness=hardness)


def _squares(A: Array, b: Array) -> Composite:
    return Composite([Term(prox.Squares(), A, b)])
