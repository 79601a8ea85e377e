"""The `sparsemodel` command."""

import io
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from sparsemodel import __version__
from sparsemodel.cli.compare import compare
from sparsemodel.cli.conformance import conformance
from sparsemodel.cli.demo import demo
from sparsemodel.cli.output import Exit
from sparsemodel.cli.problems import check, solve, solvers
from sparsemodel.cli.truss import truss
from sparsemodel.errors import SparseModelError, UnprovenWarning

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(solve)
app.command()(check)
app.command()(compare)
app.command()(conformance)
app.command()(solvers)
app.command()(truss)
app.command()(demo)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sparsemodel {__version__}")
        raise typer.Exit


@app.callback()
def sparsemodel(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Solve sparse and convex models, and prove the answer."""


class _Output(io.FileIO):
    """A reader that leaves early, as `head` does, must cost neither the files still to write nor the exit status."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def _reserve_output() -> None:
    """Send what compiled solvers print to standard error, where it cannot break JSON. Any name can be printed."""
    own = os.dup(1)
    os.dup2(2, 1)
    sys.stdout = io.TextIOWrapper(
        io.BufferedWriter(_Output(own, "w")), sys.stdout.encoding, "backslashreplace", line_buffering=True
    )


def main() -> None:
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    warnings.simplefilter("ignore", UnprovenWarning)  # the output and the exit status say so
    if sys.stdout is not None and sys.stdout is sys.__stdout__:
        _reserve_output()
    try:
        app()
    except SparseModelError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(Exit.BAD_INPUT)
