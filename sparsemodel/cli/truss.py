"""`sparsemodel truss`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from sparsemodel.cli import output, plugins
from sparsemodel.cli.output import JsonOption, PlotOption, SolverOption, TimeLimitOption, TolOption
from sparsemodel.cli.plugins import Plugins
from sparsemodel.cli.tables import MaxBytesOption
from sparsemodel.cli.truss_spec import MAX_BYTES, read_truss
from sparsemodel.display import Table, number
from sparsemodel.errors import InputError
from sparsemodel.forms.truss.form import Truss
from sparsemodel.forms.truss.geometry import AXES, place
from sparsemodel.forms.truss.layout.form import TrussLayout
from sparsemodel.forms.truss.members import HAIRLINE
from sparsemodel.io.dxf import require_ezdxf, write_dxf
from sparsemodel.io.tables import as_csv
from sparsemodel.plotting.truss import figure_size, plot_cases, plot_truss
from sparsemodel.selection.simplify import require_simplifiable
from sparsemodel.solving.result import Result, Status
from sparsemodel.solving.solve import solve

SHOWN = 10  # members under the table
MOST_PANELS = 24  # more load cases are drawn together only


def truss(
    spec: Annotated[Path, typer.Argument(help="The structure, its supports and its loads, in TOML.")],
    plot: PlotOption = None,
    out: Annotated[Path | None, typer.Option("--out", help="Write the design to a .json, .csv or .dxf file.")] = None,
    simplify: Annotated[
        bool, typer.Option("--simplify", help="Remove very thin bars, merge those in line, and solve again.")
    ] = False,
    threshold: Annotated[
        float | None,
        typer.Option("--threshold", help=f"--simplify removes bars below this share of the largest area ({HAIRLINE})."),
    ] = None,
    solver: SolverOption = "auto",
    tol: TolOption = 1e-6,
    time_limit: TimeLimitOption = None,
    json: JsonOption = False,
    max_bytes: MaxBytesOption = MAX_BYTES,
    plugin: Plugins = None,
) -> None:
    """Design the stiffest truss of a given volume, or the lightest for given stresses, and prove it so.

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

    With tension, compression, joint_cost, self_weight or [[load_cases]], it is the layout of least volume.

    Exit status: 0 optimal, 1 unproven, 2 bad input, 3 the supports cannot carry the load.

    Example: sparsemodel truss examples/trusses/bridge.toml --plot bridge.png --out bridge.csv
    """
    plugins.load(plugin)
    output.check_out(out, (".json", ".csv", ".dxf"), spec)
    if out is not None and out.suffix.lower() == ".dxf":
        require_ezdxf()
    output.check_plot(plot, spec)
    if threshold is not None and not simplify:
        raise InputError("--threshold says which members --simplify removes. Add --simplify, or leave it out.")
    problem, threshold = read_truss(spec, max_bytes), HAIRLINE if threshold is None else threshold
    if simplify:
        require_simplifiable(problem, threshold)
    result = solve(problem, solver, tol=tol, time_limit=time_limit)
    if simplify and result.status == Status.OPTIMAL:
        result = result.simplify(threshold, solver=solver, tol=tol, time_limit=time_limit)
    print(output.as_json(_fields(result)) if json else "\n".join([output.summary(result), *_largest(result)]))
    if out is not None:
        _write(result, out)
    if plot is not None and result.status != Status.FAILED:
        _draw(result, plot)
    raise typer.Exit(output.exit_status(result))


def _write(result: Result, out: Path) -> None:
    if out.suffix.lower() == ".json":
        output.write_text(out, output.as_json(_fields(result)) + "\n")
    elif out.suffix.lower() == ".csv":
        output.write_text(out, _csv(result))
    elif result.x is None:
        print(f"There is no design, so {out} was not written.", file=sys.stderr)
    else:
        write_dxf(result.details, out, None if result.certificate.passed else f"Not proven optimal: {result.status}")


def _fields(result: Result) -> dict[str, Any]:
    """`members` stands in for x, which is mostly zeros and can have millions of them."""
    p, fields = result.form, output.result_fields(result, points=False) | {"dual": result.dual, "ray": result.ray}
    own = ("compliance", "displacements") if isinstance(p, Truss) else ("volume", "material")
    fields |= {name: getattr(result, name, None) for name in (*own, "reactions", "extra_volume")}
    fields |= {} if isinstance(p, Truss) else {"case_names": p.case_names}
    members = None if result.x is None else result.members.reset_index().to_dict("records")
    return fields | {"nodes": p.nodes, "members": members}


def _csv(result: Result) -> str:
    """The members, or else the mechanism. Each row carries the status, so that no table passes for a proven one."""
    if result.x is not None:
        table = result.members.reset_index().assign(status=str(result.status))
        return as_csv(list(table.columns), table.itertuples(index=False))
    nodes, has_cases = result.form.nodes, isinstance(result.form, TrussLayout)
    axes, rows = AXES[: nodes.shape[1]], []
    for case, motion in enumerate(() if result.ray is None else result.ray.reshape(-1, *nodes.shape)):
        for node, row in enumerate(np.hstack([nodes, motion]).tolist() if motion.any() else ()):
            rows.append([*([case] if has_cases else []), node, *row, str(result.status)])
    return as_csv([*(["case"] if has_cases else []), "node", *axes, *(f"motion_{a}" for a in axes), "status"], rows)


def _largest(result: Result) -> list[str]:
    if result.x is None or not len(members := result.members):
        return []
    title = "Members" if len(members) <= SHOWN else f"The {SHOWN} members of most volume (--out writes all)"
    forces = members.filter(regex="^force")
    if forces.shape[1] > 1:
        shown = {"least force": forces.min(axis=1), "most force": forces.max(axis=1)}
    else:
        shown = {"force": forces.iloc[:, 0]}
    figures, volumes = members[["volume", "area"]].assign(**shown), members["volume"].to_numpy()
    # Rounded, so that the order of equal volumes does not hang on their last digits.
    chosen = np.argsort(-np.round(volumes / volumes.sum(), 6), stable=True)[:SHOWN]
    ends, states = result.form.nodes[members[["start", "end"]].to_numpy()], members["state"].to_numpy()
    rows = [[*map(place, ends[i]), *(number(value, ".5g") for value in figures.iloc[i]), states[i]] for i in chosen]
    return [Table(title, rows, ("from", "to", *figures.columns, "state")).text()]


def _draw(result: Result, path: Path) -> None:
    cases = 1 if isinstance(result.form, Truss) or result.x is None else len(result.form.load_cases)
    has_panels = 1 < cases <= MOST_PANELS
    size, drawing = figure_size(result.form, 1 + cases if has_panels else 1), plot_cases if has_panels else plot_truss
    output.draw(path, lambda figure: drawing(result, figure.add_subplot()), size, bbox_inches="tight")
