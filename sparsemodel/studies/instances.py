"""The problems of a study, each with a name and a key, and without building those of a family."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form
from sparsemodel.forms.nonlinear.written import Written
from sparsemodel.io.problems import read_problem
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.studies import generators
from sparsemodel.studies.families import Family, Planted, Recipe
from sparsemodel.studies.fingerprint import digest


@dataclass(frozen=True, eq=False)
class Instance:
    key: str
    name: str
    source: Planted | Recipe
    family: str | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    trial: int = 0


class Instances:
    """Checks all that it is given at once, and can then be walked again and again."""

    def __init__(self, problems: Any, seed: int, nlp: bool = False) -> None:
        self._parts: list[Instance | _Grid] = []
        names: set[str] = set()
        for number, (given, thing) in enumerate(_named(problems), 1):
            name = base = given or _name(thing, number)
            copies = 1
            while name in names:
                name = f"{base} ({(copies := copies + 1)})"
            names.add(name)
            self._parts.append(
                _Grid(name, thing, seed, nlp) if isinstance(thing, Family) else _single(name, thing, nlp)
            )
        if not self._parts:
            raise InputError("problems is empty. Pass forms, CVXPY problems, names of files, or a Family.")

    def __len__(self) -> int:
        return sum(len(part.family) if isinstance(part, _Grid) else 1 for part in self._parts)

    def __iter__(self) -> Iterator[Instance]:
        for part in self._parts:
            yield from part if isinstance(part, _Grid) else [part]

    @property
    def axes(self) -> dict[str, list[str]]:
        return {part.name: part.family.axes for part in self._parts if isinstance(part, _Grid)}

    @property
    def makers(self) -> list[Any]:
        """The user's functions among the families."""
        makers = [part.family.maker for part in self._parts if isinstance(part, _Grid)]
        return [getattr(maker, "func", maker) for maker in makers if callable(maker)]


def _named(problems: Any) -> Iterable[tuple[str | None, Any]]:
    if isinstance(problems, Mapping):
        return [(str(name), thing) for name, thing in problems.items()]
    one = isinstance(problems, str | Family | np.ndarray) or not isinstance(problems, Iterable)
    return [(None, thing) for thing in ([problems] if one else problems)]


def _name(thing: Any, number: int) -> str:
    if isinstance(thing, Family):
        return thing.name
    return Path(thing).name if isinstance(thing, str | os.PathLike) else f"problem {number}"


def _single(name: str, thing: Any, nlp: bool) -> Instance:
    planted = thing if isinstance(thing, Planted) else Planted(thing)
    if isinstance(planted.problem, str | os.PathLike):
        planted = Planted(**vars(planted) | {"problem": read_problem(Path(planted.problem))})
    return Instance(_data_key(name, planted, nlp), name, planted)


def _data_key(name: str, planted: Planted, nlp: bool) -> str:
    problem = planted.problem
    if not isinstance(problem, Form | getattr(sys.modules.get("cvxpy"), "Problem", Form)):
        raise InputError(
            f"{name} is a {type(problem).__name__}. A study takes forms such as sparsemodel.Lasso(A, b, lam), CVXPY "
            "problems, names of files, a Planted(problem, signal), or a Family."
        )
    try:
        compiled = Compiled(problem, nlp=nlp)
        key = digest(problem, None if planted.signal is None else compiled.accept("its signal", planted.signal))
        if extras := {name: value for name, value in vars(planted).items() if name not in ("problem", "signal")}:
            key = digest(key, extras)
        form = compiled.plain.form
        return digest(key, nlp, form.given) if isinstance(form, Written) else key  # the start decides the outcome
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except RecursionError:
        raise InputError(f"{name} is nested too deeply to be sent to a worker. State it with matrices.") from None


class _Grid:
    def __init__(self, name: str, family: Family, seed: int, nlp: bool) -> None:
        self.name, self.family, self._nlp = name, family, nlp
        self._seed = seed if family.seed is None else family.seed
        if isinstance(family.maker, str):
            self._code = digest(family.maker, Path(generators.__file__).read_bytes(), np.__version__)
            self._samples = [""] * (len(family) // family.trials)
            return
        # A function's code does not show what it reads from files, so its first trial at each point counts too.
        self._samples = [self._sample(point) for point in family.points()]
        if self._sample(next(family.points())) != self._samples[0]:
            raise InputError(
                f"The family {name!r} made two different problems from the same seed. Draw every random number from "
                "the generator that its function gets first."
            )
        self._code = digest(family.maker)

    def _sample(self, point: dict[str, Any]) -> str:
        try:
            planted = Recipe(self.family.maker, point, self._seed, 0).build()
        except Exception as error:
            cause = f"{type(error).__name__}: {shorten(error, 300)}"
            raise InputError(f"The function of the family {self.name!r} failed at {point}: {cause}") from error
        return _data_key(f"What the family {self.name!r} makes", planted, self._nlp)

    def __iter__(self) -> Iterator[Instance]:
        family = self.family
        for point, sample in zip(family.points(), self._samples, strict=True):
            shown, stem = family.shown(point), digest(self._code, sample, point, self._seed)
            place = family.place(point)
            base = f"{self.name}({place})" if place else self.name
            for trial in range(family.trials):
                name = f"{base} #{trial}" if family.trials > 1 else base
                recipe = Recipe(family.maker, point, self._seed, trial)
                yield Instance(f"{stem}-{trial}", name, recipe, self.name, shown, trial)
