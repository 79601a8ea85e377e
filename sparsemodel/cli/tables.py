"""What the commands that read users' data share: the options that describe a file, checks, and notes."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from sparsemodel import checks
from sparsemodel.cli import output
from sparsemodel.display import printable
from sparsemodel.errors import InputError, UnprovenWarning
from sparsemodel.forms.base import Form
from sparsemodel.io.spreadsheets.source import STANDARD_INPUT
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.selection.cross_validation import RULES
from sparsemodel.solving import choice

FileArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="A table in CSV, TSV, plain columns or xlsx; - for standard input.")
]
OutOption = Annotated[Path | None, typer.Option("--out", help="Write the result to a .csv or a .json file.")]
RULE = typer.Option(
    "--rule", metavar="min|1se", help="The lam of least held-out error, or the largest within one standard error of it."
)
SeparatorOption = Annotated[
    str | None, typer.Option("--separator", metavar="CHAR", help="Between cells: a character, tab, space or none.")
]
DecimalOption = Annotated[str | None, typer.Option("--decimal", metavar=".|,", help="The decimal mark.")]
HeaderOption = Annotated[
    int | None, typer.Option("--header", metavar="ROW", help="The row of the column names; 0 if there is none.")
]
EncodingOption = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="The text encoding, such as cp1251.")
]
SheetOption = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="The sheet to read from an xlsx file.")
]
MissingOption = Annotated[
    list[str] | None,
    typer.Option("--missing", metavar="MARK", help="A value that means missing, such as -99; may be repeated."),
]
MaxBytesOption = Annotated[int, typer.Option("--max-bytes", help="Refuse a file that is larger once unpacked.")]


def check_targets(out: Path | None, plot: Path | None, *inputs: Path, formats: Sequence[str] = ()) -> None:
    """Refuse a bad `--out` or `--plot` before anything is read. Standard input may be redirected from a file."""
    sources = [Path("/dev/stdin") if path == STANDARD_INPUT else path for path in inputs]
    output.check_out(out, (".csv", ".json", *formats), *sources)
    output.check_plot(plot, *sources)


def check_rule(rule: str | None) -> None:
    if rule not in (None, *RULES):
        raise InputError(f"--rule is min or 1se, not {rule!r}.")


def check_solver(problem: Form, solver: str, tol: float, time_limit: float | None) -> None:
    """Before any note is printed, so that bad input gets one message."""
    checks.tolerance(tol)
    checks.seconds("--time-limit", time_limit)
    if solver != "auto":
        choice.named(solver, Compiled(problem))


def tell(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


@contextmanager
def searching() -> Iterator[None]:
    """The result shows whether the last solve was proven, but not whether those that chose its lam were."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    tell(dict.fromkeys(str(each.message) for each in caught if each.category is not UnprovenWarning))
    if count := sum(each.category is UnprovenWarning for each in caught):
        tell([f"{count} of the solves that chose or scored lam ended unproven, so another lam may be better."])


def short_name(name: str) -> str:
    return printable(name, 50)
