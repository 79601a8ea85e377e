"""`sparsemodel compare`."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer

from sparsemodel import checks
from sparsemodel.cli import output, plugins
from sparsemodel.cli.output import Exit, JsonOption
from sparsemodel.cli.study_spec import read_study
from sparsemodel.display import shorten
from sparsemodel.errors import InputError, missing_extra
from sparsemodel.studies import runner, tables
from sparsemodel.studies.sheet import values
from sparsemodel.studies.store import is_database
from sparsemodel.studies.study import Study, require_output

FORMATS = (".html", ".csv", ".md", ".tex")
CONNECTING = 10  # seconds


def compare(
    file: Annotated[Path, typer.Argument(metavar="STUDY", help="A TOML file to run, or a .db of stored runs to read.")],
    out: Annotated[
        list[Path] | None,
        typer.Option("--out", help="Write the report (.html) or a table (.csv, .md, .tex); may be repeated."),
    ] = None,
    table: Annotated[
        str | None, typer.Option("--table", help=f"Which table --out writes: {', '.join(tables.TABLES)}.")
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option("--column", help="For --table: only this column; may be repeated.")
    ] = None,
    measure: Annotated[
        str | None, typer.Option("--measure", help="For --table: what to show, such as seconds.")
    ] = None,
    spread: Annotated[str | None, typer.Option("--spread", help="For --table: quartiles, range or sd.")] = None,
    store: Annotated[Path | None, typer.Option("--store", help="The database of runs; by default STUDY.db.")] = None,
    jobs: Annotated[int | None, typer.Option("--jobs", help="Worker processes on this machine.")] = None,
    scheduler: Annotated[
        str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
    ] = None,
    retry: Annotated[bool, typer.Option("--retry", help="Do again the runs that raised, crashed or hung.")] = False,
    json: JsonOption = False,
    plugin: plugins.Plugins = None,
) -> None:
    """Run every solver on every problem of a study, or go on with one that was stopped.

    Exit status: 0 every run is done, whatever it showed; 1 runs are missing; 2 bad input.

    Example: sparsemodel compare examples/studies/lasso.toml --store lasso.db --out lasso.html
    """
    if table is not None and table not in tables.TABLES:
        raise InputError(
            f"There is no --table {table!r}.{checks.suggestion(table, tables.TABLES)} Use {', '.join(tables.TABLES)}."
        )
    stored = file.is_file() and is_database(file)
    if stored and (store or jobs or scheduler or retry):
        raise InputError(f"{file} is a store, which is only read. To run a study, give its TOML file.")
    arguments = {"store": file} if stored else read_study(file) | ({"store": store} if store else {})
    for path in out or []:
        output.check_out(path, FORMATS, file)
        require_output(path)
        if path.resolve() == arguments["store"].resolve():
            raise InputError(f"{path} is the store, and would be overwritten. Choose another name for --out.")
    plugins.load(plugin)
    study = Study.load(file) if stored else _run(arguments, jobs, scheduler, retry)
    print(output.as_json(_fields(study, arguments["store"])) if json else f"{study}\nStore: {arguments['store']}")
    options: dict[str, Any] = {"table": table, "columns": column, "measure": measure, "spread": spread}
    options = {name: value for name, value in options.items() if value}
    for path in out or []:
        if path.suffix.lower() == ".html":
            study.report(path)
        else:
            write = {".csv": study.to_csv, ".md": study.to_markdown, ".tex": study.to_latex}[path.suffix.lower()]
            write(path, **options)
    raise typer.Exit(Exit.UNPROVEN if study.missing else Exit.PROVEN)


def _run(arguments: dict[str, Any], jobs: int | None, scheduler: str | None, retry: bool) -> Study:
    if scheduler is not None and jobs is not None:
        raise InputError("--jobs is for this machine, and --scheduler for a cluster. Give only one of them.")
    if jobs is not None or scheduler is not None:
        arguments = arguments | {"jobs": 1 if jobs is None else jobs}
    with contextlib.nullcontext() if scheduler is None else _client(scheduler) as client:
        return runner.compare(**arguments, executor=client, retry=retry)


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("--scheduler", "Dask", "dask") from None
    try:
        return Client(address, timeout=CONNECTING, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({shorten(error, 150)}). Give the address that "
            "`dask scheduler` prints."
        ) from None


def _fields(study: Study, store: Path) -> dict[str, Any]:
    ranking = study.table("ranking")
    names = [name.replace(",", "").replace("%", "percent").replace(" ", "_") for name in ranking.columns]
    rows = [dict(zip(names, row, strict=True)) for row in values(ranking)]
    return {"title": study.title, "store": store, "missing": study.missing, "ranking": rows}
