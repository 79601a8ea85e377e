"""`sparsemodel truss`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from sparsemodel.cli import output, plugins
from sparsemodel.cli.output import JsonOption, SolverOption, TimeLimitOption, TolOption
from sparsemodel.cli.plugins import Plugins
from sparsemodel.cli.truss_spec import MAX_BYTES, read_truss
from sparsemodel.display import Table, number
from sparsemodel.errors import InputError
from sparsemodel.forms.truss.form import Truss
from sparsemodel.forms.truss.geometry import AXES, place
from sparsemodel.io.files import replacing, require_writable
from sparsemodel.io.tables import as_csv
from sparsemodel.plotting.truss import figure_size, plot_truss
from sparsemodel.solving.result import Result, Status
from sparsemodel.solving.solve import solve

PICTURES = (".png", ".svg", ".pdf")
SHOWN = 10  # members under the table


def truss(
    spec: Annotated[Path, typer.Argument(help="The structure, its supports and its loads, in TOML.")],
    plot: Annotated[Path | None, typer.Option("--plot", help="Draw the truss in a .png, .svg or .pdf file.")] = None,
    out: Annotated[Path | None, typer.Option("--out", help="Write the design to a .json or a .csv file.")] = None,
    solver: SolverOption = "auto",
    tol: TolOption = 1e-6,
    time_limit: TimeLimitOption = None,
    json: JsonOption = False,
    max_bytes: Annotated[int, typer.Option("--max-bytes", help="The most that the file may unpack to.")] = MAX_BYTES,
    plugin: Plugins = None,
) -> None:
    """Design the stiffest truss of a given volume, and prove it so.

    \b
    A specification, which docs/trusses.md describes in full:
        [grid]
        shape = [21, 11]
        [[supports]]
        from = [0, 0]
        to = [0, 10]
        [[loads]]
        at = [20, 5]
        force = [0, -1]

    Exit status: 0 optimal, 1 unproven, 2 bad input, 3 the supports cannot carry the load.

    Example: sparsemodel truss examples/trusses/bridge.toml --plot bridge.png --out bridge.csv
    """
    plugins.load(plugin)
    output.check_out(out, (".json", ".csv"), spec)
    if plot is not None:
        require_writable(plot, [spec])
        if plot.suffix.lower() not in PICTURES:
            raise InputError(f"--plot {plot} names no format of picture. End it in {' or '.join(PICTURES)}.")
    problem = read_truss(spec, max_bytes)
    result = solve(problem, solver, tol=tol, time_limit=time_limit)
    print(
        output.as_json(_fields(problem, result))
        if json
        else "\n".join([output.summary(result), *_largest(problem, result)])
    )
    if out is not None:
        is_json = out.suffix.lower() == ".json"
        output.write_text(out, output.as_json(_fields(problem, result)) + "\n" if is_json else _csv(problem, result))
    if plot is not None and result.status != Status.FAILED:
        _draw(problem, result, plot)
    raise typer.Exit(output.exit_status(result))


def _fields(problem: Truss, result: Result) -> dict[str, Any]:
    """`members` stands in for x, which is mostly zeros and can have millions of them."""
    fields = output.result_fields(result, points=False) | {"dual": result.dual, "ray": result.ray}
    fields |= {name: getattr(result, name, None) for name in ("compliance", "displacements", "reactions")}
    members = None if result.x is None else result.members.reset_index().to_dict("records")
    return fields | {"nodes": problem.nodes, "members": members}


def _csv(problem: Truss, result: Result) -> str:
    """The members, or else the mechanism. Each row carries the status, so that no table passes for a proven one."""
    if result.x is not None:
        table = result.members.reset_index().assign(status=str(result.status))
        return as_csv(list(table.columns), table.itertuples(index=False))
    axes = AXES[: problem.nodes.shape[1]]
    motions = [] if result.ray is None else np.hstack([problem.nodes, result.ray]).tolist()
    header = ["node", *axes, *(f"motion_{axis}" for axis in axes), "status"]
    return as_csv(header, ([node, *row, str(result.status)] for node, row in enumerate(motions)))


def _largest(problem: Truss, result: Result) -> list[str]:
    if result.x is None or not len(members := result.members):
        return []
    title = "Members" if len(members) <= SHOWN else f"The {SHOWN} members of most volume (--out writes all)"
    # Rounded, so that the order of equal volumes does not hang on their last digits.
    chosen = members.iloc[np.argsort(-np.round(members["volume"].to_numpy() / problem.volume, 6), stable=True)[:SHOWN]]
    ends, figures = problem.nodes[chosen[["start", "end"]].to_numpy()], chosen[["volume", "area", "force"]].to_numpy()
    rows = [
        [place(start), place(end), *(number(value, ".5g") for value in values), state]
        for (start, end), values, state in zip(ends, figures, chosen["state"], strict=True)
    ]
    return [Table(title, rows, ("from", "to", "volume", "area", "force", "state")).text()]


def _draw(problem: Truss, result: Result, path: Path) -> None:
    from matplotlib.figure import Figure  # not pyplot, which would look for a screen

    figure = Figure(figsize=figure_size(problem), layout="constrained")
    plot_truss(result, figure.add_subplot())
    with replacing(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=150, bbox_inches="tight")
