"""The battery of `Composite`: each loss, penalty and constraint at least once, for each kind of solver.

In an easy case each term matters: the optimum without it is far from being the optimum.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from sparsemodel import prox
from sparsemodel.arrays import Array
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.term import Term
from sparsemodel.validation.battery.case import UNITS, Case, benign, gaussian, with_spectrum

LOSSES: dict[str, Callable[[Any, Array], Term]] = {
    "squares": lambda A, b: Term(prox.Squares(), A, b, weight=0.7),
    "Huber": lambda A, b: Term(prox.Huber(np.abs(b).mean()), A, b),
    "logistic": lambda A, b: Term(prox.Logistic(np.where(b > 0, 1, -1)), A),
    "Poisson": lambda A, b: Term(prox.Poisson(np.ceil(np.abs(b))), A),
    "log barrier": lambda A, b: Term(prox.LogBarrier(), A, -1 - np.abs(b)),
    "absolute": lambda A, b: Term(prox.L1(), A, b),
    "hinge": lambda A, b: Term(prox.Hinge(), A, -np.abs(b)),
    "quantile": lambda A, b: Term(prox.Quantile(0.3), A, b),
    "length": lambda A, b: Term(prox.L2(), A, b),
    "worst": lambda A, b: Term(prox.LInf(), A, b),
    "squared hinge": lambda A, b: Term(prox.SquaredHinge(), A, -np.abs(b)),
    "softmax": lambda A, b: Term(prox.Softmax(axis=1), A, b - 2, shape=(b.size // 3, 3)),
    "cubes": lambda A, b: Term(prox.Power(3), A, b),
    "inverse": lambda A, b: Term(prox.Power(-1), A, -1 - np.abs(b)),
    "power": lambda A, b: Term(prox.Power(1.5), A, b),
    "largest": lambda A, b: Term(prox.Max(), A, -np.abs(b)),
    "largest few": lambda A, b: Term(prox.SumLargest(3.5), A, -np.abs(b)),
}
OTHERS: dict[str, Callable[[int, float, float], Term]] = {  # of the unknowns, a weight and the size of x
    "ridge": lambda n, lam, size: Term(prox.Squares(lam / size), n),
    "l1": lambda n, lam, size: Term(prox.L1(np.linspace(0, 2, n)), n, weight=lam),
    "groups": lambda n, lam, size: Term(prox.Groups(np.arange(n) // 2, lam), n),
    "max": lambda n, lam, size: Term(prox.LInf(lam), n),
    "nuclear": lambda n, lam, size: Term(prox.Nuclear(lam), n, shape=(2, n // 2)),
    "variation": lambda n, lam, size: Term(prox.L1(lam), np.diff(np.eye(n), axis=0)),
    "sorted l1": lambda n, lam, size: Term(prox.SortedL1(np.linspace(2, 0.5, n)), n, weight=lam),
    "ranks": lambda n, lam, size: Term(prox.DotSort(np.linspace(1, -0.5, n)), n, weight=lam),
    "squared l1": lambda n, lam, size: Term(prox.SquaredL1(lam / size), n),
    "spectral": lambda n, lam, size: Term(prox.Spectral(lam), n, shape=(2, n // 2)),
    "total variation": lambda n, lam, size: Term(prox.TotalVariation(lam), n),
    "entropy": lambda n, lam, size: Term(prox.Entropy(lam), n, -size),
    "root": lambda n, lam, size: Term(prox.Power(0.5, lam), n, -size),
    "relative entropy": lambda n, lam, size: Term(prox.RelativeEntropy(lam), n, -size, shape=(n // 2, 2)),
    "log det": lambda n, lam, size: Term(prox.LogDet(lam), np.eye(4, n), -size * np.eye(2).ravel(), shape=(2, 2)),
    "semidefinite": lambda n, lam, size: Term(prox.Semidefinite(), np.eye(4, n), shape=(2, 2)),
    "cone": lambda n, lam, size: Term(prox.SecondOrderCone(), n, -0.1 * size * np.eye(n)[0]),
    "rising": lambda n, lam, size: Term(prox.Monotone(), n),
    "signs": lambda n, lam, size: Term(prox.Box(0), n),
    "box": lambda n, lam, size: Term(prox.Box(-0.1 * size, 0.2 * size), n),
    "simplex": lambda n, lam, size: Term(prox.Simplex(size), n),
    "l1 ball": lambda n, lam, size: Term(prox.L1Ball(0.4 * size), n),
    "l2 ball": lambda n, lam, size: Term(prox.L2Ball(0.2 * size), n, 0.1 * size),
    "cube": lambda n, lam, size: Term(prox.LInfBall(0.1 * size), n),
    "half-space": lambda n, lam, size: Term(prox.HalfSpace(np.ones(n), -2 * size), n),
    "plane": lambda n, lam, size: Term(prox.Affine(np.tri(2, n, 2), np.array([2, -1]) * size), n),
    "an equation": lambda n, lam, size: Term(prox.Box(0, 0), np.ones((1, n)), size),
    "a distant ball": lambda n, lam, size: Term(prox.L2Ball(size), np.tri(n), 100 * size),
}


def _made(loss: str, others: tuple[str, ...], A: Any, b: Array, lam: float, size: float, c: Any = None) -> Composite:
    return Composite([LOSSES[loss](A, b), *(OTHERS[name](A.shape[1], lam, size) for name in others)], c)


def _of_matrix(cone: bool, S: Array, lam: float, size: float) -> Composite:
    """The graphical lasso, or the nearest matrix of the cone that has a given diagonal."""
    n, on_diagonal = len(S), np.eye(len(S)).ravel()
    if not cone:
        return Composite(
            [Term(prox.LogDet(), n * n, shape=S.shape), Term(prox.L1(lam * (1 - on_diagonal)), n * n)], S.ravel()
        )
    fixed = Term(prox.Box(0, 0), np.eye(n * n)[on_diagonal > 0], size)
    return Composite([Term(prox.Squares(), n * n, S.ravel()), Term(prox.Semidefinite(), n * n, shape=S.shape), fixed])


def _right_side(rng: np.random.Generator, A: Array) -> Array:
    """Its fit has entries of both signs and of all sizes, out of order, so that no penalty or constraint is idle."""
    x = np.resize([-0.5, 0.7, 0.15, -0.3, 0.45, -0.08], A.shape[1]) * rng.uniform(0.8, 1.25, A.shape[1])
    fit = A @ x * (3 / np.linalg.norm(A, 2))
    noise = gaussian(rng, len(A), complex if A.dtype.kind == "c" else float)
    return fit + noise - 0.9 * A @ np.linalg.lstsq(A, noise)[0]


def cases(form: Any, rng: np.random.Generator) -> Iterator[Case]:
    def case(loss: str, *others: str, A: Any = None, note: str = "", a: float = 1, s: float = 1, **flags: Any) -> Case:
        A = benign(rng, 12, 6) if A is None else A
        arguments = {"A": a * A, "b": s * _right_side(rng, A)}
        arguments |= {"lam": 0.4 * a * s, "size": s / a} | ({"c": flags.pop("c")} if "c" in flags else {})
        return Case(" + ".join([loss, *others]) + note, partial(_made, loss, others), arguments, **flags)

    for loss in ("squares", "Huber", "logistic", "Poisson", "log barrier"):
        yield case(loss, "ridge", easy=True, behaviour=loss == "Huber")
    yield case("squares", note=" and a linear term", c=gaussian(rng, 6), easy=True, behaviour=True)
    for other in ("l1", "groups", "max", "nuclear", "signs", "box", "simplex", "l1 ball", "l2 ball"):
        yield case("squares", other, easy=True, behaviour=other == "l1")
    yield case("logistic", "l1", "ridge", easy=True)
    yield case("Huber", "l1", "groups", "signs", easy=True)
    yield case("squares", "l1", "variation", easy=True, behaviour=True)
    yield case("squares", "an equation", "signs", easy=True)
    for others in (("ridge",), ("groups",), ("variation",)):
        yield case("squares", *others, A=benign(rng, 12, 6, complex), note=", complex", easy=True)
        for storage in ("sparse", "matrix-free"):
            yield case("Huber", *others, note=f", {storage}", storage=storage, easy=True)
        for name, (a, s) in list(UNITS.items())[:4]:
            yield case("Huber", *others, note=f", {name}", a=a, s=s)
        yield case(
            "squares", *others, A=with_spectrum(rng, 12, 6, np.geomspace(1e2, 1e-2, 6)), note=", ill-conditioned"
        )
        yield case("Huber", *others, A=benign(rng, 4, 10) * (np.arange(10) != 3), note=", wide with a zero column")
    for loss, other in (("absolute", "l1"), ("hinge", "ridge"), ("quantile", "box"), ("length", "groups")):
        yield case(loss, other)
    yield case("worst")
    for loss in ("squared hinge", "softmax", "cubes", "inverse"):
        yield case(loss, "ridge", easy=True)
    for other in ("sorted l1", "ranks", "squared l1", "spectral", "total variation", "rising", "cone", "semidefinite"):
        yield case("squares", other, easy=True)
    for other in ("entropy", "root", "relative entropy", "log det"):
        yield case("squares", other)
    yield case("squares", "l1", "total variation", easy=True)
    for other in ("cube", "half-space", "plane"):
        yield case("squares", other, easy=True)
    # A smooth term, and two of x itself whose proxes do not combine.
    for pair in (
        ("max", "signs"),
        ("groups", "half-space"),
        ("l1", "plane"),
        ("nuclear", "signs"),
        ("rising", "l1 ball"),
    ):
        yield case("squares", *pair, easy=True)
    for loss in ("power", "largest", "largest few"):
        yield case(loss, "ridge")
    yield case("squares", A=benign(rng, 12, 3)[:, [0, 1, 2, 0]], note=", rank-deficient")
    yield case("squares", "box", "a distant ball", note=", infeasible")
    yield case("Huber", note=", unbounded", c=np.full(6, 100.0))
    for other in ("l1", "rising", "total variation", "nuclear", "simplex"):
        yield case("squares", other, A=np.eye(6), note=", denoising", easy=True)
    for samples in (12, 3):
        S = np.cov(gaussian(rng, (5, samples)))
        for cone, name in ((False, "log det + l1"), (True, "squares + semidefinite + an equation")):
            arguments = {"S": (S + S.T) / 2, "lam": 0.1, "size": 0.1}
            yield Case(f"{name}, {samples} samples", partial(_of_matrix, cone), arguments)
