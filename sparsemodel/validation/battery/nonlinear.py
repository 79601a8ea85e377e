"""The battery of `Nonlinear`: sums of terms that are not convex, and nonlinear programs from the literature."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from sparsemodel import prox
from sparsemodel.arrays import Array
from sparsemodel.forms.composite.form import Composite
from sparsemodel.forms.composite.term import Term
from sparsemodel.validation.battery.case import UNITS, Case, benign, gaussian, with_spectrum
from sparsemodel.validation.battery.sums import LOSSES, OTHERS

PENALTIES: dict[str, Callable[[int, float, float], Term]] = {  # of the unknowns, a weight and the size of x
    "MCP": lambda n, lam, size: Term(prox.MCP(lam, 0.5 * size / lam), n),
    "SCAD": lambda n, lam, size: Term(prox.SCAD(0.2 * size), n, weight=5 * lam / size),
    "log sum": lambda n, lam, size: Term(prox.LogSum(0.2 * size), n, weight=0.2 * lam * size),
    "lq": lambda n, lam, size: Term(prox.Lq(0.5), n, weight=0.5 * lam * size**0.5),
    "capped l1": lambda n, lam, size: Term(prox.CappedL1(0.3 * size), n, weight=lam),
    "l0": lambda n, lam, size: Term(prox.L0(), n, weight=0.3 * lam * size),
    "cardinality": lambda n, lam, size: Term(prox.Cardinality(2), n),
    "rank": lambda n, lam, size: Term(prox.Rank(1), n, shape=(2, n // 2)),
    "group MCP": lambda n, lam, size: Term(prox.MCP(lam, size / lam).of_groups(np.arange(n) // 2), n),
    "spectral MCP": lambda n, lam, size: Term(prox.MCP(lam, size / lam).of_singular_values(), n, shape=(2, n // 2)),
    "MCP of steps": lambda n, lam, size: Term(prox.MCP(lam, size / lam), np.diff(np.eye(n), axis=0)),
}


def _made(loss: str | None, others: tuple[str, ...], A: Any, b: Array, lam: float, size: float) -> Composite:
    fit = Term(prox.Box(0, 0), A, b) if loss is None else LOSSES[loss](A, b)
    return Composite([fit, *((OTHERS | PENALTIES)[name](A.shape[1], lam, size) for name in others)])


def _sums(rng: np.random.Generator) -> Iterator[Case]:
    def case(loss: Any, *others: str, A: Any = None, note: str = "", a: float = 1, s: float = 1, **flags: Any) -> Case:
        A = benign(rng, 12, 6) if A is None else A
        b = gaussian(rng, len(A), complex if A.dtype.kind == "c" else float)
        arguments = {"A": a * A, "b": s * b, "lam": 0.4 * a * s, "size": s / a}
        name = " + ".join([loss or "equations", *others]) + note
        return Case(name, partial(_made, loss, others), arguments, **flags)

    for penalty in PENALTIES:
        yield case("squares", penalty, easy=True, behaviour=penalty == "MCP")
    for loss, penalty in (("logistic", "l0"), ("Huber", "SCAD"), ("Poisson", "log sum")):
        yield case(loss, penalty, "ridge", easy=True)
    for others in (("MCP", "signs"), ("lq", "box"), ("cardinality", "simplex"), ("SCAD", "an equation")):
        yield case("squares", *others)
    yield case("absolute", "MCP")
    yield case(None, "lq", A=benign(rng, 4, 10), behaviour=True)
    for penalty in ("MCP", "l0"):
        yield case("squares", penalty, A=benign(rng, 12, 6, complex), note=", complex", easy=True)
        for storage in ("sparse", "matrix-free"):
            yield case("squares", penalty, note=f", {storage}", storage=storage, easy=True)
        for name, (a, s) in UNITS.items():
            yield case("squares", penalty, note=f", {name}", a=a, s=s, easy=True)
        spread = with_spectrum(rng, 12, 6, np.geomspace(1e2, 1e-2, 6))
        yield case("squares", penalty, A=spread, note=", ill-conditioned")
        yield case("squares", penalty, A=benign(rng, 4, 10) * (np.arange(10) != 3), note=", wide with a zero column")


def _program(name: str, units: tuple[float, ...] = (1.0,), cost: float = 1.0) -> Any:
    """Numbers are those of Hock and Schittkowski (1981). `units` multiply the variables, and `cost` the objective."""
    import cvxpy as cp

    start, statement = _programs(cp)[name]
    scales, v = np.resize(units, len(start)), cp.Variable(len(start), name="x")
    v.value = scales * start
    objective, *constraints = statement(cp.multiply(1 / scales, v) if (scales != 1).any() else v)
    return cp.Problem(cp.Minimize(cost * objective), constraints)


def _programs(cp: Any) -> dict[str, tuple[list[float], Callable[[Any], list[Any]]]]:
    t = np.linspace(0, 1, 12)
    decay = 2 * np.exp(-3 * t) + 0.05 * np.cos(40 * t)
    return {
        "a quartic": ([0.75, -1.25], lambda x: [x[0] ** 4 + x[0] * x[1] + (1 + x[1]) ** 2]),
        "two wells": ([0.1, 1], lambda x: [(x[0] ** 2 - 1) ** 2 + (x[1] - x[0]) ** 2 + 0.1 * x[0]]),
        "a decay": ([1, -1], lambda x: [cp.sum_squares(x[0] * cp.exp(x[1] * t) - decay)]),
        "a decay with l1": ([1, -1], lambda x: [cp.sum_squares(x[0] * cp.exp(x[1] * t) - decay) + 0.1 * cp.norm1(x)]),
        "a logarithm": ([3, 2], lambda x: [cp.sum(x) - cp.log(x[0] * x[1] - 1) + cp.sum_squares(x) / 10]),
        "Rosenbrock": ([-1.2, 1], lambda x: [100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2]),
        "two equations": ([1, 1], lambda x: [0 * x[0], x[0] ** 2 - 2 * x[0] + 1 == x[1], cp.sum_squares(x) == 1]),
        "HS5": ([0, 0], lambda x: [cp.nlp.sin(cp.sum(x)) + (x[0] - x[1]) ** 2 + [-1.5, 2.5] @ x, x >= -1.5, x <= 3]),
        "HS6": ([-1.2, 1], lambda x: [(1 - x[0]) ** 2, 10 * (x[1] - x[0] ** 2) == 0]),
        "HS7": ([2, 2], lambda x: [cp.log(1 + x[0] ** 2) - x[1], (1 + x[0] ** 2) ** 2 + x[1] ** 2 == 4]),
        "HS29": ([1, 1, 1], lambda x: [-x[0] * x[1] * x[2], [1, 2, 4] @ cp.square(x) <= 48]),
        "HS71": (
            [1, 5, 5, 1],
            lambda x: [x[0] * x[3] * cp.sum(x[:3]) + x[2], cp.prod(x) >= 25, cp.sum_squares(x) == 40, x >= 1, x <= 5],
        ),
        "a repeated constraint": (
            [1, 0.5],
            lambda x: [x[0] - x[1], cp.sum_squares(x) == 2, 3 * cp.sum_squares(x) == 6],
        ),
        "the largest of curves": (
            [1, 1],
            lambda x: [cp.max(cp.hstack([x[0] * x[1], -x[0], -x[1]])) + cp.sum_squares(x)],
        ),
        "infeasible": ([1, 1], lambda x: [x[0] * x[1], cp.sum_squares(x) == 1, x[0] * x[1] >= 2]),
        "unbounded": ([1, 2], lambda x: [x[0] ** 2 - x[1] ** 2]),
    }


def cases(form: Any, rng: np.random.Generator) -> Iterator[Case]:
    import cvxpy as cp

    yield from _sums(rng)
    if not hasattr(cp.Problem, "is_dnlp"):
        return
    easy = ("a quartic", "two wells", "a decay", "a decay with l1", "HS5", "HS7", "HS29")
    for name in _programs(cp):
        yield Case(name, partial(_program, name), {}, easy=name in easy, behaviour=name in easy[::6], nlp=True)
    for name in ("a quartic", "a decay", "HS7"):
        for note, units, cost in (
            ("uneven units", (1e4, 1e-3), 1.0),
            ("a tiny cost", (1,), 1e-8),
            ("a huge cost", (1,), 1e8),
        ):
            yield Case(f"{name}, {note}", partial(_program, name, units, cost), {}, nlp=True)
