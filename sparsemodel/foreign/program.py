"""`external`: a program as a solver."""

from __future__ import annotations

import math
import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sparsemodel import checks, clock
from sparsemodel.arrays import Array
from sparsemodel.display import shorten
from sparsemodel.errors import InputError
from sparsemodel.foreign.answer_file import Answer, read_answer
from sparsemodel.foreign.problem_file import FORMATS, write_problem
from sparsemodel.foreign.process import Finished, execute
from sparsemodel.forms.base import Form, Iterate
from sparsemodel.forms.cone.conic import Conic
from sparsemodel.forms.nonlinear.form import Nonlinear
from sparsemodel.forms.program.qp import QP
from sparsemodel.io.files import as_path
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving import choice
from sparsemodel.solving.iterates import ProgramFailed
from sparsemodel.solving.registry import REGISTRY, register
from sparsemodel.workers import watchdog

PLACES = ("{problem}", "{answer}")
WITHOUT_LIMIT = 3600.0  # seconds, for a run that has no time limit
REPRODUCER_ITERATIONS = 50_000


@dataclass(frozen=True, eq=False)
class Program:
    """A solver that is a program."""

    command: tuple[str, ...]
    folder: Path
    format: str
    sparse: bool
    hard_limit: float | None

    def __call__(
        self,
        form: Form,
        tol: float,
        seed: int,
        x0: Array,
        max_iter: int | None,
        time_limit: float | None,
        _every_iterate: bool = False,
        **options: Any,
    ) -> Iterator[Iterate]:
        limit = self.hard_limit or (WITHOUT_LIMIT if time_limit is None else 1.25 * time_limit + 1)
        settings = _settings(tol, seed, x0, max_iter, time_limit, _every_iterate) | options
        watchdog.allow(None)  # the program has a limit of its own, at which its output is not lost
        with clock.preparing(), tempfile.TemporaryDirectory(prefix="sparsemodel-") as folder:
            problem = self.write(form, settings, Path(folder))
            finished = execute(self.arguments(problem), self.folder, limit)
            answer = self._answer(problem, form, finished)
        yield from _replayed(answer if _every_iterate else replace(answer, way=[], times=None), finished)

    def write(self, form: Form, settings: Mapping[str, Any], folder: Path) -> Path:
        path = folder / f"problem.{self.format}"
        try:
            write_problem(path, form, settings, self.sparse)
        except InputError as error:
            raise ProgramFailed(f"the problem cannot be written for the program: {error}") from None
        return path

    def arguments(self, problem: Path) -> list[str]:
        paths = dict(zip(PLACES, (problem, self._answer_beside(problem)), strict=True))
        return [
            re.sub("|".join(map(re.escape, PLACES)), lambda place: str(paths[place[0]]), word) for word in self.command
        ]

    def _answer_beside(self, problem: Path) -> Path:
        return problem.with_name("answer.txt" if self.format == "mps" else f"answer.{self.format}")

    def _answer(self, problem: Path, form: Form, finished: Finished) -> Answer:
        path = self._answer_beside(problem)
        written = [file for file in sorted(path.parent.glob(f"{path.name}*")) if file.is_file()]  # savez adds an ending
        if not written:
            raise ProgramFailed("the program ended without writing the file {answer}", output=finished.output)
        try:
            return read_answer(written[0], form)
        except (InputError, ValueError) as error:
            raise ProgramFailed(f"the program's answer {error}", output=finished.output) from None

    def files(self) -> Iterator[Path]:
        """The program itself, and those of its arguments that are files."""
        places = [self.folder / word for word in self.command]
        places[0] = places[0] if os.path.dirname(self.command[0]) else Path(shutil.which(self.command[0]) or "")
        return (place for place in places if os.path.isfile(place) and os.access(place, os.R_OK))


def _settings(
    tol: float, seed: int, x0: Any, max_iter: int | None, time_limit: float | None, keep_iterates: bool
) -> dict[str, Any]:
    limits = {"max_iter": max_iter, "time_limit": time_limit}
    numbers = {name: math.inf if limit is None else limit for name, limit in limits.items()}
    return {"tol": tol, "seed": seed, "x0": x0, **numbers, "keep_iterates": keep_iterates}


def _replayed(answer: Answer, finished: Finished) -> Iterator[Iterate]:
    """Each point is charged its share of the program's own time, or else of the time that the process took."""
    count, times = len(answer.way), answer.times
    total = answer.seconds if answer.seconds is not None else finished.seconds if times is None else times[-1]
    times = total * np.arange(1, count + 1) / max(count, 1) if times is None else times
    spans = np.diff([0.0, *times, max([total, *times[-1:]])])
    last = replace(answer.last, steps=max(answer.last.steps - count, 0))
    for span, iterate in zip(spans.tolist(), [*map(Iterate, answer.way), last], strict=True):
        clock.charge(span, finished.cpu_seconds * span / (total or 1.0))
        yield iterate


def external(
    name: str,
    command: str | Iterable[Any],
    *,
    solves: type[Form] | Iterable[type[Form]],
    format: str = "mat",
    sparse: bool = False,
    hard_limit: float | None = None,
    folder: Any = None,
    **declared: Any,
) -> str:
    """Register a program as a solver, and return its name.

    In `command`, which is a list of words or one text, `{problem}` stands for the file that it reads and `{answer}` for
    the one that it writes. No shell is involved. `format` is "mat", "npz" or, for an LP or QP, "mps". Matrices are
    dense unless it takes `sparse` ones. It runs in `folder`, by default the present one, and is killed after
    `hard_limit` seconds: by default 1.25 times the run's time limit and 1 s, or without one an hour.
    `declared` are the other arguments of `register`, such as `handles` and `claims`.
    """
    if format not in FORMATS:
        hint = checks.suggestion(format, FORMATS)
        raise InputError(f"format cannot be {shorten(repr(format))}.{hint} Use {', '.join(FORMATS)}.")
    forms = list(solves) if isinstance(solves, Iterable) and not isinstance(solves, str) else [solves]
    for form in (form for form in forms if isinstance(form, type)):
        if format == "mps" and not issubclass(form, QP):
            raise InputError(f"MPS holds an LP or a QP, and no {form.__name__}. Use the format 'mat' or 'npz'.")
        if form is Form or issubclass(form, Conic | Nonlinear):
            raise InputError(f"A {form.__name__} holds CVXPY's expressions, which no file can. Choose a named form.")
    place = Path.cwd() if folder is None else as_path(folder).absolute()
    program = Program(_words(command), place, format, bool(sparse), checks.seconds("hard_limit", hard_limit))
    declared.setdefault("family", "external")
    register(name, solves=forms, **declared)(program)
    return name


def _words(command: Any) -> tuple[str, ...]:
    try:
        if isinstance(command, str):  # on Windows a backslash is part of a path, and escapes nothing
            command = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
        words = tuple(map(os.fspath, command))
    except (TypeError, ValueError) as error:
        raise InputError(f"command cannot be split into words ({shorten(error)}). Pass a list of them.") from None
    if any("\0" in word for word in words):
        raise InputError("command holds a NUL character, which no program can be given. Remove it.")
    for place in PLACES:
        if not any(place in word for word in words):
            raise InputError(
                f"command lacks {place}, which stands for the path of that file. Write it as in "
                "'octave-cli solver.m {problem} {answer}'; no shell is involved, so < and > have no meaning."
            )
    return words


def reproducer(solver: str, compiled: Compiled, tol: float, options: Mapping[str, Any]) -> Path | None:
    """The problem as a program gets it, in a new folder that is kept. None for any other solver."""
    plan = choice.plan(REGISTRY.find(solver), compiled)
    if isinstance(plan, str) or not isinstance(program := plan.method.function, Program):
        return None
    form, folder = plan.route.given, Path(tempfile.mkdtemp(prefix="sparsemodel-failure-"))
    settings = _settings(max(tol, plan.method.accuracy), 0, form.zeros(), REPRODUCER_ITERATIONS, None, True)
    try:
        return program.write(form, settings | dict(options), folder)
    except ProgramFailed:
        shutil.rmtree(folder)
        return None


def rerun(solver: str, problem: Path) -> str:
    """The command that runs a program on its reproducer, under a comment."""
    methods = REGISTRY.find(solver).methods.values()
    program = next(method.function for method in methods if isinstance(method.function, Program))
    move = "" if program.folder == Path.cwd() else f"cd {shlex.quote(str(program.folder))} && "
    return f"# The problem is saved. This runs the program on it:\n{move}{shlex.join(program.arguments(problem))}"
