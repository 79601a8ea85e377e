"""The `sparsemodel` command."""

import importlib
import io
import os
import sys
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from sparsemodel import __version__
from sparsemodel.errors import SparseModelError, UnprovenWarning

COMMANDS = {
    "solve": ("problems", "Solve the problem in a file, and prove the answer."),
    "check": ("problems", "Check the solvers against a certified answer."),
    "compare": ("compare", "Run the study in a TOML file, and report on it."),
    "conformance": ("conformance", "Test one solver on a battery of hard cases."),
    "solvers": ("problems", "List the installed solvers."),
    "trend": ("trend", "Fit a trend with few kinks to a column of a table."),
    "lasso": ("lasso", "Predict one column of a table from few of the others."),
    "recover": ("recover", "Recover a sparse x from measurements b = Ax."),
    "truss": ("truss", "Design the stiffest truss, or the lightest."),
    "demo": ("demo", "Explain, solve and cross-check a LASSO on share prices."),
}
"""For each command, the module that holds a function of its name, and its line in `sparsemodel --help`."""

SETTINGS: dict[str, Any] = {"add_completion": False, "pretty_exceptions_enable": False, "rich_markup_mode": None}


class _LazyCommands(TyperGroup):
    """The library is imported only once a command is chosen, so that `--help` and `--version` answer at once."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, _, rest = super().resolve_command(ctx, args)
        assert name is not None
        importlib.import_module("sparsemodel.public")
        chosen = typer.Typer(**SETTINGS)
        chosen.command(name)(getattr(importlib.import_module(f"{__name__}.{COMMANDS[name][0]}"), name))
        return name, typer.main.get_command(chosen), rest


app = typer.Typer(cls=_LazyCommands, no_args_is_help=True, **SETTINGS)
for _name, (_, _line) in COMMANDS.items():
    app.command(_name, help=_line)(lambda: None)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sparsemodel {__version__}")
        raise typer.Exit


@app.callback()
def sparsemodel(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Solve sparse and convex models, and prove the answer.

    Example: sparsemodel trend prices.csv --column Close --time Date --kinks 4
    """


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
        from sparsemodel.cli.output import Exit

        print(f"Error: {error}", file=sys.stderr)
        sys.exit(Exit.BAD_INPUT)
