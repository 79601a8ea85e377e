"""The batteries of linear and quadratic programs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sparsemodel.arrays import Array
from sparsemodel.forms.program.lp import LP
from sparsemodel.forms.program.qp import QP
from sparsemodel.validation.battery.case import Case, benign, by_hand, gaussian, with_spectrum

INF = np.inf
LINEAR: dict[str, tuple[Any, ...]] = {
    "a workshop": ({"c": [-150, -100], "A_ub": [[2, 1], [1, 1], [1, 0]], "b_ub": [75, 60, 25]}, [15, 45]),
    "a tie": ({"c": [1, 1], "A_eq": [[1, 1]], "b_eq": [1]}, [1, 0]),
    "a repeated row": ({"c": [1, 2, 3], "A_eq": [[1, 1, 1], [1, 1, 1]], "b_eq": [1, 1]}, [1, 0, 0]),
    "a row of zeros": ({"c": [1, 2], "A_ub": [[-1, -1], [0, 0]], "b_ub": [-1, 1]}, [1, 0]),
    "bounds alone": ({"c": [1, -1], "bounds": [[-1, 2], [-3, 4]]}, [-1, 4]),
    "a fixed variable": ({"c": [1, 1], "A_ub": [[-1, -1]], "b_ub": [-3], "bounds": [[1, 1], [0, INF]]}, [1, 2]),
    "a negative upper bound": ({"c": [-1], "bounds": [[-INF, -2]]}, [-2]),
    "no objective": ({"c": [0, 0], "A_eq": [[1, 2]], "b_eq": [2]}, [2, 0]),
    "maximised, with a constant": ({"c": [1], "A_ub": [[1]], "b_ub": [4], "maximize": True, "constant": 1e6}, [4]),
    "infeasible": ({"c": [1, 1], "A_eq": [[1, 1]], "b_eq": [-1]}, None),
    "crossed bounds": ({"c": [1], "bounds": [[1, 0]]}, None),
    "unbounded": ({"c": [-1, 0], "A_eq": [[1, -1]], "b_eq": [0]}, None),
}
QUADRATIC: dict[str, tuple[Any, ...]] = {
    "a simplex": (
        {"P": np.eye(3), "q": [-0.8, -0.6, 0.4], "A_eq": [[1, 1, 1]], "b_eq": [1], "bounds": (0, None)},
        [0.6, 0.4, 0],
    ),
    "no constraints": ({"P": [[2, 1], [1, 2]], "q": [-3, -3]}, [1, 1]),
    "infinite bounds": ({"P": 2 * np.eye(2), "q": [-2, -4], "bounds": [[-INF, INF], [0, 1]]}, [1, 1]),
    "a singular P": (
        {"P": [[1, -1, 0], [-1, 2, -1], [0, -1, 1]], "q": [0, 0, 0], "A_eq": [[1, 0, 0], [0, 0, 1]], "b_eq": [0, 2]},
        [0, 1, 2],
    ),
    "infeasible": ({"P": np.eye(2), "q": [0, 0], "A_ub": [[1, 1], [-1, -1]], "b_ub": [1, -2]}, None),
    "unbounded": ({"P": [[1, 0], [0, 0]], "q": [0, -1], "A_ub": [[1, -1]], "b_ub": [1]}, None),
}


def cases(form: Any, rng: np.random.Generator) -> Iterator[Case]:
    def planted(name: str, A: Array, equations: int, bounded: str = "signs", ties: float = 0.0, **flags: Any) -> Case:
        """The sides and the cost are chosen so that a drawn x and drawn multipliers are optimal."""
        m, n = A.shape
        P = flags.pop("P", None)
        if form is QP and P is None:
            P = (root := benign(rng, n, n)).T @ root / 3
        x, y, z = (np.asarray(rng.uniform(1, 2, size)) for size in (n, m, n))
        y[:equations] *= rng.choice([-1, 1], equations)
        slack = (np.arange(m) >= equations) & (np.arange(m) % 2 == 1) & (bounded != "free" or form is QP)
        inside = rng.permutation(n) < (n if bounded == "free" else m - slack.sum() + (form is QP))
        lower, upper = np.full(n, -INF if bounded == "free" else 0.0), np.full(n, INF)
        side = np.ones(n)
        if bounded == "boxes":
            side, lower, upper = rng.choice([-1.0, 1.0], n), x - rng.uniform(1, 3, n), x + rng.uniform(1, 3, n)
            lower[inside & (side > 0)] = -INF
        x = np.where(inside, x, np.where(side > 0, lower, upper))
        z = np.where(inside | (rng.random(n) < ties), 0, side * z)
        y = np.where(slack, 0, y)
        b = A @ x + slack * rng.uniform(1, 2, m) * (rng.random(m) >= ties) * np.abs(A).max(axis=1)
        q = z - A.T @ y - (0 if P is None else P @ x)
        arguments = {"c": q} if P is None else {"P": P, "q": q}
        arguments |= {"A_eq": A[:equations], "b_eq": b[:equations]} if equations else {}
        arguments |= {"A_ub": A[equations:], "b_ub": b[equations:]} if equations < m else {}
        return Case(name, form, arguments | {"bounds": np.column_stack([lower, upper])}, optimum=x, **flags)

    # An LP's conditioning is that of its optimal basis, so the easy ones have no choice of a bad one.
    yield planted("standard form", _any_basis_will_do(rng), 2, easy=True, behaviour=True)
    yield planted("inequalities", _any_basis_will_do(rng), 0, easy=True, behaviour=True)
    yield planted("boxes", _any_basis_will_do(rng), 1, "boxes", easy=True, behaviour=True)
    yield planted("free variables", benign(rng, 4, 4), 1, "free", easy=True)
    yield planted("sparse storage", _any_basis_will_do(rng), 1, easy=True, storage="sparse")
    yield from by_hand(form, LINEAR if form is LP else QUADRATIC)

    for i in range(3):
        yield planted(f"ordinary {i + 1}", gaussian(rng, (6, 14)), 3 * i, "boxes" if i == 1 else "signs")
    yield planted("degenerate", gaussian(rng, (8, 12)), 2, ties=0.5)
    yield planted("ill-conditioned", with_spectrum(rng, 6, 14, np.geomspace(1, 1e-4, 6)), 6)
    yield planted("dependent rows", gaussian(rng, (3, 12))[[0, 1, 2, 0, 1, 2]] * rng.uniform(1, 2, (6, 1)), 4)
    yield planted("rows of all lengths", gaussian(rng, (6, 14)) * 10 ** rng.uniform(-4, 4, (6, 1)), 3)
    yield planted("a column of zeros", gaussian(rng, (4, 9)) * (np.arange(9) > 0), 2)
    if form is QP:
        yield planted("low rank", gaussian(rng, (6, 14)), 3, P=(root := gaussian(rng, (3, 14))).T @ root)
    ordinary = planted("", gaussian(rng, (6, 14)), 3)
    for name, cost, size in (
        ("a tiny cost", 1e-8, 1),
        ("a huge cost", 1e8, 1),
        ("tiny x", 1, 1e-8),
        ("huge x", 1, 1e8),
    ):
        factors = {"c": cost, "q": cost, "P": cost / size, "b_ub": size, "b_eq": size}
        scaled = {key: factors.get(key, 1) * value for key, value in ordinary.arguments.items()}
        yield Case(name, form, scaled, optimum=size * ordinary.optimum)
    # Far from any natural start, so that the gap of the first iterates is negative.
    for i in range(3):
        A = gaussian(rng, (10, 25))
        arguments = {"c": rng.random(25) + A.T @ gaussian(rng, 10), "A_eq": A, "b_eq": A @ rng.random(25) * 100**i}
        if form is LP:
            yield Case(f"a distant optimum {i + 1}", LP, arguments)
    A = ordinary.arguments["A_ub"]
    contradiction = {"A_ub": np.vstack([A, -A.sum(axis=0)]), "b_ub": np.append(np.ones(3), -4.0)}
    yield replace(ordinary.altered(**contradiction), name="infeasible in combination")


def _any_basis_will_do(rng: np.random.Generator) -> Array:
    """Two rows, whose columns are far from parallel to each other and to the axes."""
    angles = np.pi * (np.arange(4) + 0.5 + rng.uniform(-0.1, 0.1, 4)) / 4
    return np.array([np.cos(angles), np.sin(angles)]) * rng.uniform(1, 1.5, 4) * rng.choice([-1, 1], 4)
