"""What the commands that read users' data share: how a file is spelled, notes, and pictures."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from sparsemodel import checks
from sparsemodel.cli import output
from sparsemodel.display import shorten
from sparsemodel.errors import InputError, UnprovenWarning
from sparsemodel.forms.base import Form
from sparsemodel.io.files import replacing, require_writable
from sparsemodel.io.spreadsheets.source import STANDARD_INPUT
from sparsemodel.io.tables import as_csv
from sparsemodel.reductions.compiled import Compiled
from sparsemodel.solving import choice

FileArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="A table in CSV, TSV, plain columns or xlsx; - for standard input.")
]
PlotOption = Annotated[Path | None, typer.Option("--plot", help="Draw the result in a .png, .svg or .pdf file.")]
OutOption = Annotated[Path | None, typer.Option("--out", help="Write the result to a .csv or a .json file.")]
FoldsOption = Annotated[int, typer.Option("--folds", help="For cross-validation.")]
RuleOption = Annotated[
    str, typer.Option("--rule", metavar="min|1se", help="The least held-out error, or the sparsest fit near it.")
]
SeparatorOption = Annotated[
    str | None, typer.Option("--separator", metavar="CHAR", help="Between cells: a character, tab, space or none.")
]
DecimalOption = Annotated[str | None, typer.Option("--decimal", metavar=".|,", help="The decimal mark.")]
HeaderOption = Annotated[
    int | None, typer.Option("--header", metavar="ROW", help="The row of the column names; 0 if there is none.")
]
EncodingOption = Annotated[str | None, typer.Option("--encoding", metavar="NAME", help="Such as cp1251 or gbk.")]
SheetOption = Annotated[str | None, typer.Option("--sheet", metavar="NAME", help="Of an xlsx file.")]
MissingOption = Annotated[
    list[str] | None, typer.Option("--missing", metavar="MARK", help="What marks a gap, such as -99; may be repeated.")
]
MaxBytesOption = Annotated[int, typer.Option("--max-bytes", help="The most that a file may unpack to.")]

PICTURES = (".png", ".svg", ".pdf")


def check_targets(out: Path | None, plot: Path | None, *inputs: Path, formats: Sequence[str] = ()) -> None:
    """Refuse a bad `--out` or `--plot` before anything is read. Standard input may be redirected from a file."""
    sources = [Path("/dev/stdin") if path == STANDARD_INPUT else path for path in inputs]
    output.check_out(out, (".csv", ".json", *formats), *sources)
    if plot is not None:
        require_writable(plot, sources)
        if plot.suffix.lower() not in PICTURES:
            raise InputError(f"--plot {plot} names no format of picture. End it in {' or '.join(PICTURES)}.")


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


def printable(name: str) -> str:
    return shorten("".join(letter if letter.isprintable() else "?" for letter in name), 50)


def write(out: Path, fields: Callable[[], Any], header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    is_json = out.suffix.lower() == ".json"
    output.write_text(out, output.as_json(fields()) + "\n" if is_json else as_csv(header, rows))


def draw(path: Path, paint: Callable[[Any], Any], size: tuple[float, float] = (9, 4.5)) -> None:
    """`paint` gets the figure."""
    from matplotlib.figure import Figure  # not pyplot, which would look for a screen

    figure = Figure(figsize=size, layout="constrained")
    paint(figure)
    with replacing(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=150)
