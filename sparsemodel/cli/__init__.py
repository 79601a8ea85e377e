"""The `sparsemodel` command."""

import sys
import warnings

import typer

from sparsemodel.cli.demo import demo
from sparsemodel.cli.output import Exit
from sparsemodel.cli.problems import check, solve, solvers
from sparsemodel.cli.truss import truss
from sparsemodel.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(solve)
app.command()(check)
app.command()(solvers)
app.command()(truss)
app.command()(demo)


@app.callback()
def sparsemodel() -> None:
    """Solve sparse and convex models, and prove the answer."""


def main() -> None:
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        app()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(Exit.BAD_INPUT)
