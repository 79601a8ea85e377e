"""What the commands share: their common options, exit statuses, and the ways a result leaves the program."""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from sparsemodel.arrays import Array
from sparsemodel.errors import InputError
from sparsemodel.io.files import replacing, require_writable
from sparsemodel.io.tables import as_csv
from sparsemodel.solving.result import Result, Status, Stopped

SolverOption = Annotated[str, typer.Option("--solver", help="A name from `sparsemodel solvers`, or auto.")]
TolOption = Annotated[float, typer.Option("--tol", help="The relative accuracy to prove, as a duality gap.")]
TimeLimitOption = Annotated[
    float | None, typer.Option("--time-limit", help="Stop after this many seconds; in `check`, per solver.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the table.")]
PlotOption = Annotated[Path | None, typer.Option("--plot", help="Draw the result in a .png, .svg or .pdf file.")]

PICTURES = (".png", ".svg", ".pdf")
SHOWN = 10  # non-zeros under the table


class Exit(IntEnum):
    PROVEN = 0  # optimal, or agreed
    UNPROVEN = 1  # or disagreed
    BAD_INPUT = 2
    NO_OPTIMUM = 3  # proven infeasible or unbounded


def exit_status(result: Result) -> Exit:
    if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return Exit.NO_OPTIMUM
    return Exit.PROVEN if result.status == Status.OPTIMAL else Exit.UNPROVEN


def summary(result: Result) -> str:
    """The result's table, with its remedy in the words of the command line."""
    table = result._table()
    rows = [row if row[0] != "remedy" else ("remedy", _remedy(result)) for row in table.rows]
    return replace(table, rows=rows).text()


def _remedy(result: Result) -> str:
    if result.certificate.remedy is not None:
        return result.certificate.remedy
    if result.certificate.at_rounding_limit and not result.heuristic:
        return "Raise --tol."
    if result.stopped == Stopped.TIME_LIMIT:
        return "Raise --time-limit."
    if result.stopped == Stopped.INTERRUPTED:
        return "Run it again, and let it finish."
    if result.stopped == Stopped.ERROR:
        return "Try another --solver."
    if result.heuristic:
        return "No optimum was promised. Another --solver may find a better point."
    return "Try another --solver, or raise --tol."


def largest_nonzeros(x: Array, support: Array) -> tuple[str, Array]:
    """The title of their table, and their positions in order."""
    chosen = np.sort(support[np.argsort(-np.abs(x[support]), kind="stable")[:SHOWN]])
    return "Non-zeros" if chosen.size == support.size else f"The {SHOWN} largest non-zeros (--out writes all)", chosen


def result_fields(result: Result, points: bool = True) -> dict[str, Any]:
    """A result under its own field names. `points` adds x, the dual and the ray."""
    shown = ("passed", "gap", "infeasibility", "reason", "kind", "bound", "interval")
    certificate = {name: getattr(result.certificate, name) for name in shown}
    fields = {name: getattr(result, name) for name in ("status", "stopped", "objective", "solver", "iterations")}
    fields |= {"seconds": result.seconds, "problem": result.form.describe(), "certificate": certificate}
    if points and result.status == Status.INFEASIBLE:
        fields["conflict"] = result._cheap_conflict
    return fields | ({"x": result.x, "dual": result.dual, "ray": result.ray} if points else {})


def as_json(fields: Any) -> str:
    """Strict JSON: NaN and infinity become null, and a complex number becomes [real, imaginary]."""
    return json.dumps(_plain(fields), allow_nan=False)


def _plain(thing: Any) -> Any:
    if isinstance(thing, Mapping):
        return {str(key): _plain(value) for key, value in thing.items()}
    if hasattr(thing, "__array__"):
        thing = np.asarray(thing).tolist()
    if isinstance(thing, list | tuple):
        return [_plain(entry) for entry in thing]
    if isinstance(thing, complex):
        return _plain([thing.real, thing.imag])
    if isinstance(thing, float):
        return thing + 0.0 if math.isfinite(thing) else None
    return thing if thing is None or isinstance(thing, str | int) else str(thing)


def check_out(out: Path | None, suffixes: Sequence[str], *inputs: Path | None) -> None:
    """Refuse a bad `--out` before anything is solved."""
    if out is None:
        return
    require_writable(out, inputs)
    if out.suffix.lower() not in suffixes:
        raise InputError(f"--out {out} names no format that this command writes. End it in {' or '.join(suffixes)}.")


def check_plot(plot: Path | None, *inputs: Path) -> None:
    if plot is None:
        return
    require_writable(plot, inputs)
    if plot.suffix.lower() not in PICTURES:
        raise InputError(f"--plot {plot} names no format of picture. End it in {' or '.join(PICTURES)}.")


def write_text(out: Path, text: str) -> None:
    with replacing(out) as stream:
        stream.write(text.encode())


def write(out: Path, fields: Callable[[], Any], header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """The fields as JSON or the rows as CSV, by the name of the file."""
    is_json = out.suffix.lower() == ".json"
    write_text(out, as_json(fields()) + "\n" if is_json else as_csv(header, rows))


def draw(path: Path, paint: Callable[[Any], Any], size: tuple[float, float] = (9, 4.5), **saving: Any) -> None:
    """`paint` gets the figure, and `saving` goes to `savefig`."""
    from matplotlib.figure import Figure  # not pyplot, which would look for a screen

    figure = Figure(figsize=size, layout="constrained")
    paint(figure)
    with replacing(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=150, **saving)
