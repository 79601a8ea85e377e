"""`--command`: a solver that is a program."""

from collections.abc import Iterable
from typing import Annotated, Any

import typer

from sparsemodel import checks
from sparsemodel.errors import InputError
from sparsemodel.forms.base import Form
from sparsemodel.io.saved import saved_forms

DEFAULT_NAME = "program"

CommandOption = Annotated[
    str | None,
    typer.Option("--command", metavar="TEXT", help="A program to test, as in 'octave-cli my.m {problem} {answer}'."),
]
SolvesOption = Annotated[
    list[str] | None,
    typer.Option("--solves", metavar="FORM", help="The problem that the program solves, such as Lasso."),
]
FormatOption = Annotated[
    str | None, typer.Option("--format", help="The format of the program's files: mat, npz or mps.")
]
HardLimitOption = Annotated[float | None, typer.Option("--hard-limit", help="Seconds until the program is killed.")]
SparseOption = Annotated[bool, typer.Option("--sparse", help="The program takes sparse matrices.")]


def forms_named(names: Iterable[Any]) -> list[type[Form]]:
    """Capitals, hyphens and blanks do not matter."""
    known = saved_forms()
    by_letters = {name.lower(): form for name, form in known.items()}
    found = []
    for name in map(str, names):
        if (form := by_letters.get("".join(filter(str.isalnum, name.lower())))) is None:
            hint = checks.suggestion(name, known)
            raise InputError(f"There is no form {name!r}.{hint} The forms are {', '.join(sorted(known))}.")
        found.append(form)
    return found


def declared(command: str | None, **flags: Any) -> dict[str, Any]:
    """Those of the flags that were given. They describe a program, and so need one."""
    given = {name: value for name, value in flags.items() if value is not None and value is not False}
    if given and command is None:
        flag = next(iter(given)).replace("_", "-")
        raise InputError(f"--{flag} describes the program of --command. Give that too, or leave it out.")
    return given
