"""The `sparsemodel` command."""

import sys

import typer

from sparsemodel.cli.demo import demo
from sparsemodel.cli.truss import truss
from sparsemodel.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(demo)
app.command()(truss)


@app.callback()
def sparsemodel() -> None:
    """Solve sparse and convex models, and prove the answer."""


def main() -> None:
    try:
        app()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
