"""One problem of a battery, kept as the arguments that make it, so that it can be shrunk and altered."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsemodel.arrays import Array
from sparsemodel.forms.base import Form
from sparsemodel.reductions.compiled import Compiled

AXES = {
    **dict.fromkeys(("weights", "l2", "nonneg", "c", "q", "bounds", "y", "t", "sample_weight"), "n"),
    **{"A": "mn", "b": "m", "W": "wn", "P": "nn", "A_ub": "un", "b_ub": "u", "A_eq": "en", "b_eq": "e", "bars": "k"},
    "Y": "mn",
}
"""What each side of an argument counts. Sides with one letter shrink together."""

MATRICES = ("A", "W", "P", "A_ub", "A_eq")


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
