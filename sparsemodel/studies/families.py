"""Problems made from a seed over a grid of parameters."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsemodel import checks
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.studies.generators import GENERATORS

MOST_RUNS = 10_000_000


@dataclass(frozen=True, eq=False, init=False)
class Planted:
    """A problem, and the signal from which its data were made. A study measures each answer's distance from it.

    Further keywords, such as a test set, become attributes for a study's metrics to read.
    """

    problem: Any
    signal: Any

    def __init__(self, problem: Any, signal: Any = None, **extras: Any) -> None:
        vars(self).update(problem=problem, signal=signal, **extras)


@dataclass(frozen=True, eq=False)
class Recipe:
    """One problem of a family, in a few bytes."""

    maker: str | Callable[..., Any]
    parameters: dict[str, Any]
    seed: int
    trial: int

    def build(self) -> Planted:
        rng = np.random.default_rng([self.seed, self.trial])
        if isinstance(self.maker, str):
            return Planted(*GENERATORS[self.maker](**self.parameters).draw(rng))
        made = self.maker(rng, **self.parameters)
        return made if isinstance(made, Planted) else Planted(made)


class Family:
    """`trials` random problems for each combination of the parameters that are given as lists.

    `maker` is "sensing", "trend", "truss", or a function `maker(rng, **parameters)` that returns a problem or a
    `Planted`. Trial t of every combination gets `numpy.random.default_rng([seed, t])`. Without a seed of its own, a
    family takes the study's.
    """

    def __init__(
        self,
        maker: str | Callable[..., Any],
        /,
        *,
        trials: int = 1,
        seed: int | None = None,
        name: str | None = None,
        **parameters: Any,
    ) -> None:
        if not callable(maker) and not (isinstance(maker, str) and maker in GENERATORS):
            raise InputError(
                f"There is no family {shorten(repr(maker))}.{checks.suggestion(maker, GENERATORS)} "
                f"Use {', '.join(GENERATORS)}, or a function of a random generator and the parameters."
            )
        self.maker = maker
        self.name = str(name or (maker if isinstance(maker, str) else getattr(maker, "__name__", "family")))
        self.trials = checks.count("trials", trials, 1)
        self.seed = None if seed is None else checks.count("seed", seed)
        self._check_names(parameters)
        self._grid = {key: _values(key, given) for key, given in parameters.items()}
        if (size := self.trials * math.prod(map(len, self._grid.values()))) > MOST_RUNS:
            raise InputError(f"The family {self.name!r} has {size:,} problems; the limit is {MOST_RUNS:,}. Split it.")
        self._words = {key: _words(values) for key, values in self._grid.items()}
        for point in self.points():
            self.shown(point)

    def _check_names(self, parameters: dict[str, Any]) -> None:
        built_in = isinstance(self.maker, str)
        taken = list(inspect.signature(GENERATORS.get(self.maker, self.maker)).parameters.values())  # type: ignore[arg-type]
        if not built_in and not taken:
            raise InputError(f"The function of the family {self.name!r} must take a random generator first.")
        named = {p.name: p for p in taken[0 if built_in else 1 :] if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
        for key in parameters:
            if key not in named and not any(p.kind == p.VAR_KEYWORD for p in taken):
                hint = checks.suggestion(key, [*named, "trials", "seed", "name"])
                raise InputError(
                    f"The family {self.name!r} has no parameter {key!r}.{hint} It has {', '.join(named) or 'none'}."
                )
        for key, p in named.items():
            if p.default is p.empty and key not in parameters:
                raise InputError(f"The family {self.name!r} needs the parameter {key!r}. Give a value, or a list.")

    @property
    def axes(self) -> list[str]:
        """The parameters that take more than one value."""
        return [key for key, values in self._grid.items() if len(values) > 1]

    def points(self) -> Iterator[dict[str, Any]]:
        """Each combination of the parameters; the last changes fastest."""
        return (dict(zip(self._grid, values, strict=True)) for values in itertools.product(*self._grid.values()))

    def place(self, point: dict[str, Any]) -> str:
        """Where on the grid a combination lies, in words that no other has."""
        return ", ".join(f"{key}={self._words[key][repr(point[key])]}" for key in self.axes)

    def shown(self, point: dict[str, Any]) -> dict[str, Any]:
        """The parameters for a table: those given, and those that follow from them."""
        try:
            return point | GENERATORS[self.maker](**point).derived() if isinstance(self.maker, str) else point
        except InputError as error:
            raise InputError(f"The family {self.name!r}: {error}") from None

    def __len__(self) -> int:
        return self.trials * math.prod(map(len, self._grid.values()))

    def __getitem__(self, position: int) -> Planted:
        """The problem of that number, as a study has them: combination by combination, and then trial by trial."""
        combination, trial = divmod(range(len(self))[position], self.trials)
        return Recipe(
            self.maker, next(itertools.islice(self.points(), combination, None)), self.seed or 0, trial
        ).build()

    def __repr__(self) -> str:
        over = f" over {', '.join(self.axes)}" if self.axes else ""
        return f"<Family {self.name!r}: {len(self):,} problems{over}>"


def _values(key: str, given: Any) -> list[Any]:
    many = isinstance(given, list | tuple | range) or (isinstance(given, np.ndarray) and given.ndim == 1)
    if many and not 0 < len(given) <= MOST_RUNS:
        raise InputError(f"{key} lists {len(given):,} values. Give from 1 to {MOST_RUNS:,}.")
    return list(
        {repr(value): value for value in (_plain(key, value) for value in (given if many else [given]))}.values()
    )


def _words(values: list[Any]) -> dict[str, str]:
    short = {repr(value): f"{value:.4g}" if isinstance(value, float) else str(value) for value in values}
    return short if len(set(short.values())) == len(short) else {word: word for word in short}


def _plain(key: str, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, list | tuple):
        return [_plain(key, item) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise InputError(
        f"The parameter {key!r} holds a {type(value).__name__}, and must be numbers or text, which a table can show. "
        "Give other things to your function with functools.partial."
    )
