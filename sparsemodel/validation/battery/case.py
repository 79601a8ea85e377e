"""One problem of a battery, kept as the arguments that make it, so that it can be shrunk and altered."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array
from sparsemodel.forms.base import MATRICES, Form
from sparsemodel.reductions.compiled import Compiled

AXES = {
    **dict.fromkeys(("weights", "l2", "nonneg", "c", "q", "bounds", "y", "t", "sample_weight"), "n"),
    **{"A": "mn", "b": "m", "W": "wn", "P": "nn", "A_ub": "un", "b_ub": "u", "A_eq": "en", "b_eq": "e", "bars": "k"},
    "Y": "mn",
}
"""What each side of an argument counts. Sides with one letter shrink together."""

POWERS = {
    **dict.fromkeys(("A", "A_ub", "A_eq"), (1, 0)),
    **dict.fromkeys(("b", "b_ub", "b_eq", "y", "sigma", "loads"), (0, 1)),
    **dict.fromkeys(("lam", "c", "q"), (1, 1)),
    **dict.fromkeys(("l2", "P"), (2, 0)),
    **dict.fromkeys(("tau", "size", "bounds"), (-1, 1)),
}
"""The powers of a and s in each argument, if the matrix is multiplied by a, the right side by s, and so x by s/a."""


class Hardness(NamedTuple):
    """The constants in the textbooks' bounds, for an instance whose smooth part has a curvature between μ and L."""

    size: float  # L‖x₀ - x*‖²
    condition: float  # L/μ


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    make: Callable[..., Form]
    arguments: Mapping[str, Any]
    easy: bool = False  # any sound method converges on it
    storage: str = "dense"
    optimum: Any = None  # a planted solution, or one in closed form
    recoverable: bool = False  # so plain that theory promises the optimum to any method of sparse recovery
    adequate: float | None = None  # without a truth: an objective that any sound heuristic reaches
    behaviour: bool = False  # whether duals, warm starts and repeats are tried on it too
    nlp: bool = False  # whether a CVXPY problem is taken as a nonlinear program
    claim: str | None = None  # the one of the solver's claims that it tests, in place of all else
    hardness: Hardness | None = None
    powers: Mapping[str, tuple[int, int]] = field(default_factory=POWERS.copy)
    known: dict[Any, Any] = field(default_factory=dict)  # what has been worked out about it

    def problem(self) -> Form:
        """A new one, which shares no array with the last."""
        return self.make(**{name: self._stored(name, value) for name, value in self.arguments.items()})

    def compiled(self, problem: Any = None) -> Compiled:
        return Compiled(self.problem() if problem is None else problem, nlp=self.nlp)

    def _stored(self, name: str, value: Any) -> Any:
        value = value.copy() if isinstance(value, np.ndarray) else value
        if name not in MATRICES or value is None or self.storage == "dense":
            return value
        from scipy.sparse.linalg import aslinearoperator

        return sp.csc_array(value) if self.storage == "sparse" else aslinearoperator(np.asarray(value))

    def altered(self, **arguments: Any) -> Case:
        return replace(self, arguments={**self.arguments, **arguments}, optimum=None, adequate=None, known={})

    def rescaled(self, a: float, s: float, columns: Array | None = None) -> Case:
        """In other units: the matrix times a, the right side times s, and each column times a factor of its own."""
        changed = {
            name: _times(value, a ** self.powers[name][0] * s ** self.powers[name][1])
            for name, value in self.arguments.items()
            if name in self.powers and value is not None
        }
        optimum = None if self.optimum is None else np.multiply(self.optimum, s / a)
        if columns is not None:
            data = {**self.arguments, **changed}
            changed |= {name: data[name] * columns for name in data.keys() & {"A", "A_ub", "A_eq", "c", "q", "weights"}}
            changed |= {"P": data["P"] * np.outer(columns, columns)} if "P" in data else {}
            changed |= {"bounds": data["bounds"] / columns[:, None]} if "bounds" in data else {}
            optimum = None if optimum is None else optimum / columns
        return replace(self.altered(**changed), optimum=optimum)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"known": {}}

    def sides(self) -> dict[str, int]:
        return {
            letter: length
            for name, value in self.arguments.items()
            if isinstance(value, np.ndarray)
            for letter, length in zip(AXES.get(name, ""), value.shape, strict=False)
        }

    def only(self, letter: str, kept: Array) -> Case:
        """With only these rows, columns or samples."""
        changed = {}
        for name, value in self.arguments.items():
            for axis, own in enumerate(AXES.get(name, "")):
                if own == letter and isinstance(value, np.ndarray):
                    changed[name] = value = np.take(value, kept, axis)
        return self.altered(**changed)


def _times(value: Any, factor: float) -> Any:
    return {key: part * factor for key, part in value.items()} if isinstance(value, Mapping) else value * factor


def by_hand(make: Callable[..., Form], table: Mapping[str, tuple[Any, ...]]) -> Iterator[Case]:
    """Small cases, each as (arguments, optimum). Lists become arrays."""
    for name, (arguments, optimum) in table.items():
        arrays = {key: np.array(value) * 1.0 if isinstance(value, list) else value for key, value in arguments.items()}
        yield Case(name, make, arrays, optimum=optimum)


def gaussian(rng: np.random.Generator, shape: Any, field: type = float) -> Array:
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if field is complex else 0)


def with_spectrum(rng: np.random.Generator, m: int, n: int, values: Array, field: type = float) -> Array:
    """An m x n matrix with these singular values."""
    U, V = (np.linalg.qr(gaussian(rng, (side, values.size), field))[0] for side in (m, n))
    return U * values @ V.conj().T


def benign(rng: np.random.Generator, m: int, n: int, field: type = float) -> Array:
    """Well conditioned, with a norm of 3 and columns whose lengths are not 1."""
    return with_spectrum(rng, m, n, np.linspace(3, 1.2, min(m, n)), field)


UNITS = {"tiny units": (1e-8, 1e-8), "huge units": (1e8, 1e8), "tiny b": (1, 1e-8), "huge b": (1, 1e8)}
UNITS |= {"a tiny solution": (1e8, 1), "a huge solution": (1e-8, 1)}
"""Factors for the matrix and for the right side."""
